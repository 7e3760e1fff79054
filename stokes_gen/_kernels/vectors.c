/* Passes over whole vectors, each fused so that it reads its operands once. */

#define CONSUME(statement)                                                                         \
  _Pragma("omp simd") for (int64_t i = begin; i < end; i++) {                                      \
    statement;                                                                                     \
    y[i] = 0;                                                                                      \
  }

void finish(const Update *update, int64_t begin, int64_t end, real *restrict y) {
  const real a = update->a, b = update->b, *weights = update->weights, *rhs = update->rhs;
  real *out = update->out;
  if (update->kind == RELAX) CONSUME(out[i] += a * weights[i] * (rhs[i] - y[i]))
  else if (update->kind == START) CONSUME(out[i] = a * weights[i] * (rhs[i] - y[i]))
  else CONSUME(real value = a * rhs[i] + b * y[i]; out[i] = weights[i] != 0 ? value : 0)
}

void project(int64_t count, const int32_t *nodes, const real *projectors, real *u) {
  for (int64_t k = 0; k < count; k++, projectors += DIM * DIM) {
    real *at = u + (int64_t)nodes[k] * WIDTH, kept[DIM] = {0};
    EACH(i, DIM) EACH(j, DIM) kept[i] += projectors[i * DIM + j] * at[j];
    EACH(i, DIM) at[i] = kept[i];
  }
}

/* The basis goes by in strips that stay in the first-level cache. Sums within a strip are short
 * enough for single precision; the strips add up in double. */
enum { STRIP = 2048 };
#define EACH_STRIP(first, length, n)                                                               \
  for (int64_t first = 0, length; (length = (n)-first < STRIP ? (n)-first : STRIP) > 0;            \
       first += length)

void dot_basis(int64_t n, const real *weights, const real *basis, double *products, int last) {
  for (int k = 0; k <= last; k++) products[k] = 0;
  EACH_STRIP(first, length, n) {
    vec weighted[STRIP / LANES];
    const vec *w = (const vec *)(weights + first), *z = (const vec *)(basis + last * n + first);
    for (int i = 0; i < length / LANES; i++) weighted[i] = w[i] * z[i];
    for (int k = 0; k <= last; k++) {
      const vec *v = (const vec *)(basis + k * n + first);
      vec sum = {0};
      for (int i = 0; i < length / LANES; i++) sum += weighted[i] * v[i];
      real total = 0;
      EACH(l, LANES) total += sum[l];
      products[k] += total;
    }
  }
}

void mix_basis(int64_t n, const double *factors, real *basis, int last) {
  real rounded[last + 1];
  for (int k = 0; k <= last; k++) rounded[k] = factors[k];
  for (int64_t i = 0; i < n; i += LANES) {
    vec sum = {0};
    for (int k = 0; k <= last; k++) sum += rounded[k] * *(const vec *)(basis + k * n + i);
    *(vec *)(basis + last * n + i) = sum;
  }
}

void add_basis(int64_t n, const double *factors, const real *basis, double *x, int count) {
  EACH_STRIP(first, length, n) for (int k = 0; k < count; k++) {
#pragma omp simd
    for (int64_t i = first; i < first + length; i++) x[i] += factors[k] * basis[k * n + i];
  }
}

void measure(int64_t n, const real *weights, const double *r, double *squares) {
  double plain = 0, weighted = 0;
#pragma omp simd reduction(+ : plain, weighted)
  for (int64_t i = 0; i < n; i++) {
    plain += r[i] * r[i];
    weighted += weights[i] * r[i] * r[i];
  }
  squares[0] = plain;
  squares[1] = weighted;
}

void narrow(int64_t n, const double *a, const double *r, real *out) {
  const double factor = *a;
#pragma omp simd
  for (int64_t i = 0; i < n; i++) out[i] = factor * r[i];
}
