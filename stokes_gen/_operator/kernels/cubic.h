/* P3/P2 on a straight cell, in Bernstein's basis: a derivative there is a difference.
 *
 * Its mass matrix for the multi-indices a and b is proportional to the sum over all g of
 * C(a, g) C(b, g). The inner sums follow from one another, degree by degree. */

/* Those factors on the reference cell: n! n! / (2 n + DIM)!. */
#define QUADRATIC_MASS (real)(DIM == 2 ? 4. / 720 : 4. / 5040)
#define CUBIC_MASS (real)(DIM == 2 ? 36. / 40320 : 36. / 362880)

/* out += T^T (linear T in + constant 1 1^T T in + extra), where T goes from degree 2 to 1. */
INLINE void add_lower_terms(real linear, real constant, vec extra, const vec in[NP], vec out[NP]) {
  vec lower[CORNERS], sum = NOTHING;
  EACH(k, CORNERS) {
    lower[k] = 2 * in[P_RAISE[k][k]];
    EACH(j, CORNERS) if (j != k) lower[k] += in[P_RAISE[k][j]];
    sum += lower[k];
  }
  sum = constant * sum + extra;
  EACH(k, CORNERS) {
    lower[k] = linear * lower[k] + sum;
    EACH(j, CORNERS) out[P_RAISE[k][j]] += (real)(1 + (j == k)) * lower[k];
  }
}

/* x = M x / QUADRATIC_MASS. */
INLINE void quadratic_mass(vec x[NP]) { add_lower_terms(1, 0.25, NOTHING, x, x); }

/* out += inertia M (x + offset), for one component. */
INLINE void add_mass(vec inertia, const vec x[NU], vec offset, vec out[NU]) {
  vec lower[NP], sum[NU];
  EACH(k, NP) {
    lower[k] = NOTHING;
    EACH(j, CORNERS) ADD(lower[k], (real)POWER[k][j] + 1, x[RAISE[k][j]]);
  }
  /* Every basis function has the same integral, and the terms of degree 0 add up 6 times. */
  const real integral = (DIM == 2 ? 1. / 2 : 1. / 6) / NU;
  add_lower_terms(0.25, 1. / 36, integral / CUBIC_MASS / 6 * offset, lower, lower);
  EACH(n, NU) sum[n] = x[n];
  EACH(k, NP) EACH(j, CORNERS) ADD(sum[RAISE[k][j]], (real)POWER[k][j] + 1, lower[k]);
  EACH(n, NU) out[n] += CUBIC_MASS * inertia * sum[n];
}

/* (v, q) += K (u, p). */
INLINE void straight_cell(int blocks, const Coefficients *c, vec slopes[CORNERS][DIM], vec measure,
                          vec u[DIM][NU], const vec p[NP], vec v[DIM][NU], vec q[NP]) {
  vec stress[DIM][DIM][NP], divergence[NP], pressure[NP], sums[DIM][NU];
  EACH_STRESS(BLOCK_A, i, j) EACH(k, NP) stress[i][j][k] = NOTHING;
  EACH(i, DIM) EACH(n, NU) sums[i][n] = NOTHING;
  if (blocks & BLOCK_A) EACH(i, DIM) {
    /* Differences keep the rounding error of a smooth field in proportion to its gradient. */
    vec x[NU];
    EACH(n, NU) {
      x[n] = NOTHING;
      EACH(m, NU) if (m) ADD(x[n], U_BERNSTEIN[n][m], u[i][m] - u[i][0]);
    }
    x[0] = (vec){0};
    EACH(k, NP) EACH(j, CORNERS) if (j)
      add_gradient(stress, k, i, x[RAISE[k][j]] - x[RAISE[k][0]], slopes[j]);
    add_mass(c->mass * measure, x, u[i][0], sums[i]);
  }
  EACH(k, NP) {
    pressure[k] = NOTHING;
    EACH(m, NP) ADD(pressure[k], P_BERNSTEIN[k][m], p[m]);
  }
  /* Each derivative brings a factor of 3. */
  const vec weight = 3 * QUADRATIC_MASS * measure;
  make_stress(blocks, 3 * c->viscosity * weight, weight, pressure, stress, divergence);
  if (blocks & BLOCK_DIVERGENCE) {
    quadratic_mass(divergence);
    EACH(k, NP) EACH(m, NP) ADD(q[m], P_BERNSTEIN[k][m], weight * divergence[k]);
  }

  EACH_STRESS(blocks, i, j) quadratic_mass(stress[i][j]);
  EACH(i, DIM) {
    EACH(j, CORNERS) EACH(k, NP)
      add_traction(blocks, stress, k, i, slopes[j], &sums[i][RAISE[k][j]]);
    EACH(n, NU) EACH(m, NU) ADD(v[i][m], U_BERNSTEIN[n][m], sums[i][n]);
  }
}
