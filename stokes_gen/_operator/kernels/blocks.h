/* Sparse matrices of blocks, for the coarse level of an Oseen operator. cffi reads this file too.
 *
 * A node takes four reals: its velocity, its pressure, and in 2D a zero. A block couples two nodes.
 * It is stored by columns: DIM + 1 of them, each like a node. */

/* Compressed rows. The values belong to the caller. */
typedef struct {
  int64_t rows;
  const int32_t *starts, *columns;
} Pattern;

/* out = b - A x. */
void block_residual(const Pattern *A, const real *blocks, const real *b, const real *x, real *out);

/* out = A B, where one factor has scalars and the other blocks. Entry k of the product C goes to
 * block places[k], or to k if that is NULL. `marks` has room for each column of C. */
void multiply_patterns(const Pattern *A, const Pattern *B, const Pattern *C, int scalars_first,
                       const real *scalars, const int32_t *places, int32_t *marks,
                       const real *blocks, real *out);

/* LU factors without pivoting, on a pattern with sorted columns. What falls outside it is dropped,
 * and `compensation` times its size is added to the diagonal. */
typedef struct {
  const Pattern *pattern;
  const int32_t *diagonal; /* [rows]: where each row has it */
  const int32_t *order;    /* [rows]: the node of each row */
  const int32_t *sources;  /* for each entry, the matrix's block, or -1 */
  int32_t *marks;          /* [rows], all -1 between calls */
  real *blocks, *work;     /* the factors, with inverted diagonals; a vector */
} Factors;

void factorise_blocks(const Factors *factors, const real *blocks, real compensation);

/* x = (LU)^-1 b. */
void solve_blocks(const Factors *factors, const real *b, real *x);
