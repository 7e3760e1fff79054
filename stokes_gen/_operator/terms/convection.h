/* The convection, (w.grad u + neutral (div u) w / 2).v. */

INLINE void convection_at(const real *neutral, Point *at) {
  vec divergence = NOTHING;
  EACH(i, DIM) divergence += at->grad_u[i][i];
  EACH(i, DIM) {
    EACH(j, DIM) at->force[i] += at->grad_u[i][j] * at->w[j];
    at->force[i] += *neutral / 2 * divergence * at->w[i];
  }
}
SWEEP(convection, WIND | FORCE)

/* density w.grad u. */
INLINE void transport_at(real density, Point *at) {
  EACH(i, DIM) {
    vec sum = NOTHING;
    EACH(j, DIM) sum += at->grad_u[i][j] * at->w[j];
    at->force[i] += density * sum;
  }
}

/* The terms with grad w: skew (div w) u, and reaction (u.grad w + neutral (div u) w / 2). */
INLINE void shear_at(real skew, real reaction, real neutral, Point *at) {
  vec of_u = NOTHING, of_w = NOTHING;
  EACH(i, DIM) of_u += at->grad_u[i][i], of_w += at->grad_w[i][i];
  EACH(i, DIM) {
    vec sum = neutral / 2 * of_u * at->w[i];
    EACH(j, DIM) sum += at->grad_w[i][j] * at->u[j];
    at->force[i] += reaction * sum + skew * of_w * at->u[i];
  }
}
