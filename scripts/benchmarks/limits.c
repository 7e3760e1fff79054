/* The host's two limits: memory bandwidth, and multiply-adds in single precision. */

typedef float vec __attribute__((vector_size(VECTOR_BYTES)));

/* a += s b, which reads 8 bytes and writes 4 for each of n entries. */
void stream(long n, float s, const float *b, float *a) {
  for (long i = 0; i < n / (VECTOR_BYTES / 4); i++) ((vec *)a)[i] += s * ((const vec *)b)[i];
}

/* Runs enough independent chains to hide their latency, and returns the operations done. */
double multiply_add(long n, float s, float *out) {
  enum { CHAINS = 12 };
  vec x[CHAINS], sum = {0};
  _Pragma("GCC unroll 12") for (int k = 0; k < CHAINS; k++) x[k] = sum + (float)k;
  for (long i = 0; i < n; i++)
    _Pragma("GCC unroll 12") for (int k = 0; k < CHAINS; k++) x[k] = x[k] * s + s;
  _Pragma("GCC unroll 12") for (int k = 0; k < CHAINS; k++) sum += x[k];
  *(vec *)out = sum;
  return 2.0 * n * CHAINS * (VECTOR_BYTES / 4);
}
