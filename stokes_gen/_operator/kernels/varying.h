/* Placed before the Stokes operator's files, this makes them read fields of coefficients. */
#define VARYING 1

/* A straight cell's numbers lie BUNDLE reals apart. */
#define OF_CELL(numbers, k) (*(const vec *)((numbers) + (k) * BUNDLE))

/* Multiply the velocity's gradient by the viscosity's field, and project it back onto the
 * polynomials. Tested with another gradient, that is the same as the product itself. */
INLINE void weigh_gradient(const real *matrix, vec gradient[DIM][DIM][NP]) {
  vec product[DIM][DIM][NP];
#if DEGREE == 2 /* unrolled, the longer loop is slow to compile */
  UNROLLED
#endif
  for (int k = 0; k < NP; k++) EACH_STRESS(BLOCK_A, i, j) {
    vec sum = NOTHING;
    EACH(m, NP) sum += OF_CELL(matrix, k * NP + m) * gradient[i][j][m];
    product[i][j][k] = sum;
  }
  EACH_STRESS(BLOCK_A, i, j) EACH(k, NP) gradient[i][j][k] = product[i][j][k];
}

/* v += R u, for a symmetric R that is stored as its lower triangle. */
INLINE void add_resistance(const real *R, vec u[DIM][NU], vec v[DIM][NU]) {
  for (int n = 0; n < NU; n++)
    for (int m = 0; m <= n; m++, R += BUNDLE) EACH(i, DIM) {
      v[i][n] += OF_CELL(R, 0) * u[i][m];
      if (m < n) v[i][m] += OF_CELL(R, 0) * u[i][n];
    }
}
