/* What the code that forms/source.py prints is made of. SIMD lanes are cells. */

#define EACH_BATCH(s) for (int64_t batch = 0; batch < s->cells->batches; batch++)
#define NODES(s)                                                                                   \
  const int32_t *u_nodes = s->cells->u_nodes + batch * NU * LANES;                                 \
  const int32_t *p_nodes = s->cells->p_nodes + batch * NP * LANES

#define EACH_POINT(s, k)                                                                           \
  for (int64_t point = 0, points = s->rules[k]->points; point < points; point++)
#define TABLES(s, k)                                                                               \
  const real weight = s->rules[k]->weights[point];                                                 \
  const real *phi = s->rules[k]->u_table + point * ROWS * NU;                                      \
  const real *psi = s->rules[k]->p_table + point * ROWS * NP;                                      \
  const real *linear = s->rules[k]->linear_table + point * ROWS * CORNERS;                         \
  const vec *geometry = geometry_at(s->cells, batch, point)

/* All nodes but the first; unrolled, if the element is at most quadratic. */
#define EACH_OTHER(n, nodes) _Pragma("GCC unroll 9") for (int n = 1; n < nodes; n++)

#define BEND(s, k)                                                                                 \
  (s->bends ? ((const vec *)s->bends)[(batch * points + point) * MEASURE * CORNERS / 2 + k]        \
            : (vec){0})

/* A field's values on a batch: those at the first node, then the others less those. */
#define DIFFERENCES(f, nodes, components)                                                          \
  for (int n = 1; n < nodes; n++) EACH(i, components) f[n][i] -= f[0][i]
#define GATHER_VECTOR(f, x)                                                                        \
  vec f[NU][WIDTH];                                                                                \
  gather_velocity(x, u_nodes, f);                                                                  \
  DIFFERENCES(f, NU, DIM)
#define GATHER_PRESSURE(f, x)                                                                      \
  vec f[NP][1];                                                                                    \
  gather_pressure(x, p_nodes, f[0]);                                                               \
  DIFFERENCES(f, NP, 1)
#define GATHER_SCALAR(f, x)                                                                        \
  vec f[NU][1];                                                                                    \
  for (int n = 0; n < NU; n++) f[n][0] = at_nodes(x, u_nodes + n * LANES);                         \
  DIFFERENCES(f, NU, 1)

#define SCATTER_VECTOR(f, y) scatter_velocity(f, u_nodes, y)
#define SCATTER_PRESSURE(f, y) scatter_pressure(f[0], p_nodes, y)
#define SCATTER_SCALAR(f, y)                                                                       \
  IN_MEMORY(f);                                                                                    \
  for (int n = 0; n < NU * LANES; n++) y[(uint32_t)u_nodes[n] / WIDTH] += ((const real *)f)[n]

/* A scalar has one entry at each node, where the indices count a velocity's. */
#define AT_NODE(lane) x[(uint32_t)at[lane] / WIDTH]
INLINE vec at_nodes(const real *x, const int32_t *at) { return (vec){FOR_LANES(AT_NODE)}; }

INLINE vec root_of(vec x) {
  EACH(l, LANES) x[l] = sizeof(real) == 4 ? __builtin_sqrtf(x[l]) : __builtin_sqrt(x[l]);
  return x;
}

INLINE vec cube_root_of(vec x) {
  EACH(l, LANES) x[l] = __builtin_cbrt(x[l]);
  return x;
}

/* Far below zero the library takes a slow path, to report an underflow. */
INLINE vec exponential_of(vec x) {
  EACH(l, LANES) x[l] = x[l] < -80 ? 0 : __builtin_exp(x[l]);
  return x;
}

INLINE vec positive(vec x) { return (vec)((x > 0) & (mask)((vec){0} + 1)); }

/* Add each lane's blocks, of `size` reals, to the matrix. */
INLINE void scatter_blocks(const Sweep *s, int64_t batch, int pairs, int size, const vec *blocks) {
  IN_MEMORY(blocks);
  for (int l = 0; l < LANES; l++) {
    const int32_t *places = s->places + (int64_t)s->numbering[batch * LANES + l] * pairs;
    for (int pair = 0; pair < pairs; pair++) {
      real *block = s->matrix + (int64_t)places[pair] * size;
      EACH(k, size) block[k] += ((const real *)blocks)[(pair * size + k) * LANES + l];
    }
  }
}
