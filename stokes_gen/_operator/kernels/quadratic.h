/* P2/P1 on a straight cell. The basis is l_k (2 l_k - 1) at vertices and 4 l_k l_j on edges. */

/* (v, q) += K (u, p). The stress's coefficients are its values at the vertices. */
INLINE void straight_cell(int blocks, const Weights *c, const real *field, vec slopes[CORNERS][DIM],
                          vec measure, vec u[DIM][NU], const vec p[NP], vec v[DIM][NU], vec q[NP]) {
  vec stress[DIM][DIM][NP], moment[DIM][DIM][NP], divergence[NP];
  EACH_STRESS(BLOCK_A, i, j) EACH(k, NP) stress[i][j][k] = NOTHING;
  if (blocks & READS_VELOCITY) EACH(i, DIM) {
    EACH_EDGE(k, j) {
      /* Differences keep the rounding error of a smooth field in proportion to its gradient. */
      vec from_k = u[i][RAISE[k][j]] - u[i][RAISE[k][k]];
      vec from_j = u[i][RAISE[k][j]] - u[i][RAISE[j][j]];
      add_gradient(stress, k, i, 3 * from_k + from_j, slopes[j]);
      add_gradient(stress, j, i, 3 * from_j + from_k, slopes[k]);
    }
  }
  if (blocks & BLOCK_A && c->inertia) EACH(i, DIM) add_mass(c->inertia * measure, u[i], v[i]);
  const vec weight = 4 * LINEAR_MASS * measure;
  make_stress(blocks, c->viscosity * weight, field, weight, p, stress, divergence);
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
