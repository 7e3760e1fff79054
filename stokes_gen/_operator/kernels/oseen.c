/* The Stokes operator and a wind's convection, in one pass over any cells. */

INLINE void picard_at(const real *weights, Point *at) {
  const Oseen *c = (const Oseen *)weights;
  mass_at(&c->inertia, at);
  viscous_at(&c->viscosity, at);
  divergence_at(at);
  transport_at(c->density, at);
}

INLINE void sheared_at(const real *weights, Point *at) {
  const Oseen *c = (const Oseen *)weights;
  picard_at(weights, at);
  shear_at(c->density * c->neutral / 2, c->density * c->reaction, c->neutral, at);
}

void sweep_oseen(const Cells *cells, const Rule *rule, const Oseen *c, int64_t offset,
                 const real *w, const real *x, real *y) {
  enum { ALL = PRESSURE | WIND | FORCE | STRESSES | SOURCE };
  const Oseen own = *c; /* which no store can change */
  const real *weights = (const real *)&own;
  if (c->reaction || c->neutral)
    integrate(sheared_at, ALL | SHEAR, cells, rule, weights, offset, w, x, y);
  else integrate(picard_at, ALL, cells, rule, weights, offset, w, x, y);
}
