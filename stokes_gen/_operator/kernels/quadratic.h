/* P2/P1 on a straight cell. The basis is l_k (2 l_k - 1) at vertices and 4 l_k l_j on edges. */

#define EACH_EDGE(k, j) EACH(k, CORNERS) EACH(j, CORNERS) if (k < j)

/* The integral of l_k l_j over the reference cell is this for k != j, and twice this for k = j. */
#define LINEAR_MASS (real)(DIM == 2 ? 1. / 24 : 1. / 120)

INLINE vec sum_of(const vec values[CORNERS]) {
  vec sum = NOTHING;
  EACH(k, CORNERS) sum += values[k];
  return sum;
}

/* v += inertia M u, for one component. */
INLINE void add_mass(vec inertia, const vec u[NU], vec v[NU]) {
  vec corner[CORNERS], edges = NOTHING;
  EACH(k, CORNERS) corner[k] = u[RAISE[k][k]];
  EACH_EDGE(k, j) edges += u[RAISE[k][j]];
  const vec corners = sum_of(corner);
#if DIM == 2
  EACH(k, CORNERS) {
    const int opposite = RAISE[(k + 1) % 3][(k + 2) % 3];
    v[RAISE[k][k]] += inertia * (real)(1. / 360) * (7 * corner[k] - corners - 4 * u[opposite]);
    v[opposite] += inertia * (real)(1. / 90) * (4 * (u[opposite] + edges) - corner[k]);
  }
#else
  vec share[CORNERS], base = corners - 6 * edges;
  EACH(k, CORNERS) {
    vec around = NOTHING;
    EACH(j, CORNERS) if (j != k) around += u[RAISE[k][j]];
    v[RAISE[k][k]] += inertia * (real)(1. / 2520) * (base + 5 * corner[k] + 2 * around);
    share[k] = around + corner[k] / 4 + (edges - (real)0.75 * corners) / 2;
  }
  EACH_EDGE(k, j)
    v[RAISE[k][j]] += inertia * (real)(1. / 315) * (u[RAISE[k][j]] + share[k] + share[j]);
#endif
}

/* (v, q) += K (u, p). The stress's coefficients are its values at the vertices. */
INLINE void straight_cell(int blocks, const Coefficients *c, vec slopes[CORNERS][DIM], vec measure,
                          vec u[DIM][NU], const vec p[NP], vec v[DIM][NU], vec q[NP]) {
  vec stress[DIM][DIM][NP], moment[DIM][DIM][NP], divergence[NP];
  EACH_STRESS(BLOCK_A, i, j) EACH(k, NP) stress[i][j][k] = NOTHING;
  if (blocks & BLOCK_A) EACH(i, DIM) {
    EACH_EDGE(k, j) {
      /* Differences keep the rounding error of a smooth field in proportion to its gradient. */
      vec from_k = u[i][RAISE[k][j]] - u[i][RAISE[k][k]];
      vec from_j = u[i][RAISE[k][j]] - u[i][RAISE[j][j]];
      add_gradient(stress, k, i, 3 * from_k + from_j, slopes[j]);
      add_gradient(stress, j, i, 3 * from_j + from_k, slopes[k]);
    }
    add_mass(c->mass * measure, u[i], v[i]);
  }
  const vec weight = 4 * LINEAR_MASS * measure;
  make_stress(blocks, c->viscosity * weight, weight, p, stress, divergence);
  if (blocks & BLOCK_DIVERGENCE)
    EACH(k, NP) q[k] += weight / 4 * (divergence[k] + sum_of(divergence));

  /* Its integrals against 4 l_k, and in its own place those against 4 l_k - 1. */
  EACH_STRESS(blocks, i, j) {
    const vec sum = sum_of(stress[i][j]);
    EACH(k, NP) moment[i][j][k] = stress[i][j][k] + sum;
    if (DIM == 3) EACH(k, NP) stress[i][j][k] -= sum / 4;
  }
  EACH(j, CORNERS) EACH(k, CORNERS) EACH(i, DIM)
    add_traction(blocks, k == j ? stress : moment, k, i, slopes[j], &v[i][RAISE[k][j]]);
}
