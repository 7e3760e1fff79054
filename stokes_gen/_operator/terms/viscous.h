/* The viscous term, (grad u + SYMMETRIC grad u^T) : grad v. */

INLINE void viscous_at(const real *weight, Point *at) {
  EACH(i, SPACE) EACH(j, SPACE)
    at->stress[i][j] += *weight * (at->grad_u[i][j] + (SYMMETRIC ? at->grad_u[j][i] : NOTHING));
}

/* On a straight cell the stress is a polynomial, with NP coefficients. */

/* Only these components of the stress are computed; STRESS finds any among them. */
#define EACH_STRESS(blocks, i, j)                                                                  \
  EACH(i, DIM) EACH(j, DIM) if (i == j || (blocks & BLOCK_A && (i < j || !SYMMETRIC)))
#define STRESS(stress, i, j) stress[SYMMETRIC && j < i ? j : i][SYMMETRIC && j < i ? i : j]

/* Add what an increase of u_i along `slope` contributes to coefficient k of the velocity's
 * gradient. If SYMMETRIC, an entry above the diagonal takes the one below it too. */
INLINE void add_gradient(vec gradient[DIM][DIM][NP], int k, int i, vec increase, const vec *slope) {
  EACH(j, DIM) STRESS(gradient, i, j)[k] += increase * slope[j];
}

/* Turn coefficient k of that gradient into the viscous stress. */
INLINE void apply_viscosity(vec viscosity, vec stress[DIM][DIM][NP], int k) {
  EACH_STRESS(BLOCK_A, i, j) stress[i][j][k] *= (real)(1 + (SYMMETRIC && i == j)) * viscosity;
}

/* sum += row i of coefficient k of a stress, times a slope. */
INLINE void add_traction(int blocks, vec stress[DIM][DIM][NP], int k, int i, const vec *slope,
                         vec *sum) {
  EACH(j, DIM) if (i == j || blocks & BLOCK_A) *sum += STRESS(stress, i, j)[k] * slope[j];
}
