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

/* density w.grad u, and if `reaction` also Newton's density u.grad w. */
INLINE void transport_at(real density, int reaction, Point *at) {
  EACH(i, DIM) {
    vec sum = NOTHING;
    EACH(j, DIM) sum += at->grad_u[i][j] * at->w[j];
    if (reaction) EACH(j, DIM) sum += at->grad_w[i][j] * at->u[j];
    at->force[i] += density * sum;
  }
}
