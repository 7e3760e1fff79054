/* Vector types, and the moves between a node's components and a batch's lanes. */

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 32")
#define EACH(i, n) UNROLLED for (int i = 0; i < (n); i++)

#define VECTOR_OF(n) __attribute__((vector_size((n) * sizeof(real)), aligned(sizeof(real)), may_alias))
typedef real vec VECTOR_OF(LANES);
typedef real node VECTOR_OF(WIDTH);

#ifdef __clang__
#define SHUFFLE(a, b, order) __builtin_shufflevector(a, b, order)
#else
typedef lane_index lane_order VECTOR_OF(LANES);
#define SHUFFLE(a, b, order) __builtin_shuffle(a, b, (lane_order){order})
#endif

/* sum += factor x. Tables are constants, so once loops are unrolled their zeros cost nothing.
 * Sums start at -0, the one value whose addition the compiler may drop. */
#define NOTHING (-(vec){0})
#define ADD(sum, factor, x)                                                                        \
  if ((factor) != 0) (sum) += (factor) * (x)

/* Load the nodes of all lanes side by side. */
INLINE void fetch(const real *u, const int32_t *nodes, vec packed[WIDTH]) {
  EACH(l, LANES) ((node *)packed)[l] = ((const node *)u)[nodes[l]];
}

/* Add them back. Lanes may share a node, so they go one at a time. */
INLINE void deposit(const vec packed[WIDTH], const int32_t *nodes, real *u) {
  EACH(l, LANES) ((node *)u)[nodes[l]] += ((const node *)packed)[l];
}

/* From nodes side by side to one vector for each component. */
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

/* The inverse of `unzip`; the component that pads a 3D node becomes zero. */
INLINE void zip(vec v[WIDTH]) {
  if (WIDTH > DIM) v[WIDTH - 1] = (vec){0};
  EACH(round, WIDTH / 2) {
    vec t[WIDTH];
    EACH(k, WIDTH / 2) {
      t[2 * k] = SHUFFLE(v[k], v[WIDTH / 2 + k], LOW_LANES);
      t[2 * k + 1] = SHUFFLE(v[k], v[WIDTH / 2 + k], HIGH_LANES);
    }
    EACH(k, WIDTH) v[k] = t[k];
  }
}

/* Makes the compiler keep an array in memory, which is cheaper than extracting lanes. */
#define IN_MEMORY(array) __asm__("" : : "r"(array) : "memory")

INLINE void gather_velocity(const real *u, const int32_t *nodes, vec local[NU][WIDTH]) {
  for (int i = 0; i < NU; i++) fetch(u, nodes + i * LANES, local[i]);
  IN_MEMORY(local);
  EACH(i, NU) unzip(local[i]);
}

INLINE void scatter_velocity(vec local[NU][WIDTH], const int32_t *nodes, real *u) {
  EACH(i, NU) zip(local[i]);
  IN_MEMORY(local);
  for (int i = 0; i < NU; i++) deposit(local[i], nodes + i * LANES, u);
}

INLINE void gather_pressure(const real *p, const int32_t *nodes, vec local[NP]) {
  for (int k = 0; k < NP; k++) EACH(l, LANES) local[k][l] = p[nodes[k * LANES + l]];
}

INLINE void scatter_pressure(const vec local[NP], const int32_t *nodes, real *p) {
  IN_MEMORY(local);
  for (int k = 0; k < NP; k++) EACH(l, LANES) p[nodes[k * LANES + l]] += local[k][l];
}
