/* The Stokes operator on straight cells. SIMD lanes are chains of cells. */

enum {
  U_NEW = NU - U_FACET,
  P_NEW = NP - P_FACET,
  U_ROWS = U_FACET + LINKS * U_NEW,
  P_ROWS = P_FACET + LINKS * P_NEW,
  CACHED = 768 << 10, /* with a velocity of fewer bytes, looking ahead costs more than it saves */
};

/* Reorder `count` nodes so that each chain's exit facet comes first. */
INLINE void turn(int count, const int *orders, const int exits[DIM], vec *values) {
  vec before[NU];
  EACH(n, count) before[n] = values[n];
  EACH(n, count) {
    int usual = orders[n];
    EACH(j, DIM) if (orders[j * count + n] == n) usual = n;
    values[n] = before[usual];
    EACH(j, DIM) if (orders[j * count + n] != usual)
      values[n] = choose(exits[j], before[orders[j * count + n]], values[n]);
  }
}

/* Fetch the nodes from `first` to before `end`, and move `at` past their rows. */
INLINE void enter(int first, int end, const real *x, const int32_t **at, vec u[DIM][NU]) {
  EACH(n, end) if (n >= first) {
    vec packed[WIDTH];
    fetch_components(x, *at, packed);
    EACH(i, DIM) u[i][n] = packed[i];
    *at += BUNDLE;
  }
}

/* Write them to the ring. */
INLINE void leave(int first, int end, vec v[DIM][NU], node **ring) {
  EACH(n, end) if (n >= first) {
    vec packed[WIDTH];
    EACH(i, DIM) packed[i] = v[i][n];
    zip(packed);
    EACH(i, WIDTH) ((vec *)*ring)[i] = packed[i];
    *ring += BUNDLE;
  }
}

INLINE void enter_pressure(int first, int end, const real *x, const int32_t **at, vec p[NP]) {
  EACH(k, end) if (k >= first) p[k] = fetch_scalars(x, *at), *at += BUNDLE;
}

/* Ask for one link's share of the next bundle, and of the slices that this one completes. A
 * processor's own prefetcher loses track of this many streams. */
INLINE void look_ahead(const Chains *chains, int64_t bundle, int link, int blocks, const real *x,
                       const Update *update) {
  enum { ROW = BUNDLE * sizeof(int32_t), ENTRIES = ENTRIES_IN_CELL * BUNDLE };
  const Collection *collection = chains->collection;
  const int64_t next = (bundle + 1) * LINKS + link, slice = collection->settled[bundle];
  const int64_t i = slice * BUNDLE * WIDTH + link * ENTRIES;
  PREFETCH(chains->geometry + next * GEOMETRY * BUNDLE, GEOMETRY * BUNDLE * sizeof(real));
  PREFETCH(collection->sources + (collection->starts[slice] + link * (U_NEW + 1)) * BUNDLE,
           (U_NEW + 1) * ROW);
  PREFETCH(update->weights + i, ENTRIES * sizeof(real));
  PREFETCH(update->rhs + i, ENTRIES * sizeof(real));
  if (blocks != BLOCK_A) PREFETCH(update->out + i, ENTRIES * sizeof(real));
  if (blocks & BLOCK_A) {
#if VARYING
    PREFETCH(chains->viscosities + next * NP * NP * BUNDLE, NP * NP * BUNDLE * sizeof(real));
#endif
    PREFETCH(chains->u_entering + next * U_ROWS * BUNDLE / LINKS, (U_NEW + 1) * ROW);
    PREFETCH(x + i + chains->lead, ENTRIES * sizeof(real));
  } else PREFETCH(update->guess + i, ENTRIES * sizeof(real));
  const int64_t p_row = next * P_ROWS * BUNDLE / LINKS;
  if (blocks & BLOCK_GRADIENT) PREFETCH(chains->p_entering + p_row, (P_NEW + 1) * ROW);
  if (blocks & BLOCK_DIVERGENCE) PREFETCH(chains->p_leaving + p_row, (P_NEW + 1) * ROW);
}

/* Go along the LANES chains of a bundle that start with chain `lane`. */
INLINE void walk(const Chains *chains, int64_t bundle, int lane, int blocks, const Weights *c,
                 int64_t offset, const real *x, real *y, node *ring, const Update *update) {
  const int32_t *u_at = chains->u_entering + bundle * U_ROWS * BUNDLE + lane;
  const int32_t *p_at = chains->p_entering + bundle * P_ROWS * BUNDLE + lane;
  vec u[DIM][NU] = {0}, v[DIM][NU] = {0}, p[NP] = {0}, q[NP] = {0}, left[P_ROWS];
  const int looking = lane == 0 && blocks & WRITES_VELOCITY && offset * sizeof(real) > CACHED;
  if (blocks & READS_VELOCITY) enter(0, U_FACET, x, &u_at, u);
  if (blocks & BLOCK_GRADIENT) enter_pressure(0, P_FACET, x + offset, &p_at, p);
  for (int link = 0; link < LINKS; link++) {
    const int64_t cell = bundle * LINKS + link;
    if (looking) look_ahead(chains, bundle, link, blocks, x, update);
    if (blocks & READS_VELOCITY) enter(U_FACET, NU, x, &u_at, u);
    if (blocks & BLOCK_GRADIENT) enter_pressure(P_FACET, NP, x + offset, &p_at, p);
    EACH(i, DIM) EACH(n, U_NEW) v[i][U_FACET + n] = NOTHING;
    EACH(k, P_NEW) q[P_FACET + k] = NOTHING;

    const real *geometry = chains->geometry + cell * GEOMETRY * BUNDLE + lane;
    vec slopes[CORNERS][DIM];
    EACH(j, DIM) {
      slopes[0][j] = NOTHING;
      EACH(a, DIM) {
        slopes[1 + a][j] = *(const vec *)(geometry + (a * DIM + j) * BUNDLE);
        slopes[0][j] -= slopes[1 + a][j];
      }
    }
    const vec measure = *(const vec *)(geometry + DIM * DIM * BUNDLE);
    const real *field = chains->viscosities + cell * NP * NP * BUNDLE + lane;
    straight_cell(blocks, c, field, slopes, measure, u, p, v, q);
#if VARYING
    if (blocks & BLOCK_A && chains->resistances)
      add_resistance(chains->resistances + cell * (NU * (NU + 1) / 2) * BUNDLE + lane, u, v);
#endif

    int exits[DIM];
    EACH(j, DIM) exits[j] = chains->turns[cell * DIM + j] >> lane;
    EACH(i, DIM) turn(NU, U_TURNS[0], exits, u[i]), turn(NU, U_TURNS[0], exits, v[i]);
    turn(NP, P_TURNS[0], exits, p), turn(NP, P_TURNS[0], exits, q);
    if (blocks & WRITES_VELOCITY) leave(U_FACET, NU, v, &ring);
    EACH(k, P_NEW) left[link * P_NEW + k] = q[P_FACET + k];
  }
  if (blocks & WRITES_VELOCITY) leave(0, U_FACET, v, &ring);
  if (blocks & BLOCK_DIVERGENCE) {
    const int32_t *nodes = chains->p_leaving + bundle * P_ROWS * BUNDLE + lane;
    EACH(k, P_FACET) left[LINKS * P_NEW + k] = q[k];
    IN_MEMORY(left);
    for (int row = 0; row < P_ROWS; row++, nodes += BUNDLE)
      EACH(l, LANES) y[offset + nodes[l]] += left[row][l];
  }
}

/* Sum the terms of the slices that a bundle completes, and hand the sums to the update. */
INLINE void collect(int kind, const Collection *collection, int64_t bundle, const Update *update) {
  const Update local = *update;
  const real *ring = collection->ring;
  const int64_t *starts = collection->starts, end = collection->settled[bundle + 1];
  const int32_t *sources = collection->sources;
  for (int64_t slice = collection->settled[bundle]; slice < end; slice++)
    for (int lane = 0; lane < BUNDLE; lane += LANES) {
      vec sum[WIDTH], term[WIDTH];
      fetch(VEC_WORDS, ring, sources + starts[slice] * BUNDLE + lane, sum);
      for (int64_t k = starts[slice] + 1; k < starts[slice + 1]; k++) {
        fetch(VEC_WORDS, ring, sources + k * BUNDLE + lane, term);
        EACH(i, WIDTH) sum[i] += term[i];
      }
      EACH(i, WIDTH) consume(kind, &local, (slice * BUNDLE + lane) * WIDTH + i * LANES, sum[i]);
    }
}

void sweep_straight(const Chains *chains, int blocks, const Weights *weights,
                    int64_t offset, const real *x, real *y, const Update *update) {
  const Collection *collection = chains->collection;
  const Weights c = *weights;
  for (int64_t bundle = 0; bundle < chains->bundles; bundle++) {
    node *ring = (node *)collection->ring + BUNDLE + bundle % collection->kept * U_ROWS * BUNDLE;
    for (int lane = 0; lane < BUNDLE; lane += LANES) {
#define WALK(blocks) walk(chains, bundle, lane, blocks, &c, offset, x, y, ring + lane, update)
      if (blocks == BLOCK_A) WALK(BLOCK_A);
      else if (blocks == BLOCK_ALL) WALK(BLOCK_ALL);
      else if (blocks & BLOCK_A) WALK(BLOCK_A | BLOCK_DIVERGENCE);
      else if (blocks & BLOCK_GRADIENT) WALK(BLOCK_GRADIENT);
      else WALK(BLOCK_DIVERGENCE);
    }
    if (!(blocks & WRITES_VELOCITY)) continue;
    for (int64_t k = collection->late_starts[bundle]; k < collection->late_starts[bundle + 1]; k++)
      *(node *)(y + collection->late[2 * k + 1]) += ring[collection->late[2 * k]];
    EACH(kind, KEEP + 1) if (kind == update->kind) collect(kind, collection, bundle, update);
  }
}
