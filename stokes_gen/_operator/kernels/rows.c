/* Compressed rows: the coarse levels' matrices, and their layout for the sparse products. */

#define EACH_ENTRY(k, M, row) \
  for (int64_t k = (M)->starts[row], end_##k = (M)->starts[(row) + 1]; k < end_##k; k++)

void scale_rows(int64_t rows, const Compressed *M, int size, const double *left,
                const double *right, double *values) {
  FOR(row, rows) EACH_ENTRY(k, M, row) {
    const double factor = left[row] * right[M->columns[k]];
    if (size == 1) values[k] = factor * M->values[k];
    else FOR(i, size) values[k * size + i] = factor * M->values[k * size + i];
  }
}

INLINE int multiply_in(int size, int blocks_left, int64_t rows, int64_t width, const Compressed L,
                       const Compressed R, int ordered, int32_t *restrict marks,
                       double *restrict sums, int64_t room, int32_t *starts,
                       int32_t *restrict columns, double *restrict values) {
  int64_t count = starts[0] = 0;
  FOR(row, rows) {
    if (count + width >= room) return 0;
    EACH_ENTRY(l, &L, row) EACH_ENTRY(r, &R, L.columns[l]) {
      const int64_t column = columns[count] = R.columns[r];
      count += marks[column] != row + 1, marks[column] = row + 1;
      for (int i = 0; i < size; i++)
        sums[column * size + i] += blocks_left ? L.values[l * size + i] * R.values[r]
                                               : L.values[l] * R.values[r * size + i];
    }
    if (ordered) sort(columns + starts[row], count - starts[row]);
    for (int64_t k = starts[row]; k < count; k++) for (int i = 0; i < size; i++) {
      double *sum = sums + (int64_t)columns[k] * size + i;
      values[k * size + i] = *sum, *sum = 0;
    }
    starts[row + 1] = count;
  }
  return 1;
}

int multiply_rows(int64_t rows, int64_t width, const Compressed *L, const Compressed *R, int size,
                  int blocks_left, int ordered, int32_t *marks, double *sums, int64_t room,
                  int32_t *starts, int32_t *columns, double *values) {
#define MULTIPLY(size, left) \
  multiply_in(size, left, rows, width, *L, *R, ordered, marks, sums, room, starts, columns, values)
  return size == 1 ? MULTIPLY(1, 0) : MULTIPLY(size, blocks_left);
}

int find_windows(int64_t rows, const Compressed *M, int lanes, int32_t top, int64_t most,
                 int64_t *slices, int32_t *bases, int32_t *places) {
  const int32_t *columns = M->columns;
  int32_t count = *slices = 0;
  for (int64_t first = 0; first < rows; first += lanes) {
    const int32_t *ends = M->starts + first + 1;
    const int here = rows - first < lanes ? rows - first : lanes;
    int32_t next[16], heads[16], base = INT32_MAX;
    for (int r = 0; r < here; r++) {
      next[r] = ends[r - 1], heads[r] = next[r] < ends[r] ? columns[next[r]] : INT32_MAX;
      base = heads[r] < base ? heads[r] : base;
    }
    for (; base < INT32_MAX; count++) {
      if (count == most) return 0;
      bases[count] = base < top ? base : top;
      uint32_t taken = 0;
      for (int r = 0; r < here; r++) taken |= (heads[r] - base < lanes) << r;
      for (; taken; taken &= taken - 1) {
        const int r = __builtin_ctz(taken), more = next[r] + 1 < ends[r];
        places[next[r]] = count;
        heads[r] = columns[next[r] += more] | (more - 1 & INT32_MAX);
      }
      base = INT32_MAX;
      for (int r = 0; r < here; r++) base = heads[r] < base ? heads[r] : base;
    }
    *++slices = count;
  }
  return 1;
}

void fill_windows(int64_t rows, const Compressed *M, int lanes, const int32_t *bases,
                  const int32_t *places, const int32_t *unzipped, int bytes, char *values) {
  FOR(row, rows) EACH_ENTRY(k, M, row) {
    const int64_t at = (int64_t)places[k] * lanes + (row & (lanes - 1));
    const uint32_t lane = unzipped[M->columns[k] - bases[places[k]]];
    union { double real; uint64_t bits; } wide = {M->values[k]};
    union { float real; uint32_t bits; } narrow = {wide.real};
    /* A smaller entry would become subnormal, which is slow. */
    if (__builtin_fabs(wide.real) < 1e-30) continue;
    /* Take the nearest number whose low bits are the lane of the entry's node. */
    if (bytes == 4) ((uint32_t *)values)[at] = ((narrow.bits - lane + lanes / 2) & -lanes) + lane;
    else ((uint64_t *)values)[at] = ((wide.bits - lane + lanes / 2) & -(int64_t)lanes) + lane;
  }
}

void fill_slices(int64_t rows, const Compressed *M, int size, int lanes, const int64_t *slices,
                 int width, int32_t *indices, int bytes, char *values) {
  FOR(row, rows) {
    const int64_t lane = row & (lanes - 1), shift = slices[row >> __builtin_ctz(lanes)] - M->starts[row];
    EACH_ENTRY(k, M, row) {
      indices[(shift + k) * lanes + lane] = M->columns[k] * width;
      FOR(i, size)
        store(bytes, values, ((shift + k) * size + i) * lanes + lane, M->values[k * size + i]);
    }
  }
}
