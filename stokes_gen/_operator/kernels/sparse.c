/* Sparse products for the multigrid levels, and the solves along lines. */

/* Store a u + b v + c product at entry i. */
INLINE void combine(real a, const real *u, real b, const real *v, real c, vec product, real *out,
                    int64_t i) {
  vec result = c * product;
  if (u) result += a * *(const vec *)(u + i);
  if (v) result += b * *(const vec *)(v + i);
  *(vec *)(out + i) = result;
}

/* SIMD lanes are rows. `width` is 1 or WIDTH. */
INLINE void multiply(int format, int width, const Sparse *M, real a, const real *u, real b,
                     const real *v, real c, const real *x, real *out) {
  enum { AHEAD = 256 / LANES };
  const int count = format == BLOCKS ? DIM * DIM : 1, components = width == 1 ? 1 : DIM;
  const int64_t *starts = M->starts;
  const int32_t *at = M->indices;
  const vec *values = (const vec *)M->values;
  for (int64_t slice = 0, k = 0, slices = M->slices; slice < slices; slice++) {
    vec sum[WIDTH] = {0};
    for (int64_t end = starts[slice + 1]; k < end; k++, values += count) {
      EACH(i, count) __builtin_prefetch(values + AHEAD * count + i);
      vec entry[WIDTH];
      if (format == WINDOWS) { /* one shuffle takes the place of a gather */
        EACH(i, width) entry[i] = ((const vec *)(x + at[k]))[i];
        if (width > 1) unzip(entry);
        EACH(i, components) entry[i] = pick(entry[i], (mask)values[0]);
      } else {
        __builtin_prefetch(at + AHEAD * LANES);
        if (width == 1) entry[0] = fetch_scalars(x, at);
        else fetch_components(x, at, entry);
        at += LANES;
      }
      EACH(i, components) {
        if (format == BLOCKS) EACH(j, DIM) sum[i] += values[i * DIM + j] * entry[j];
        else sum[i] += values[0] * entry[i];
      }
    }
    if (width > 1) zip(sum);
    EACH(i, width) combine(a, u, b, v, c, sum[i], out, (slice * width + i) * LANES);
  }
}

void multiply_sparse(const Sparse *M, real a, const real *u, real b, const real *v, real c,
                     const real *x, real *out) {
#define MULTIPLY(format, width) multiply(format, width, M, a, u, b, v, c, x, out)
  if (M->format == BLOCKS) MULTIPLY(BLOCKS, WIDTH);
  else if (M->format == SCALARS) M->width == 1 ? MULTIPLY(SCALARS, 1) : MULTIPLY(SCALARS, WIDTH);
  else M->width == 1 ? MULTIPLY(WINDOWS, 1) : MULTIPLY(WINDOWS, WIDTH);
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

#define FIRST_OF(x, at) x[*at]
#define RELAX_LINES(type, lanes, fetch)                                                            \
  do {                                                                                             \
    type *w = (type *)work;                                                                        \
    const type *values = (const type *)L->values;                                                  \
    const int32_t *starts = L->starts, *columns = L->columns;                                      \
    for (int64_t i = 0; i < count; i++) {                                                          \
      const int32_t *at = rows + i * lanes;                                                        \
      type sum = fetch(rhs, at) - fetch(y, at);                                                    \
      for (int32_t k = starts[i]; k < starts[i + 1]; k++) sum -= values[k] * w[columns[k]];        \
      w[i] = sum;                                                                                  \
    }                                                                                              \
    for (int64_t i = 0; i < count; i++) w[i] *= ((const type *)inverse_D)[i];                      \
    for (int64_t i = count - 1; i >= 0; i--) {                                                     \
      const type solved = w[i];                                                                    \
      for (int32_t k = starts[i]; k < starts[i + 1]; k++) w[columns[k]] -= values[k] * solved;     \
      EACH(l, lanes) {                                                                             \
        const int32_t row = rows[i * lanes + l];                                                   \
        x[row] += omega * work[i * lanes + l];                                                     \
        y[row] = rhs[row];                                                                         \
      }                                                                                            \
    }                                                                                              \
  } while (0)

void relax_lines(int lanes, int64_t count, const int32_t *rows, const Rows *L, const real *inverse_D,
                 real omega, const real *rhs, real *y, real *x, real *work) {
  if (lanes == 1) RELAX_LINES(real, 1, FIRST_OF);
  else RELAX_LINES(vec, LANES, fetch_scalars);
}
