/* The Stokes operator and convection, cell by cell. SIMD lanes are cells. */

enum { GEOMETRY = DIM * DIM + 1, BLOCK_ALL = BLOCK_A | BLOCK_GRADIENT | BLOCK_DIVERGENCE };

/* The physics at one point. On entry G[i][a] is du_i/dX_a in reference coordinates; on exit it is
 * the stress that multiplies dv_i/dX_a, times `measure`. Returns `measure` div u. */
INLINE vec stress_at(int blocks, const Coefficients *c, const vec *inverse_J, vec measure, vec p,
                     vec G[DIM][DIM]) {
  vec gradient[DIM][DIM], stress[DIM][DIM], divergence = NOTHING;
  EACH(i, DIM) EACH(j, DIM) stress[i][j] = gradient[i][j] = NOTHING;
  if (blocks & BLOCK_A) {
    EACH(i, DIM) EACH(j, DIM) EACH(a, DIM) gradient[i][j] += G[i][a] * inverse_J[a * DIM + j];
    vec plain = c->viscosity * measure, transposed = c->transposed * plain;
    EACH(i, DIM) EACH(j, DIM) {
      stress[i][j] = i == j ? (plain + transposed) * gradient[i][i]
                            : plain * gradient[i][j] + transposed * gradient[j][i];
    }
    EACH(i, DIM) divergence += gradient[i][i];
  }
  if (blocks != BLOCK_A) EACH(i, DIM) stress[i][i] -= measure * p;
  EACH(i, DIM) EACH(a, DIM) {
    G[i][a] = NOTHING;
    EACH(j, DIM) if (i == j || blocks & BLOCK_A) G[i][a] += stress[i][j] * inverse_J[a * DIM + j];
  }
  return measure * divergence;
}

/* out = (P_MASS + P_MASS_SHIFT 1 1^T) in: the pressure element's mass matrix, made sparse. */
INLINE void pressure_mass(const vec in[NP], vec out[NP]) {
  vec sum = NOTHING;
  EACH(k, NP) sum += in[k];
  EACH(k, NP) {
    out[k] = NOTHING;
    ADD(out[k], P_MASS_SHIFT, sum);
    EACH(m, NP) ADD(out[k], P_MASS[k][m], in[m]);
  }
}

/* On a straight cell grad u is a polynomial of the pressure's degree, and so is the stress. Its
 * values at the pressure nodes and that element's mass matrix integrate it exactly. */
INLINE void straight_batch(const Cells *cells, int64_t batch, int blocks, const Coefficients *c,
                           int64_t offset, const real *x, real *y) {
  const int32_t *u_nodes = cells->u_nodes + batch * NU * LANES;
  const int32_t *p_nodes = cells->p_nodes + batch * NP * LANES;
  const vec *geometry = (const vec *)cells->geometry + batch * GEOMETRY;
  vec u[NU][WIDTH], v[NU][WIDTH], p[NP], q[NP], divergence[NP], flux[DIM][DIM][NP];
  if (blocks & BLOCK_GRADIENT) gather_pressure(x + offset, p_nodes, p);
  else EACH(k, NP) p[k] = (vec){0};
  if (blocks & BLOCK_A) gather_velocity(x, u_nodes, u);

  EACH(k, NP) {
    vec G[DIM][DIM];
    if (blocks & BLOCK_A) EACH(i, DIM) EACH(a, DIM) {
      G[i][a] = NOTHING;
      /* Differences keep the rounding error of a smooth field in proportion to its gradient. */
      EACH(n, NU) if (n) ADD(G[i][a], DERIVATIVE[k][a][n], u[n][i] - u[0][i]);
    }
    divergence[k] = stress_at(blocks, c, geometry, geometry[DIM * DIM], p[k], G);
    EACH(i, DIM) EACH(a, DIM) flux[i][a][k] = G[i][a];
  }

  vec inertia = c->mass * geometry[DIM * DIM];
  EACH(i, DIM) {
    vec moment[DIM][NP], sum = NOTHING;
    EACH(a, DIM) pressure_mass(flux[i][a], moment[a]);
    if (blocks & BLOCK_A) EACH(n, NU) sum += u[n][i];
    EACH(n, NU) {
      vec row = NOTHING;
      if (blocks & BLOCK_A) {
        ADD(row, U_MASS_SHIFT, sum);
        EACH(m, NU) ADD(row, U_MASS[n][m], u[m][i]);
        row *= inertia;
      }
      EACH(k, NP) EACH(a, DIM) ADD(row, DERIVATIVE[k][a][n], moment[a][k]);
      v[n][i] = row;
    }
  }
  if (blocks & BLOCK_DIVERGENCE) {
    pressure_mass(divergence, q);
    scatter_pressure(q, p_nodes, y + offset);
  }
  scatter_velocity(v, u_nodes, y);
}

/* Ask early for what a later batch needs. A processor's own prefetcher loses track of this many
 * streams, and without it a sweep waits for memory half of the time. */
INLINE void prefetch(const Cells *cells, int64_t batch, int blocks, const real *x, const real *y,
                     const Update *update) {
  enum { LINE = 64 };
  const char *geometry = (const char *)((const vec *)cells->geometry + batch * GEOMETRY);
  const char *u_nodes = (const char *)(cells->u_nodes + batch * NU * LANES);
  const char *p_nodes = (const char *)(cells->p_nodes + batch * NP * LANES);
  EACH(k, (GEOMETRY * sizeof(vec) - 1) / LINE + 1) __builtin_prefetch(geometry + k * LINE);
  EACH(k, (NU * LANES * 4 - 1) / LINE + 1) __builtin_prefetch(u_nodes + k * LINE);
  if (blocks != BLOCK_A)
    EACH(k, (NP * LANES * 4 - 1) / LINE + 1) __builtin_prefetch(p_nodes + k * LINE);
  for (int64_t i = cells->reached[batch]; i < cells->reached[batch + 1]; i += LINE / sizeof(real)) {
    __builtin_prefetch(y + i, 1);
    if (blocks & BLOCK_A) __builtin_prefetch(x + i);
    if (update) {
      __builtin_prefetch(update->weights + i, 0, 2);
      __builtin_prefetch(update->rhs + i, 0, 2);
      __builtin_prefetch(update->out + i, 1, 2);
      if (update->guess) __builtin_prefetch(update->guess + i, 1, 2);
    }
  }
}

void sweep_straight(const Cells *cells, int blocks, const Coefficients *c, int64_t offset,
                    const real *x, real *y, const Update *update) {
  enum { CHUNK = 128 / LANES, AHEAD = 64 / LANES }; /* batches between updates, and to look ahead */
  int64_t done = 0;
  for (int64_t first = 0; first < cells->batches; first += CHUNK) {
    int64_t end = first + CHUNK < cells->batches ? first + CHUNK : cells->batches;
    for (int64_t batch = first; batch < end; batch++) {
      if (batch + AHEAD < cells->batches) prefetch(cells, batch + AHEAD, blocks, x, y, update);
      if (blocks == BLOCK_A) straight_batch(cells, batch, BLOCK_A, c, offset, x, y);
      else if (blocks == BLOCK_ALL) straight_batch(cells, batch, BLOCK_ALL, c, offset, x, y);
      else if (blocks & BLOCK_A)
        straight_batch(cells, batch, BLOCK_A | BLOCK_DIVERGENCE, c, offset, x, y);
      else straight_batch(cells, batch, BLOCK_GRADIENT, c, offset, x, y);
    }
    if (update) finish(update, done, cells->settled[end - 1], y);
    done = cells->settled[end - 1];
  }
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
      vec divergence = stress_at(BLOCK_ALL, c, geometry, measure, pressure, G);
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
