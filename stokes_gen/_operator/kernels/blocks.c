/* Products and factorisations of sparse matrices of blocks. */

enum { SIDE = DIM + 1 };
typedef real quad VECTOR_OF(4);
typedef quad Block[SIDE];

INLINE quad times(const Block A, quad x) {
  quad sum = A[0] * x[0];
  EACH(j, SIDE) if (j) sum += A[j] * x[j];
  return sum;
}

INLINE quad absolute(quad x) {
  EACH(j, 4) x[j] = x[j] < 0 ? -x[j] : x[j];
  return x;
}

void block_residual(const Pattern *A, const real *blocks, const real *b, const real *x, real *out) {
  for (int64_t i = 0; i < A->rows; i++) {
    quad sum = ((const quad *)b)[i];
    for (int64_t k = A->starts[i]; k < A->starts[i + 1]; k++)
      sum -= times(((const Block *)blocks)[k], ((const quad *)x)[A->columns[k]]);
    ((quad *)out)[i] = sum;
  }
}

void multiply_patterns(const Pattern *A, const Pattern *B, const Pattern *C, int scalars_first,
                       const real *scalars, const int32_t *places, int32_t *marks,
                       const real *blocks, real *out) {
  for (int64_t i = 0; i < A->rows; i++) {
    for (int64_t k = C->starts[i]; k < C->starts[i + 1]; k++) {
      marks[C->columns[k]] = places ? places[k] : k;
      EACH(j, SIDE) ((Block *)out)[marks[C->columns[k]]][j] = (quad){0};
    }
    for (int64_t a = A->starts[i]; a < A->starts[i + 1]; a++)
      for (int64_t b = B->starts[A->columns[a]], end = B->starts[A->columns[a] + 1]; b < end; b++) {
        const real factor = scalars[scalars_first ? a : b];
        const quad *from = ((const Block *)blocks)[scalars_first ? b : a];
        quad *to = ((Block *)out)[marks[B->columns[b]]];
        EACH(j, SIDE) to[j] += factor * from[j];
      }
  }
}

/* Gauss-Jordan elimination by columns. The velocities come first, so no pivot is needed. */
INLINE void invert(Block A) {
  Block inverse = {0};
  EACH(j, SIDE) inverse[j][j] = 1;
  EACH(j, SIDE) {
    const real pivot = 1 / A[j][j];
    A[j] *= pivot, inverse[j] *= pivot;
    EACH(k, SIDE) if (k != j) {
      const real factor = A[k][j];
      A[k] -= factor * A[j], inverse[k] -= factor * inverse[j];
    }
  }
  EACH(j, SIDE) A[j] = inverse[j];
}

/* The fill fades away against the wind, down to subnormal numbers, which are slow. */
#ifdef __SSE__
#define FLUSHING_TO_ZERO                                                                           \
  for (unsigned usual = __builtin_ia32_stmxcsr(),                                                  \
                once = (__builtin_ia32_ldmxcsr(usual | 0x8000), 1); \
       once; once = 0, __builtin_ia32_ldmxcsr(usual))
#else
#define FLUSHING_TO_ZERO
#endif

void factorise_blocks(const Factors *factors, const real *blocks, real compensation) {
  const int32_t *starts = factors->pattern->starts, *columns = factors->pattern->columns;
  const int32_t *diagonal = factors->diagonal, *sources = factors->sources;
  int32_t *marks = factors->marks;
  Block *F = (Block *)factors->blocks;
  FLUSHING_TO_ZERO for (int64_t i = 0; i < factors->pattern->rows; i++) {
    for (int64_t k = starts[i]; k < starts[i + 1]; k++) {
      marks[columns[k]] = k;
      EACH(j, SIDE) F[k][j] = sources[k] < 0 ? (quad){0} : ((const Block *)blocks)[sources[k]][j];
    }
    Block dropped = {0};
    quad roots = {0};
    EACH(j, SIDE) roots[j] = __builtin_sqrt(__builtin_fabs(F[diagonal[i]][j][j]));
    for (int64_t k = starts[i]; k < diagonal[i]; k++) {
      const int64_t pivot = diagonal[columns[k]], end = starts[columns[k] + 1];
      Block L;
      EACH(j, SIDE) L[j] = times(F[k], F[pivot][j]);
      EACH(j, SIDE) F[k][j] = L[j];
      for (int64_t m = pivot + 1; m < end; m++) {
        const int64_t at = marks[columns[m]];
        const real *U = (const real *)F[m];
        EACH(j, SIDE) {
          quad column = L[0] * U[4 * j];
          EACH(l, SIDE) if (l) column += L[l] * U[4 * j + l];
          if (at >= 0) F[at][j] -= column;
          else dropped[j] += absolute(column);
        }
      }
    }
    /* Without this, incomplete factors of a strong convection are unstable. */
    EACH(c, SIDE) EACH(j, SIDE)
      F[diagonal[i]][c][c] += compensation * dropped[j][c] * (roots[c] / roots[j]);
    invert(F[diagonal[i]]);
    for (int64_t k = starts[i]; k < starts[i + 1]; k++) marks[columns[k]] = -1;
  }
}

/* Each sweep skips half of every row, which defeats the processor's own prefetching. So it asks for
 * the same half of the row that comes so many later. */
enum { AHEAD = 3 };

void solve_blocks(const Factors *factors, const real *b, real *x) {
  const int32_t *starts = factors->pattern->starts, *columns = factors->pattern->columns;
  const int32_t *diagonal = factors->diagonal, *order = factors->order;
  const Block *F = (const Block *)factors->blocks;
  const int64_t rows = factors->pattern->rows;
  quad *work = (quad *)factors->work;
  FLUSHING_TO_ZERO {
    for (int64_t i = 0; i < rows; i++) {
      const int64_t ahead = starts[i + AHEAD < rows ? i + AHEAD : rows] - starts[i];
      quad sum = ((const quad *)b)[order[i]];
      for (int64_t k = starts[i]; k < diagonal[i]; k++) {
        __builtin_prefetch(F + k + ahead);
        sum -= times(F[k], work[columns[k]]);
      }
      work[i] = sum;
    }
    for (int64_t i = rows - 1; i >= 0; i--) {
      const int64_t behind = starts[i + 1] - starts[i + 1 > AHEAD ? i + 1 - AHEAD : 0];
      quad sum = work[i];
      for (int64_t k = starts[i + 1] - 1; k > diagonal[i]; k--) {
        __builtin_prefetch(F + k - behind);
        sum -= times(F[k], work[columns[k]]);
      }
      ((quad *)x)[order[i]] = work[i] = times(F[diagonal[i]], sum);
    }
  }
}
