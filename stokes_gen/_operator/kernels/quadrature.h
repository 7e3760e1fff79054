/* Integrate the Stokes operator on curved cells, point by point. SIMD lanes are cells. */

typedef struct {
  vec u[SPACE], grad_u[SPACE][SPACE], p; /* given; grad_u[i][j] is du_i/dx_j */
  const vec *values;                     /* the rule's */
  vec force[SPACE], stress[SPACE][SPACE], source; /* to add to; they multiply v, grad v and q */
} Point;

/* Which optional members of a Point are used; the others cost nothing. AT_REST makes u zero. */
enum { PRESSURE = 1, FORCE = 2, STRESSES = 4, SOURCE = 8, AT_REST = 16 };

INLINE void value_at(const real *basis, vec u[NU][WIDTH], vec value[SPACE]) {
  EACH(i, SPACE) value[i] = NOTHING;
  for (int n = 0; n < NU; n++) EACH(i, DIM) value[i] += basis[n] * u[n][i];
}

INLINE void gradient_at(const real *basis, const vec *inverse_J, vec u[NU][WIDTH],
                        vec gradient[SPACE][SPACE]) {
  vec G[DIM][CELL_DIM]; /* in reference coordinates */
  EACH(i, DIM) EACH(a, CELL_DIM) G[i][a] = NOTHING;
  EACH(i, SPACE) EACH(j, SPACE) gradient[i][j] = NOTHING;
  for (int n = 1; n < NU; n++)
    EACH(i, DIM) EACH(a, CELL_DIM) G[i][a] += basis[(1 + a) * NU + n] * (u[n][i] - u[0][i]);
  EACH(i, DIM) EACH(j, CELL_DIM) EACH(a, CELL_DIM)
    gradient[i][j] += G[i][a] * inverse_J[a * CELL_DIM + j];
}

#if REVOLVED
/* The derivative across the half plane is Z u / y, with the Z of geometry.py. */
#define EACH_ENTRY_OF_Z(APPLY)                                                                     \
  APPLY(2, 1, geometry[INVERSE_RADIUS]);                                                           \
  if (DIM == 3) {                                                                                  \
    APPLY(1, 2, -geometry[INVERSE_RADIUS]);                                                        \
    EACH(i, 3) APPLY(i, i, (i < 2 ? -geometry[WAVENUMBER] : geometry[WAVENUMBER]));                \
  }
#else
#define EACH_ENTRY_OF_Z(APPLY)
#endif
#define TO_GRADIENT(i, j, entry) at.grad_u[i][2] += entry * at.u[j]
#define TO_FORCE(i, j, entry) at.force[j] += entry * at.stress[i][2]

/* v += measure (force.phi + stress:grad phi), for each basis function phi. */
INLINE void test_at(int uses, const real *phi, const vec *inverse_J, vec measure,
                    const vec force[SPACE], vec stress[SPACE][SPACE], vec v[NU][WIDTH]) {
  vec G[DIM][CELL_DIM];
  EACH(i, DIM) EACH(a, CELL_DIM) {
    G[i][a] = NOTHING;
    EACH(j, CELL_DIM) if (uses & FORCE || i == j) /* a pressure's stress is diagonal */
      G[i][a] += measure * stress[i][j] * inverse_J[a * CELL_DIM + j];
  }
  for (int n = 0; n < NU; n++) EACH(i, DIM) {
    vec row = v[n][i];
    if (uses & FORCE || REVOLVED) row += phi[n] * (measure * force[i]);
    if (uses & STRESSES) EACH(a, CELL_DIM) row += phi[(1 + a) * NU + n] * G[i][a];
    v[n][i] = row;
  }
}

/* y += the integrals of term(weight, point) against all test functions. */
INLINE void integrate(void (*term)(const real *, Point *), int uses, const Cells *cells,
                      const Rule *rule, const real *weight, int64_t offset, const real *x,
                      real *y) {
  for (int64_t batch = 0; batch < cells->batches; batch++) {
    const int32_t *u_nodes = cells->u_nodes + batch * NU * LANES;
    const int32_t *p_nodes = cells->p_nodes + batch * NP * LANES;
    vec u[NU][WIDTH], v[NU][WIDTH] = {0}, p[NP] = {0}, q[NP] = {0};
    if (uses & AT_REST) __builtin_memset(u, 0, sizeof u);
    else gather_velocity(x, u_nodes, u);
    if (uses & PRESSURE) gather_pressure(x + offset, p_nodes, p);
    for (int64_t point = 0; point < rule->points; point++) {
      const real *phi = rule->u_basis + point * CORNERS * NU, *psi = rule->p_basis + point * NP;
      const vec *geometry = geometry_at(cells, batch, point);
      const vec measure = rule->weights[point] * geometry[MEASURE];
      Point at = {.p = NOTHING, .source = NOTHING};
      at.values = (const vec *)rule->values + (batch * rule->points + point) * rule->count;
      value_at(phi, u, at.u);
      if (uses & PRESSURE) EACH(k, NP) at.p += psi[k] * p[k];
      gradient_at(phi, geometry, u, at.grad_u);
      EACH_ENTRY_OF_Z(TO_GRADIENT);
      EACH(i, SPACE) EACH(j, SPACE) at.force[i] = at.stress[i][j] = NOTHING;

      term(weight, &at);

      EACH_ENTRY_OF_Z(TO_FORCE);
      if (uses & SOURCE) EACH(k, NP) q[k] += psi[k] * (measure * at.source);
      if (uses & (FORCE | STRESSES)) test_at(uses, phi, geometry, measure, at.force, at.stress, v);
    }
    if (uses & SOURCE) scatter_pressure(q, p_nodes, y + offset);
    if (uses & (FORCE | STRESSES)) scatter_velocity(v, u_nodes, y);
  }
}
