/* The coarse problem under a wind, and sparse matrices of blocks. cffi reads this file too.
 *
 * A node takes four reals: its velocity, its pressure, and in 2D a zero. A block couples two nodes.
 * It is stored by columns: DIM + 1 of them, each like a node. */

typedef struct {
  int64_t count;
  const int32_t *nodes;  /* [count][DIM + 1] */
  const int32_t *places; /* [count][DIM + 1][DIM + 1]: the block of each pair of nodes */
  const real *slopes;    /* [count][DIM + 1][DIM]: the gradients of the basis */
  const real *volumes, *drags;
  const real *viscosities, *resistances; /* multiply the viscosity, and add to the inertia */
  const real *tangents; /* [count][DIM][DIM][DIM][DIM]: stress from gradient, over mu; or NULL */
} Simplices;

/* Compressed rows. The values belong to the caller. */
typedef struct {
  int64_t rows;
  const int32_t *starts, *columns;
} Pattern;

/* blocks += the matrix at a flow. */
void assemble_blocks(const Simplices *cells, const Oseen *c, const real *flow, real *blocks);

/* out += the stabilisation in the nonlinear equations of a flow. */
void add_stabilisation(const Simplices *cells, const Oseen *c, const real *force, const real *flow,
                       real *out);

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
