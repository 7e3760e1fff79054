/* The divergence, q div u, and the pressure's part of the stress, -p div v. */

INLINE void divergence_at(Point *at) {
  EACH(i, SPACE) at->source += at->grad_u[i][i], at->stress[i][i] -= at->p;
}

/* The same two for coefficient k of a straight cell's polynomials. */
INLINE vec trace(vec gradient[DIM][DIM][NP], int k) {
  vec sum = NOTHING;
  EACH(i, DIM) sum += gradient[i][i][k];
  return sum;
}

INLINE void subtract_pressure(vec p, vec stress[DIM][DIM][NP], int k) {
  EACH(i, DIM) stress[i][i][k] -= p;
}
