/* What the straight cells of either degree share.
 *
 * Both work in barycentric coordinates l_0 .. l_DIM, and slopes[j] is grad l_j. There grad u is a
 * polynomial of the pressure's degree, and so is the stress: NP coefficients describe it exactly.
 * RAISE[k][j] is the velocity node whose multi-index is that of pressure node k plus 1 at j. */

enum {
  CORNERS = DIM + 1,
  GEOMETRY = DIM * DIM + 1,
  BLOCK_ALL = BLOCK_A | BLOCK_GRADIENT | BLOCK_DIVERGENCE,
};

/* Only these components of the stress are computed; STRESS finds any among them. */
#define EACH_STRESS(blocks, i, j)                                                                  \
  EACH(i, DIM) EACH(j, DIM) if (i == j || (blocks & BLOCK_A && (i < j || !SYMMETRIC)))
#define STRESS(stress, i, j) stress[SYMMETRIC && j < i ? j : i][SYMMETRIC && j < i ? i : j]

/* Add what an increase of u_i along `slope` contributes to coefficient k of the velocity's
 * gradient. If SYMMETRIC, an entry above the diagonal takes the one below it too. */
INLINE void add_gradient(vec gradient[DIM][DIM][NP], int k, int i, vec increase, const vec *slope) {
  EACH(j, DIM) STRESS(gradient, i, j)[k] += increase * slope[j];
}

/* Turn that gradient into viscosity (grad u + SYMMETRIC grad u^T) - measure p I, in place. */
INLINE void make_stress(int blocks, vec viscosity, vec measure, const vec p[NP],
                        vec stress[DIM][DIM][NP], vec divergence[NP]) {
  EACH(k, NP) {
    divergence[k] = NOTHING;
    EACH(i, DIM) divergence[k] += stress[i][i][k];
    if (blocks & BLOCK_A) EACH_STRESS(blocks, i, j)
      stress[i][j][k] *= (real)(1 + (SYMMETRIC && i == j)) * viscosity;
    if (blocks & BLOCK_GRADIENT) EACH(i, DIM) stress[i][i][k] -= measure * p[k];
  }
}

/* sum += row i of coefficient k of a stress, times a slope. */
INLINE void add_traction(int blocks, vec stress[DIM][DIM][NP], int k, int i, const vec *slope,
                         vec *sum) {
  EACH(j, DIM) if (i == j || blocks & BLOCK_A) *sum += STRESS(stress, i, j)[k] * slope[j];
}
