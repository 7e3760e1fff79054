/* Integrate a term cell by cell, given what it does at one point. SIMD lanes are cells. */

typedef struct {
  vec u[DIM], grad_u[DIM][DIM], p, w[DIM]; /* given; grad_u[i][j] is du_i/dx_j, and w is the wind */
  vec force[DIM], stress[DIM][DIM], source; /* to add to; they multiply v, grad v and q */
} Point;

/* Which optional members of a Point a term uses; the others cost nothing. AT_REST makes u zero. */
enum { PRESSURE = 1, WIND = 2, FORCE = 4, STRESSES = 8, SOURCE = 16, AT_REST = 32 };

INLINE void value_at(const real *basis, vec u[NU][WIDTH], vec value[DIM]) {
  EACH(i, DIM) value[i] = NOTHING;
  for (int n = 0; n < NU; n++) EACH(i, DIM) value[i] += basis[n] * u[n][i];
}

INLINE void derivatives_at(const real *basis, vec u[NU][WIDTH], vec G[DIM][DIM]) {
  EACH(i, DIM) EACH(a, DIM) G[i][a] = NOTHING;
  for (int n = 1; n < NU; n++)
    EACH(i, DIM) EACH(a, DIM) G[i][a] += basis[(1 + a) * NU + n] * (u[n][i] - u[0][i]);
}

INLINE const vec *geometry_at(const Cells *cells, int64_t batch, int64_t point) {
  int64_t stored = batch * cells->points + (cells->points > 1 ? point : 0);
  return (const vec *)cells->geometry + stored * GEOMETRY;
}

/* y += the integrals of term(weight, point) against all test functions. */
INLINE void integrate(void (*term)(const real *, Point *), int uses, const Cells *cells,
                      const Rule *rule, const real *weight, int64_t offset, const real *w,
                      const real *x, real *y) {
  for (int64_t batch = 0; batch < cells->batches; batch++) {
    const int32_t *u_nodes = cells->u_nodes + batch * NU * LANES;
    const int32_t *p_nodes = cells->p_nodes + batch * NP * LANES;
    vec u[NU][WIDTH], wind[NU][WIDTH], v[NU][WIDTH] = {0}, p[NP] = {0}, q[NP] = {0};
    if (uses & AT_REST) __builtin_memset(u, 0, sizeof u);
    else gather_velocity(x, u_nodes, u);
    if (uses & WIND) gather_velocity(w, u_nodes, wind);
    if (uses & PRESSURE) gather_pressure(x + offset, p_nodes, p);
    for (int64_t point = 0; point < rule->points; point++) {
      const real *phi = rule->u_basis + point * (1 + DIM) * NU, *psi = rule->p_basis + point * NP;
      const vec *inverse_J = geometry_at(cells, batch, point);
      const vec measure = rule->weights[point] * inverse_J[DIM * DIM];
      vec G[DIM][DIM]; /* derivatives in reference coordinates: of u, then those that meet v's */
      Point at = {.p = NOTHING, .source = NOTHING};
      value_at(phi, u, at.u);
      if (uses & WIND) value_at(phi, wind, at.w);
      if (uses & PRESSURE) EACH(k, NP) at.p += psi[k] * p[k];
      derivatives_at(phi, u, G);
      EACH(i, DIM) EACH(j, DIM) {
        at.force[i] = at.stress[i][j] = at.grad_u[i][j] = NOTHING;
        EACH(a, DIM) at.grad_u[i][j] += G[i][a] * inverse_J[a * DIM + j];
      }

      term(weight, &at);

      if (uses & SOURCE) EACH(k, NP) q[k] += psi[k] * (measure * at.source);
      EACH(i, DIM) EACH(a, DIM) {
        G[i][a] = NOTHING;
        EACH(j, DIM) G[i][a] += measure * at.stress[i][j] * inverse_J[a * DIM + j];
      }
      if (uses & (FORCE | STRESSES)) for (int n = 0; n < NU; n++) EACH(i, DIM) {
        vec row = v[n][i] + phi[n] * (measure * at.force[i]);
        if (uses & STRESSES) EACH(a, DIM) row += phi[(1 + a) * NU + n] * G[i][a];
        v[n][i] = row;
      }
    }
    if (uses & SOURCE) scatter_pressure(q, p_nodes, y + offset);
    if (uses & (FORCE | STRESSES)) scatter_velocity(v, u_nodes, y);
  }
}

/* Make NAME_at a kernel that Python can call by that name. The wrapper looks for these lines. */
#define SWEEP(name, uses)                                                                          \
  void sweep_##name(const Cells *cells, const Rule *rule, const real *weight, int64_t offset,      \
                    const real *w, const real *x, real *y) {                                       \
    integrate(name##_at, uses, cells, rule, weight, offset, w, x, y);                              \
  }
