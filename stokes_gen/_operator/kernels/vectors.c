/* Passes over whole vectors, each fused so that it reads its operands once. */

/* Update one register of entries, from entry i on. */
INLINE void consume(int kind, const Update *u, int64_t i, vec y) {
#define AT(array) (*(vec *)(u->array + i))
  if (kind == KEEP) AT(out) += y;
  else if (kind == RELAX) AT(out) += u->omega * AT(weights) * (AT(rhs) - y);
  else if (kind == STORE && !u->weights) AT(out) = u->a * AT(rhs) + u->b * y;
  else {
    vec weights = AT(weights), sum = u->a * AT(rhs) + u->b * y;
    AT(out) = (vec)((mask)sum & (weights != 0));
    if (kind == START) AT(guess) = u->omega * weights * sum;
  }
}

void finish(const Update *update, int64_t begin, int64_t end, real *y) {
  const Update local = *update;
  for (int64_t i = begin; i < end; i += LANES) {
    consume(local.kind, &local, i, *(vec *)(y + i));
    *(vec *)(y + i) = (vec){0};
  }
}

void project(int64_t count, const int32_t *nodes, const real *projectors, real *u) {
  for (int64_t k = 0; k < count; k++, projectors += DIM * DIM) {
    real *at = u + (int64_t)nodes[k] * WIDTH, kept[DIM] = {0};
    EACH(i, DIM) EACH(j, DIM) kept[i] += projectors[i * DIM + j] * at[j];
    EACH(i, DIM) at[i] = kept[i];
  }
}

/* The basis goes by in strips that stay in the cache, a group of vectors at a time. Sums within a
 * strip are short enough for single precision; the strips add up in double. */
enum { STRIP = 8192, GROUP = 6 };
#define EACH_STRIP(first, length, n)                                                               \
  for (int64_t first = 0, length; (length = (n)-first < STRIP ? (n)-first : STRIP) > 0;            \
       first += length)

/* Add the products of `count` vectors with the weighted newest one. */
INLINE void dot_strip(int count, int64_t n, int64_t length, const real *weights, const real *newest,
                      const real *basis, double *products) {
  vec sums[GROUP] = {0};
  for (int64_t i = 0; i < length; i += LANES) {
    vec weighted = *(const vec *)(weights + i) * *(const vec *)(newest + i);
    EACH(k, count) {
      __builtin_prefetch(basis + k * n + i + 256);
      sums[k] += weighted * *(const vec *)(basis + k * n + i);
    }
  }
  EACH(k, count) {
    real total = 0;
    EACH(l, LANES) total += sums[k][l];
    products[k] += total;
  }
}

void dot_basis(int64_t n, const real *weights, const real *basis, double *products, int last) {
  for (int k = 0; k <= last; k++) products[k] = 0;
  EACH_STRIP(first, length, n) for (int k = 0; k <= last; k += GROUP) {
    const real *newest = basis + last * n + first, *some = basis + k * n + first;
    int left = last + 1 - k < GROUP ? last + 1 - k : GROUP;
    EACH(count, GROUP + 1) if (count && count == left)
      dot_strip(count, n, length, weights + first, newest, some, products + k);
  }
}

void mix_basis(int64_t n, const double *factors, real *basis, int last, int into) {
  real rounded[last + 1];
  for (int k = 0; k <= last; k++) rounded[k] = factors[k];
  for (int64_t i = 0; i < n; i += LANES) {
    vec sum = {0};
    for (int k = 0; k <= last; k++) sum += rounded[k] * *(const vec *)(basis + k * n + i);
    *(vec *)(basis + into * n + i) = sum;
  }
}

void add_basis(int64_t n, const double *factors, const real *basis, double *x, int count) {
  for (int64_t i = 0; i < n; i += LANES) {
    double sum[LANES] = {0};
    for (int k = 0; k < count; k++) {
      __builtin_prefetch(basis + k * n + i + 256);
#pragma omp simd
      for (int l = 0; l < LANES; l++) sum[l] += factors[k] * basis[k * n + i + l];
    }
#pragma omp simd
    for (int l = 0; l < LANES; l++) x[i + l] += sum[l];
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
