/* Sparse products for the multigrid levels, and the solves along lines. */

/* Store a u + b v + c product at entry i. */
INLINE void combine(real a, const real *u, real b, const real *v, real c, vec product, real *out,
                    int64_t i) {
  vec result = c * product;
  if (u) result += a * *(const vec *)(u + i);
  if (v) result += b * *(const vec *)(v + i);
  *(vec *)(out + i) = result;
}

/* SIMD lanes are rows. `width` is 1 or WIDTH, and `blocks` says whether an entry is DIM x DIM. */
INLINE void multiply(int width, int blocks, const Sparse *M, real a, const real *u, real b,
                     const real *v, real c, const real *x, real *out) {
  enum { AHEAD = 256 / LANES };
  const int count = blocks ? DIM * DIM : 1, components = width == 1 ? 1 : DIM;
  const int32_t *columns = M->indices;
  const vec *values = (const vec *)M->values;
  for (int64_t slice = 0, k = 0, slices = M->slices; slice < slices; slice++) {
    vec sum[WIDTH] = {0};
    for (int64_t end = M->starts[slice + 1]; k < end; k++, columns += LANES, values += count) {
      __builtin_prefetch(columns + AHEAD * LANES);
      EACH(i, count) __builtin_prefetch(values + AHEAD * count + i);
      vec entry[WIDTH];
      if (width == 1) entry[0] = fetch_scalars(x, columns);
      else fetch_components(x, columns, entry);
      EACH(i, components) {
        if (blocks) EACH(j, DIM) sum[i] += values[i * DIM + j] * entry[j];
        else sum[i] += values[0] * entry[i];
      }
    }
    if (width > 1) store_components(sum, (real *)sum);
    EACH(i, width) combine(a, u, b, v, c, sum[i], out, (slice * width + i) * LANES);
  }
}

/* One shuffle takes the place of a gather. */
INLINE void multiply_windows(int width, const Sparse *M, real a, const real *u, real b,
                             const real *v, real c, const real *x, real *out) {
#define ROW_OF(lane) lane / width
#define COMPONENT_OF(lane) lane % width
  const mask rows = {FOR_LANES(ROW_OF)}, components = {FOR_LANES(COMPONENT_OF)};
  const int32_t *bases = M->indices;
  const int64_t *starts = M->starts;
  const real *values = M->values;
  for (int64_t slice = 0, k = 0, slices = M->slices; slice < slices; slice++) {
    vec sum = {0};
    for (int64_t end = starts[slice + 1]; k < end; k++, values += LANES / width) {
      __builtin_prefetch(values + 512);
      vec entries = *(const vec *)values;
      if (width > 1) entries = pick(entries, entries, rows);
      const vec *window = (const vec *)(x + bases[k]);
      sum += entries * pick(window[0], window[1], (mask)entries | components);
    }
    combine(a, u, b, v, c, sum, out, slice * LANES);
  }
}

void multiply_sparse(const Sparse *M, real a, const real *u, real b, const real *v, real c,
                     const real *x, real *out) {
  if (M->format == BLOCKS) multiply(WIDTH, 1, M, a, u, b, v, c, x, out);
  else if (M->format == SCALARS && M->width == 1) multiply(1, 0, M, a, u, b, v, c, x, out);
  else if (M->format == SCALARS) multiply(WIDTH, 0, M, a, u, b, v, c, x, out);
  else if (M->width == 1) multiply_windows(1, M, a, u, b, v, c, x, out);
  else multiply_windows(WIDTH, M, a, u, b, v, c, x, out);
}

INLINE real row_product(const Rows *M, int64_t row, const real *x) {
  real sum = 0;
  for (int32_t k = M->starts[row]; k < M->starts[row + 1]; k++)
    sum += M->values[k] * x[M->columns[k]];
  return sum;
}

void add_rows(int64_t count, const int32_t *rows, const Rows *M, const real *x, real *y) {
  for (int64_t i = 0; i < count; i++) y[rows[i]] += row_product(M, i, x);
}

void relax_lines(int64_t count, const int32_t *rows, const Rows *L, const real *inverse_D,
                 real omega, const real *rhs, real *y, real *x, real *work) {
  for (int64_t i = 0; i < count; i++) {
    work[i] = rhs[rows[i]] - y[rows[i]] - row_product(L, i, work);
    y[rows[i]] = rhs[rows[i]];
  }
  for (int64_t i = 0; i < count; i++) work[i] *= inverse_D[i];
  for (int64_t i = count - 1; i >= 0; i--) {
    real solved = work[i];
    x[rows[i]] += omega * solved;
    for (int32_t k = L->starts[i]; k < L->starts[i + 1]; k++)
      work[L->columns[k]] -= L->values[k] * solved;
  }
}
