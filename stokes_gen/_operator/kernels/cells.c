/* The Stokes operator on curved cells: its three terms in one pass. */

INLINE void stokes_at(const real *weights, Point *at) {
  const Weights *c = (const Weights *)weights;
  mass_at(&c->inertia, at);
  viscous_at(&c->viscosity, at);
#if VARYING
  EACH(i, SPACE) {
    EACH(j, SPACE) at->stress[i][j] *= at->values[0];
    at->force[i] += at->values[1] * at->u[i];
  }
#endif
  divergence_at(at);
}

INLINE void constraint_at(const real *weights, Point *at) { divergence_at(at); }

void sweep_curved(const Cells *cells, const Rule *rule, int blocks, const Weights *c,
                  int64_t offset, const real *x, real *y) {
#define INTEGRATE(term, uses) integrate(term, uses, cells, rule, (const real *)c, offset, x, y)
  if (blocks == BLOCK_GRADIENT) INTEGRATE(constraint_at, AT_REST | PRESSURE | STRESSES);
  else if (blocks == BLOCK_DIVERGENCE) INTEGRATE(constraint_at, SOURCE);
  else INTEGRATE(stokes_at, (blocks & BLOCK_GRADIENT ? PRESSURE : 0) |
                            (blocks & BLOCK_DIVERGENCE ? SOURCE : 0) | FORCE | STRESSES);
}
