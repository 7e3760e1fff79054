/* Sparse products for the multigrid levels, and the solves along lines. */

/* A slice's rows are independent sums of equal length: no branch depends on a single row. */
#define MULTIPLY(name, Entry, Value, Sum, TERM, TOTAL)                                             \
  void name(const Sparse *M, real a, const real *u, real b, const real *v, real c, const real *x,  \
            real *out) {                                                                           \
    const int32_t *columns = M->columns;                                                           \
    const Value *values = (const Value *)M->values;                                                \
    for (int64_t row = 0, k = 0, rows = M->rows; row < rows; row += SLICE) {                       \
      Sum sums[SLICE];                                                                             \
      EACH(r, SLICE) sums[r] = (Sum){0};                                                           \
      for (int64_t end = M->starts[row / SLICE + 1] * SLICE; k < end; k += SLICE)                  \
        EACH(r, SLICE) sums[r] += values[k + r] * TERM((const Entry *)x + columns[k + r]);         \
      EACH(r, SLICE) if (row + r < rows) {                                                         \
        Entry result = c * TOTAL(sums[r]);                                                         \
        if (u) result += a * ((const Entry *)u)[row + r];                                          \
        if (v) result += b * ((const Entry *)v)[row + r];                                          \
        ((Entry *)out)[row + r] = result;                                                          \
      }                                                                                            \
    }                                                                                              \
  }

typedef real block VECTOR_OF(WIDTH *WIDTH);

/* A block times this, entry by entry, has rows that sum to the block times x. */
#if WIDTH == 2
#define REPEATED(x) ((block){(*(x))[0], (*(x))[1], (*(x))[0], (*(x))[1]})
#define ROW_SUMS(s) ((node){s[0], s[2]} + (node){s[1], s[3]})
#else
#define NODE(x) (*(x))[0], (*(x))[1], (*(x))[2], (*(x))[3]
#define REPEATED(x) ((block){NODE(x), NODE(x), NODE(x), NODE(x)})
#define COLUMN(s, j) ((node){s[j], s[4 + j], s[8 + j], s[12 + j]})
#define ROW_SUMS(s) (COLUMN(s, 0) + COLUMN(s, 1) + COLUMN(s, 2))
#endif

MULTIPLY(multiply_scalars, real, real, real, *, )
MULTIPLY(multiply_nodes, node, real, node, *, )
MULTIPLY(multiply_blocks, node, block, block, REPEATED, ROW_SUMS)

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
