/* Integrate the Stokes operator on curved cells, point by point. SIMD lanes are cells. */

typedef struct {
  vec u[DIM], grad_u[DIM][DIM], p; /* given; grad_u[i][j] is du_i/dx_j */
  const vec *values;               /* the rule's */
  vec force[DIM], stress[DIM][DIM], source; /* to add to; they multiply v, grad v and q */
} Point;

/* Which optional members of a Point are used; the others cost nothing. AT_REST makes u zero. */
enum { PRESSURE = 1, FORCE = 2, STRESSES = 4, SOURCE = 8, AT_REST = 16 };

INLINE void value_at(const real *basis, vec u[NU][WIDTH], vec value[DIM]) {
  EACH(i, DIM) value[i] = NOTHING;
  for (int n = 0; n < NU; n++) EACH(i, DIM) value[i] += basis[n] * u[n][i];
}

INLINE void gradient_at(const real *basis, const vec *inverse_J, vec u[NU][WIDTH],
                        vec gradient[DIM][DIM]) {
  vec G[DIM][DIM]; /* in reference coordinates */
  EACH(i, DIM) EACH(a, DIM) G[i][a] = gradient[i][a] = NOTHING;
  for (int n = 1; n < NU; n++)
    EACH(i, DIM) EACH(a, DIM) G[i][a] += basis[(1 + a) * NU + n] * (u[n][i] - u[0][i]);
  EACH(i, DIM) EACH(j, DIM) EACH(a, DIM) gradient[i][j] += G[i][a] * inverse_J[a * DIM + j];
}

/* v += measure (force.phi + stress:grad phi), for each basis function phi. */
INLINE void test_at(int uses, const real *phi, const vec *inverse_J, vec measure,
                    const vec force[DIM], vec stress[DIM][DIM], vec v[NU][WIDTH]) {
  vec G[DIM][DIM];
  EACH(i, DIM) EACH(a, DIM) {
    G[i][a] = NOTHING;
    EACH(j, DIM) if (uses & FORCE || i == j) /* a pressure's stress is diagonal */
      G[i][a] += measure * stress[i][j] * inverse_J[a * DIM + j];
  }
  for (int n = 0; n < NU; n++) EACH(i, DIM) {
    vec row = v[n][i];
    if (uses & FORCE) row += phi[n] * (measure * force[i]);
    if (uses & STRESSES) EACH(a, DIM) row += phi[(1 + a) * NU + n] * G[i][a];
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
      const real *phi = rule->u_basis + point * (1 + DIM) * NU, *psi = rule->p_basis + point * NP;
      const vec *inverse_J = geometry_at(cells, batch, point);
      const vec measure = rule->weights[point] * inverse_J[DIM * DIM];
      Point at = {.p = NOTHING, .source = NOTHING};
      at.values = (const vec *)rule->values + (batch * rule->points + point) * rule->count;
      value_at(phi, u, at.u);
      if (uses & PRESSURE) EACH(k, NP) at.p += psi[k] * p[k];
      gradient_at(phi, inverse_J, u, at.grad_u);
      EACH(i, DIM) EACH(j, DIM) at.force[i] = at.stress[i][j] = NOTHING;

      term(weight, &at);

      if (uses & SOURCE) EACH(k, NP) q[k] += psi[k] * (measure * at.source);
      if (uses & (FORCE | STRESSES)) test_at(uses, phi, inverse_J, measure, at.force, at.stress, v);
    }
    if (uses & SOURCE) scatter_pressure(q, p_nodes, y + offset);
    if (uses & (FORCE | STRESSES)) scatter_velocity(v, u_nodes, y);
  }
}
