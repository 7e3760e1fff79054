/* Kernels that integrate by quadrature, cell by cell. SIMD lanes are cells. */

/* On entry G[i][a] is du_i/dX_a in reference coordinates; on exit it is the stress that multiplies
 * dv_i/dX_a, times `measure`. Returns `measure` div u. */
INLINE vec stress_at(real viscosity, const vec *inverse_J, vec measure, vec p, vec G[DIM][DIM]) {
  vec gradient[DIM][DIM], divergence = NOTHING;
  EACH(i, DIM) EACH(j, DIM) {
    gradient[i][j] = NOTHING;
    EACH(a, DIM) gradient[i][j] += G[i][a] * inverse_J[a * DIM + j];
  }
  EACH(i, DIM) {
    divergence += gradient[i][i];
    EACH(a, DIM) G[i][a] = NOTHING;
    EACH(j, DIM) {
      vec stress = gradient[i][j];
      if (SYMMETRIC) stress += gradient[j][i];
      stress *= viscosity * measure;
      if (i == j) stress -= measure * p;
      EACH(a, DIM) G[i][a] += stress * inverse_J[a * DIM + j];
    }
  }
  return measure * divergence;
}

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

void sweep_curved(const Cells *cells, const Rule *rule, int blocks, const Coefficients *c,
                  int64_t offset, const real *x, real *y) {
  for (int64_t batch = 0; batch < cells->batches; batch++) {
    const int32_t *u_nodes = cells->u_nodes + batch * NU * LANES;
    const int32_t *p_nodes = cells->p_nodes + batch * NP * LANES;
    vec u[NU][WIDTH] = {0}, v[NU][WIDTH] = {0}, p[NP] = {0}, q[NP] = {0};
    if (blocks & BLOCK_GRADIENT) gather_pressure(x + offset, p_nodes, p);
    if (blocks & BLOCK_A) gather_velocity(x, u_nodes, u);
    for (int64_t point = 0; point < rule->points; point++) {
      const real *phi = rule->u_basis + point * (1 + DIM) * NU, *psi = rule->p_basis + point * NP;
      const vec *geometry = geometry_at(cells, batch, point);
      vec measure = rule->weights[point] * geometry[DIM * DIM];
      vec value[DIM], G[DIM][DIM], pressure = NOTHING;
      value_at(phi, u, value);
      derivatives_at(phi, u, G);
      EACH(k, NP) pressure += psi[k] * p[k];
      vec divergence = stress_at(c->viscosity, geometry, measure, pressure, G);
      EACH(k, NP) q[k] += psi[k] * divergence;
      EACH(i, DIM) value[i] *= c->mass * measure;
      for (int n = 0; n < NU; n++) EACH(i, DIM) {
        vec row = v[n][i] + phi[n] * value[i];
        EACH(a, DIM) row += phi[(1 + a) * NU + n] * G[i][a];
        v[n][i] = row;
      }
    }
    if (blocks & BLOCK_DIVERGENCE) scatter_pressure(q, p_nodes, y + offset);
    scatter_velocity(v, u_nodes, y);
  }
}

void convect(const Cells *cells, const Rule *rule, const real *neutral, const real *w,
             const real *u, real *y) {
  for (int64_t batch = 0; batch < cells->batches; batch++) {
    const int32_t *nodes = cells->u_nodes + batch * NU * LANES;
    vec wind[NU][WIDTH], carried[NU][WIDTH], v[NU][WIDTH] = {0};
    gather_velocity(w, nodes, wind);
    gather_velocity(u, nodes, carried);
    for (int64_t point = 0; point < rule->points; point++) {
      const real *phi = rule->u_basis + point * (1 + DIM) * NU;
      const vec *geometry = geometry_at(cells, batch, point);
      vec value[DIM], G[DIM][DIM], transport[DIM] = {0};
      value_at(phi, wind, value);
      derivatives_at(phi, carried, G);
      EACH(a, DIM) {
        vec along = NOTHING; /* the wind in reference coordinates */
        EACH(j, DIM) along += geometry[a * DIM + j] * value[j];
        along *= rule->weights[point] * geometry[DIM * DIM];
        EACH(i, DIM) transport[i] += G[i][a] * along;
      }
      vec divergence = NOTHING;
      EACH(i, DIM) EACH(a, DIM) divergence += G[i][a] * geometry[a * DIM + i];
      divergence *= *neutral * rule->weights[point] / 2 * geometry[DIM * DIM];
      EACH(i, DIM) transport[i] += divergence * value[i];
      for (int n = 0; n < NU; n++) EACH(i, DIM) v[n][i] += phi[n] * transport[i];
    }
    scatter_velocity(v, nodes, y);
  }
}

void integrate_divergence(const Cells *cells, const Rule *rule, const real *u, real *sum) {
  vec total = {0};
  for (int64_t batch = 0; batch < cells->batches; batch++) {
    vec local[NU][WIDTH];
    gather_velocity(u, cells->u_nodes + batch * NU * LANES, local);
    for (int64_t point = 0; point < rule->points; point++) {
      const vec *geometry = geometry_at(cells, batch, point);
      vec G[DIM][DIM], divergence = NOTHING;
      derivatives_at(rule->u_basis + point * (1 + DIM) * NU, local, G);
      EACH(i, DIM) EACH(a, DIM) divergence += G[i][a] * geometry[a * DIM + i];
      total += rule->weights[point] * geometry[DIM * DIM] * divergence * divergence;
    }
  }
  if (cells->batches) EACH(l, LANES) *sum += total[l];
}
