/* What the set-up's loops share. */

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, n) for (int64_t i = 0, end_##i = (n); i < end_##i; i++)
#define EACH(i, n) _Pragma("GCC unroll 4") for (int i = 0; i < (n); i++)

/* Sort a short list, which is often nearly in order. */
INLINE void sort(int32_t *list, int64_t count) {
  for (int64_t i = 1, j; i < count; i++) {
    const int32_t value = list[i];
    for (j = i; j && list[j - 1] > value; j--) list[j] = list[j - 1];
    list[j] = value;
  }
}

INLINE void store(int bytes, char *reals, int64_t at, double value) {
  if (bytes == 4) ((float *)reals)[at] = value;
  else ((double *)reals)[at] = value;
}
