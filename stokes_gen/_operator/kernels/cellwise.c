/* Passes over the cells and their nodes. */

void sort_by(int64_t count, const int32_t *keys, int64_t range, int32_t *starts, int32_t *order) {
  FOR(i, count) starts[keys[i] + 2]++;
  FOR(key, range) starts[key + 2] += starts[key + 1];
  FOR(i, count) order[starts[keys[i] + 1]++] = i;
}

void invert_keys(int64_t count, const int32_t *keys, int32_t *out) { FOR(i, count) out[keys[i]] = i; }

INLINE void invert_in(int d, int64_t count, const int32_t *cells, int m, const int32_t *nodes,
                      const double *x, double *inverse, double *determinant) {
  FOR(c, count) {
    const int32_t *own = nodes + (int64_t)cells[c] * m;
    double J[3][3], cofactors[3][3], sum = 0;
    EACH(a, d) EACH(i, d) J[i][a] = x[3L * own[a + 1] + i] - x[3L * own[0] + i];
    EACH(a, d) EACH(i, d) {
      const int j = (i + 1) % 3, k = (i + 2) % 3, b = (a + 1) % 3, e = (a + 2) % 3;
      if (d == 2) cofactors[a][i] = (a == i ? 1 : -1) * J[1 - i][1 - a];
      else cofactors[a][i] = J[j][b] * J[k][e] - J[j][e] * J[k][b];
    }
    EACH(i, d) sum += J[i][0] * cofactors[0][i];
    EACH(a, d) EACH(i, d) inverse[(a * d + i) * count + c] = cofactors[a][i] / sum;
    determinant[c] = __builtin_fabs(sum);
  }
}

void invert_cells(int d, int64_t count, const int32_t *cells, int m, const int32_t *nodes,
                  const double *x, double *inverse, double *determinant) {
  if (d == 2) invert_in(2, count, cells, m, nodes, x, inverse, determinant);
  else invert_in(3, count, cells, m, nodes, x, inverse, determinant);
}

void find_aspects(int d, int64_t count, const int32_t *cells, int m, const int32_t *nodes,
                  const double *x, const double *inverse, float *ratios) {
  FOR(c, count) {
    const int32_t *own = nodes + (int64_t)cells[c] * m;
    double longest = 0, steepest = 0, first[3] = {0};
    for (int a = 0; a <= d; a++) {
      double slope = 0;
      for (int i = 0; i < d; i++) {
        const double entry = a < d ? inverse[(a * d + i) * count + c] : first[i];
        first[i] += entry, slope += entry * entry;
      }
      steepest = slope > steepest ? slope : steepest;
      for (int b = 0; b < a; b++) {
        const double *from = x + 3L * own[a], *to = x + 3L * own[b];
        double square = 0;
        EACH(i, 3) square += (to[i] - from[i]) * (to[i] - from[i]);
        longest = square > longest ? square : longest;
      }
    }
    ratios[cells[c]] = __builtin_sqrt(longest * steepest);
  }
}

void find_pattern(int64_t rows, int m, const int32_t *firsts, const int32_t *uses, int n,
                  const int32_t *nodes, int32_t *marks, int32_t *starts, int32_t *columns,
                  int32_t *places) {
  /* A column's mark is one more than its latest place, so an earlier row's mark is a low one. */
  int32_t count = starts[0] = 0;
  FOR(row, rows) {
    const int32_t start = count;
    for (int32_t k = firsts[row]; k < firsts[row + 1]; k++) {
      const int32_t *own = nodes + (int64_t)(uses[k] / m) * n;
      for (int j = 0; j < n; j++) {
        const int32_t fresh = marks[columns[count] = own[j]] <= start;
        marks[own[j]] = count += fresh;
      }
    }
    sort(columns + start, count - start);
    starts[row + 1] = count;
    if (!places) continue;
    for (int32_t k = start; k < count; k++) marks[columns[k]] = k + 1;
    for (int32_t k = firsts[row]; k < firsts[row + 1]; k++) {
      const int32_t *own = nodes + (int64_t)(uses[k] / m) * n;
      for (int j = 0; j < n; j++) places[(int64_t)uses[k] * n + j] = marks[own[j]] - 1;
    }
  }
}

void add_cells(int64_t count, const int32_t *cells, int m, const int32_t *places,
               const double *local, double *out) {
  FOR(c, count) {
    const int32_t *own = places + (int64_t)cells[c] * m;
    for (int k = 0; k < m; k++) out[own[k]] += *local++;
  }
}

INLINE void quadratic_forms_of(int d, int64_t count, const double *G, const double *u, double *out) {
  FOR(n, count) {
    double sum = 0;
    EACH(i, d) EACH(j, d) sum += u[n * d + i] * G[(n * d + i) * d + j] * u[n * d + j];
    out[n] = sum;
  }
}

void quadratic_forms(int d, int64_t count, const double *G, const double *u, double *out) {
  d == 2 ? quadratic_forms_of(2, count, G, u, out) : quadratic_forms_of(3, count, G, u, out);
}

void interpolate_rows(int64_t rows, const int32_t *uses, int m, int sides, const int32_t *vertices,
                      const double *weights, int32_t *starts, int32_t *columns, double *values) {
  int32_t count = starts[0] = 0;
  FOR(row, rows) {
    const int32_t *own = vertices + (int64_t)(uses[row] / m) * sides, start = count;
    const double *shares = weights + uses[row] % m * sides;
    for (int a = 0, k; a < sides; a++) {
      if (!shares[a]) continue;
      for (k = count++; k > start && columns[k - 1] > own[a]; k--)
        columns[k] = columns[k - 1], values[k] = values[k - 1];
      columns[k] = own[a], values[k] = shares[a];
    }
    starts[row + 1] = count;
  }
}

INLINE void move(int64_t nodes, const int32_t *places, int size, int stride, int back, char *dense,
                 char *spread) {
  FOR(i, nodes) {
    char *here = dense + i * size, *there = spread + (int64_t)places[i] * stride;
    __builtin_memcpy(back ? here : there, back ? there : here, size);
  }
}

void permute(int64_t nodes, const int32_t *places, int count, int width, int bytes, int back,
             char *dense, char *spread) {
#define MOVE(size) move(nodes, places, size, width * bytes, back, dense, spread)
  const int size = count * bytes; /* The usual sizes are constants, so that the copies are inlined. */
  size == 8 ? MOVE(8) : size == 16 ? MOVE(16) : size == 24 ? MOVE(24) : MOVE(size);
}
