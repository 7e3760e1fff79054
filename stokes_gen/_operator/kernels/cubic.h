/* P3/P2 on a straight cell, in Bernstein's basis: a derivative there is a difference. */

/* (v, q) += K (u, p). */
INLINE void straight_cell(int blocks, const Weights *c, const real *field, vec slopes[CORNERS][DIM],
                          vec measure, vec u[DIM][NU], const vec p[NP], vec v[DIM][NU], vec q[NP]) {
  vec stress[DIM][DIM][NP], divergence[NP], pressure[NP], sums[DIM][NU];
  EACH_STRESS(BLOCK_A, i, j) EACH(k, NP) stress[i][j][k] = NOTHING;
  EACH(i, DIM) EACH(n, NU) sums[i][n] = NOTHING;
  if (blocks & READS_VELOCITY) EACH(i, DIM) {
    /* Differences keep the rounding error of a smooth field in proportion to its gradient. */
    vec x[NU];
    EACH(n, NU) {
      x[n] = NOTHING;
      EACH(m, NU) if (m) ADD(x[n], U_BERNSTEIN[n][m], u[i][m] - u[i][0]);
    }
    x[0] = (vec){0};
    EACH(k, NP) EACH(j, CORNERS) if (j)
      add_gradient(stress, k, i, x[RAISE[k][j]] - x[RAISE[k][0]], slopes[j]);
    if (blocks & BLOCK_A && c->inertia) add_mass(c->inertia * measure, x, u[i][0], sums[i]);
  }
  EACH(k, NP) {
    pressure[k] = NOTHING;
    EACH(m, NP) ADD(pressure[k], P_BERNSTEIN[k][m], p[m]);
  }
  /* Each derivative brings a factor of 3. */
  const vec weight = 3 * QUADRATIC_MASS * measure;
  make_stress(blocks, 3 * c->viscosity * weight, field, weight, pressure, stress, divergence);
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
