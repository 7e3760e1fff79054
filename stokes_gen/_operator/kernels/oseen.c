/* The Stokes operator and a wind's convection, in one pass over any cells. */

INLINE void oseen_at(const Oseen *c, int reaction, Point *at) {
  mass_at(&c->inertia, at);
  viscous_at(&c->viscosity, at);
  divergence_at(at);
  transport_at(c->density, reaction, at);
}

INLINE void picard_at(const real *c, Point *at) { oseen_at((const Oseen *)c, 0, at); }
INLINE void newton_at(const real *c, Point *at) { oseen_at((const Oseen *)c, 1, at); }

void sweep_oseen(const Cells *cells, const Rule *rule, const Oseen *c, int64_t offset,
                 const real *w, const real *x, real *y) {
  enum { ALL = PRESSURE | WIND | FORCE | STRESSES | SOURCE };
  if (c->reaction) integrate(newton_at, ALL | SHEAR, cells, rule, (const real *)c, offset, w, x, y);
  else integrate(picard_at, ALL, cells, rule, (const real *)c, offset, w, x, y);
}
