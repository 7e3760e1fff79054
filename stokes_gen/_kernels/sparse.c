/* Sparse products for the multigrid levels, and the solves along lines. */

/* SIMD lanes are rows. `width` is 1 or WIDTH, and `blocks` says whether an entry is DIM x DIM. */
INLINE void multiply(int width, int blocks, const Sparse *M, real a, const real *u, real b,
                     const real *v, real c, const real *x, real *out) {
  enum { AHEAD = 256 / LANES };
  const int count = blocks ? DIM * DIM : 1, components = width == 1 ? 1 : DIM;
  const int32_t *columns = M->columns;
  const vec *values = (const vec *)M->values;
  for (int64_t slice = 0, k = 0, slices = M->slices; slice < slices; slice++) {
    vec sum[WIDTH] = {0};
    for (int64_t end = M->starts[slice + 1]; k < end; k++, columns += LANES, values += count) {
      __builtin_prefetch(columns + AHEAD * LANES);
      EACH(i, count) __builtin_prefetch(values + AHEAD * count + i);
      vec entry[WIDTH];
      if (width == 1) entry[0] = fetch_scalars(x, columns);
      else fetch(x, columns, entry), unzip(entry);
      EACH(i, components) {
        if (blocks) EACH(j, DIM) sum[i] += values[i * DIM + j] * entry[j];
        else sum[i] += values[0] * entry[i];
      }
    }
    if (width > 1) zip(sum);
    EACH(i, width) {
      vec result = c * sum[i];
      if (u) result += a * ((const vec *)u)[slice * width + i];
      if (v) result += b * ((const vec *)v)[slice * width + i];
      ((vec *)out)[slice * width + i] = result;
    }
  }
}

void multiply_sparse(const Sparse *M, real a, const real *u, real b, const real *v, real c,
                     const real *x, real *out) {
  if (M->width == 1) multiply(1, 0, M, a, u, b, v, c, x, out);
  else if (M->blocks) multiply(WIDTH, 1, M, a, u, b, v, c, x, out);
  else multiply(WIDTH, 0, M, a, u, b, v, c, x, out);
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
