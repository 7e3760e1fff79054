/* Vector types, and the moves between a node's components and a batch's lanes. */

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 32")
#define EACH(i, n) UNROLLED for (int i = 0; i < (n); i++)

/* GCC takes half a second to read immintrin.h, which is longer than a small library takes to
 * compile. So the few intrinsics in use are defined here, by the built-ins that its header calls. */
#if defined __AVX__ && (defined __clang__ || defined __INTEL_COMPILER || defined __NVCOMPILER)
#include <immintrin.h>
#elif defined __AVX__
typedef float __m128 __attribute__((vector_size(16), may_alias));
typedef float __m128_u __attribute__((vector_size(16), may_alias, aligned(1)));
typedef float __m256 __attribute__((vector_size(32), may_alias));
INLINE __m128 _mm_loadu_ps(const float *from) { return *(const __m128_u *)from; }
INLINE __m256 _mm256_loadu2_m128(const float *high, const float *low) {
  return __builtin_ia32_vinsertf128_ps256(__builtin_ia32_ps256_ps(_mm_loadu_ps(low)),
                                          _mm_loadu_ps(high), 1);
}
#ifdef __AVX512F__
typedef float __m512 __attribute__((vector_size(64), may_alias));
typedef double __m512d __attribute__((vector_size(64), may_alias));
INLINE __m512 _mm512_mask_blend_ps(uint16_t bits, __m512 no, __m512 yes) {
  return __builtin_ia32_blendmps_512_mask(no, yes, bits);
}
INLINE __m512d _mm512_mask_blend_pd(uint8_t bits, __m512d no, __m512d yes) {
  return __builtin_ia32_blendmpd_512_mask(no, yes, bits);
}
#define _mm512_castps128_ps512 __builtin_ia32_ps512_ps
#define _mm512_insertf32x4(v, four, place) __builtin_ia32_insertf32x4_mask(v, four, place, v, -1)
#endif
#endif

#define VECTOR_OF(n) \
  __attribute__((vector_size((n) * sizeof(real)), aligned(sizeof(real)), may_alias))
typedef real vec VECTOR_OF(LANES);
typedef real node VECTOR_OF(WIDTH);
typedef lane_index mask VECTOR_OF(LANES);

/* Take `yes` in the lanes whose bits are set, and `no` in the others. */
INLINE vec choose(int bits, vec yes, vec no) {
#ifdef __AVX512F__
  if (sizeof(real) == 4) return (vec)_mm512_mask_blend_ps(bits, (__m512)no, (__m512)yes);
  return (vec)_mm512_mask_blend_pd(bits, (__m512d)no, (__m512d)yes);
#else
#define BIT_OF(lane) 1 << lane
  const mask where = (bits & (mask){FOR_LANES(BIT_OF)}) != 0;
  return (vec)(((mask)yes & where) | ((mask)no & ~where));
#endif
}

/* Ask for a few cache lines that are needed soon. */
#define PREFETCH(from, bytes)                                                                      \
  EACH(line, ((bytes) + 63) / 64) __builtin_prefetch((const char *)(from) + 64 * line)

#ifdef __clang__
#define SHUFFLE(a, b, order) __builtin_shufflevector(a, b, order)
#else
#define SHUFFLE(a, b, order) __builtin_shuffle(a, b, (mask){order})
#endif

/* Take lanes of v by their numbers modulo LANES. */
INLINE vec pick(vec v, mask lanes) {
#ifdef __clang__
#define PICKED(lane) v[lanes[lane] & (LANES - 1)]
  return (vec){FOR_LANES(PICKED)};
#else
  return __builtin_shuffle(v, lanes);
#endif
}

/* sum += factor x. Tables are constants, so once loops are unrolled their zeros cost nothing.
 * Sums start at -0, the one value whose addition the compiler may drop. */
#define NOTHING (-(vec){0})
#define ADD(sum, factor, x)                                                                        \
  if ((factor) != 0) (sum) += (factor) * (x)

#define SCALAR_OF(lane) x[at[lane]]
INLINE vec fetch_scalars(const real *x, const int32_t *at) { return (vec){FOR_LANES(SCALAR_OF)}; }

/* Load the nodes of all lanes side by side. They are put together in registers, because a wide
 * load would have to wait for narrow stores. Doubles serve as words of eight bytes.
 * The registers take `run` words in turns. */
typedef double word __attribute__((aligned(4), may_alias));
typedef double words VECTOR_OF(LANES);
enum { NODE_WORDS = sizeof(node) / sizeof(word), VEC_WORDS = sizeof(vec) / sizeof(word) };
#define PLACE_OF(w) ((w / run * WIDTH + k) * run + w % run)
#define WORD_OF(w) ((const word *)(u + at[PLACE_OF(w) / NODE_WORDS]))[PLACE_OF(w) % NODE_WORDS]

INLINE void fetch(int run, const real *u, const int32_t *at, vec packed[WIDTH]) {
  EACH(k, WIDTH) packed[k] = (vec)(words){FOR_WORDS(WORD_OF)};
#ifdef __AVX512F__ /* compilers do not find these wider moves */
  if (sizeof(node) == 16) EACH(k, WIDTH) {
    const int32_t *four = at + 4 * k;
    __m512 v = _mm512_castps128_ps512(_mm_loadu_ps((const float *)(u + four[0])));
    v = _mm512_insertf32x4(v, _mm_loadu_ps((const float *)(u + four[1])), 1);
    v = _mm512_insertf32x4(v, _mm_loadu_ps((const float *)(u + four[2])), 2);
    packed[k] = (vec)_mm512_insertf32x4(v, _mm_loadu_ps((const float *)(u + four[3])), 3);
  }
#elif defined __AVX__
  if (sizeof(node) >= 16) EACH(k, WIDTH) {
#define HALF_OF(w) (const float *)&WORD_OF(w)
    packed[k] = (vec)_mm256_loadu2_m128(HALF_OF(2), HALF_OF(0));
  }
#endif
}

/* Add them back. Lanes may share a node, so they go one at a time. */
INLINE void deposit(const vec packed[WIDTH], const int32_t *at, real *u) {
  EACH(l, LANES) *(node *)(u + at[l]) += ((const node *)packed)[l];
}

/* From nodes side by side to one vector for each component. Shuffles are cheap only within a
 * segment of a register, so each segment keeps its own nodes. */
INLINE void unzip(vec v[WIDTH]) {
  EACH(round, WIDTH / 2) {
    vec t[WIDTH];
    EACH(k, WIDTH / 2) {
      t[k] = SHUFFLE(v[2 * k], v[2 * k + 1], EVEN_LANES);
      t[WIDTH / 2 + k] = SHUFFLE(v[2 * k], v[2 * k + 1], ODD_LANES);
    }
    EACH(k, WIDTH) v[k] = t[k];
  }
}

/* Load the nodes of all lanes as one vector for each component. */
INLINE void fetch_components(const real *u, const int32_t *at, vec v[WIDTH]) {
  fetch(SEGMENT * sizeof(real) / sizeof(word), u, at, v);
  unzip(v);
}

/* From those to the lanes' nodes side by side; the component that pads a 3D node becomes zero. */
INLINE void zip(vec v[WIDTH]) {
  vec t[WIDTH];
  if (WIDTH > DIM) v[WIDTH - 1] = (vec){0};
  EACH(round, WIDTH / 2) {
    EACH(k, WIDTH / 2) {
      t[2 * k] = SHUFFLE(v[k], v[WIDTH / 2 + k], LOW_LANES);
      t[2 * k + 1] = SHUFFLE(v[k], v[WIDTH / 2 + k], HIGH_LANES);
    }
    EACH(k, WIDTH) v[k] = t[k];
  }
#define FIRST_SEGMENTS(lane) lane % SEGMENT + lane / SEGMENT * LANES
#define SECOND_SEGMENTS(lane) FIRST_SEGMENTS(lane) + SEGMENT
#if SEGMENT < LANES
  EACH(k, WIDTH / 2) {
    v[k] = SHUFFLE(t[2 * k], t[2 * k + 1], FOR_LANES(FIRST_SEGMENTS));
    v[WIDTH / 2 + k] = SHUFFLE(t[2 * k], t[2 * k + 1], FOR_LANES(SECOND_SEGMENTS));
  }
#endif
}

/* Makes the compiler keep an array in memory, which is cheaper than extracting lanes. */
#define IN_MEMORY(array) __asm__("" : : "r"(array) : "memory")

INLINE void gather_velocity(const real *u, const int32_t *nodes, vec local[NU][WIDTH]) {
  for (int i = 0; i < NU; i++) fetch_components(u, nodes + i * LANES, local[i]);
}

INLINE void scatter_velocity(vec local[NU][WIDTH], const int32_t *nodes, real *u) {
  EACH(i, NU) zip(local[i]);
  IN_MEMORY(local);
  for (int i = 0; i < NU; i++) deposit(local[i], nodes + i * LANES, u);
}

INLINE void gather_pressure(const real *p, const int32_t *nodes, vec local[NP]) {
  for (int k = 0; k < NP; k++) local[k] = fetch_scalars(p, nodes + k * LANES);
}

INLINE void scatter_pressure(const vec local[NP], const int32_t *nodes, real *p) {
  IN_MEMORY(local);
  for (int k = 0; k < NP; k++) EACH(l, LANES) p[nodes[k * LANES + l]] += local[k][l];
}
