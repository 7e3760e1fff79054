/* What an Oseen system adds to a Stokes operator with fields of coefficients, in passes of its own. */

INLINE void wind_at(const real *weights, Point *at) {
  const Oseen *c = (const Oseen *)weights;
  transport_at(c->density, at);
  shear_at(c->density * c->neutral / 2, c->density * c->reaction, c->neutral, at);
}

void sweep_wind(const Cells *cells, const Rule *rule, const Oseen *c, int64_t offset, const real *w,
                const real *x, real *y) {
  const Oseen own = *c; /* which no store can change */
  if (own.density)
    integrate(wind_at, WIND | SHEAR | FORCE, cells, rule, (const real *)&own, offset, w, x, y);
}

/* terms/tangent.py has the form. A point's values are the drag, then the stress's lower triangle. */
INLINE void tangent_at(const real *viscosity, Point *at) {
  vec change = NOTHING;
  EACH(i, DIM) EACH(j, DIM) change += (at->grad_w[i][j] + at->grad_w[j][i]) * at->grad_u[i][j];
  change *= *viscosity / 2;
  EACH(i, DIM) {
    at->force[i] += change * at->values[0] * at->w[i];
    EACH(j, DIM)
      at->stress[i][j] += change * at->values[1 + (i > j ? i * (i + 1) / 2 + j : j * (j + 1) / 2 + i)];
  }
}

void sweep_tangent(const Cells *cells, const Rule *rule, const Oseen *c, int64_t offset,
                   const real *w, const real *x, real *y) {
  const real viscosity = c->viscosity;
  integrate(tangent_at, WIND | SHEAR | FORCE | STRESSES, cells, rule, &viscosity, offset, w, x, y);
}
