/* The kernels' interface. cffi reads this file too, so it holds declarations only.
 *
 * `real` is float or double. A velocity stores WIDTH reals for each node: its DIM components, and
 * in 3D a zero. An index of a velocity node is that of its first entry, except in `project`.
 * A swirling velocity has DIM = 3 on cells of CELL_DIM = 2; otherwise the two are the same.
 * A batch is LANES cells; arrays over cells keep the lane as their last index.
 */

/* Which blocks of K = [[A, -B^T], [B, 0]] a sweep applies. */
enum { BLOCK_A = 1, BLOCK_GRADIENT = 2, BLOCK_DIVERGENCE = 4 };

typedef struct {
  int64_t batches;
  const int32_t *u_nodes; /* [batch][NU][LANES] */
  const int32_t *p_nodes; /* [batch][NP][LANES] */
  int64_t points;         /* geometry points in a cell: 1 if it is straight */
  /* [batch][points][GEOMETRY][LANES]: J^-1 by rows, then |det J|. If REVOLVED, that has the weight
   * 2 pi y, and 1/y and the wavenumber over y follow. No cell then counts as straight. */
  const real *geometry;
} Cells;

/* How the values that leave the chains reach their nodes. A bundle writes them to a ring, in the
 * order in which they leave. A slice of BUNDLE nodes sums its terms once all of them are there. */
typedef struct {
  real *ring;                 /* BUNDLE nodes of zeros, then [kept][rows][BUNDLE] nodes */
  int64_t kept;               /* the bundles in the ring */
  const int64_t *settled;     /* [bundles + 2]: the slices that are complete before a bundle */
  const int64_t *starts;      /* [slices + 1] */
  const int32_t *sources;     /* [starts[slices]][BUNDLE]: indices into the ring */
  const int64_t *late_starts; /* [bundles + 1] */
  const int32_t *late;        /* for nodes in no slice: a place in the bundle, then an index */
} Collection;

/* Straight cells, in bundles of BUNDLE chains of LINKS cells. A cell shares a facet with the one
 * before it, and takes those nodes from it. The rows of nodes that enter a chain are the first
 * facet's, then each cell's others; those that leave are each cell's, then the last facet's. */
typedef struct {
  int64_t bundles;
  const int32_t *u_entering, *p_entering, *p_leaving; /* [bundle][rows][BUNDLE] */
  const uint16_t *turns; /* [bundle][LINKS][DIM]: a bit for each chain that leaves by this facet */
  const real *geometry;  /* [bundle][LINKS][DIM*DIM + 1][BUNDLE] */
  const Collection *collection;
  int64_t lead; /* how many entries the velocities that enter run ahead of those that are settled */
  /* With fields of coefficients, each cell's matrices; see varying.h. The second may be NULL. */
  const real *viscosities; /* [bundle][LINKS][NP*NP][BUNDLE] */
  const real *resistances; /* [bundle][LINKS][NU*(NU + 1)/2][BUNDLE] */
} Chains;

typedef struct {
  int64_t points;
  const real *weights; /* [points] */
  const real *u_basis; /* [points][1 + CELL_DIM][NU]: values, then reference derivatives */
  const real *p_basis; /* [points][NP] */
  int64_t count;       /* the values of coefficients at each point of the cells that it is used on */
  const real *values;  /* [batch][points][count][LANES] */
} Rule;

/* A u = inertia M u + viscosity (E u if SYMMETRIC, or L u) */
typedef struct {
  real inertia, viscosity;
} Weights;

/* A rule with the tables of forms/point.py, each as [point][row][node]. */
typedef struct {
  int64_t points;
  const real *weights, *u_table, *p_table, *linear_table;
} Quadrature;

/* What a kernel that forms/source.py has printed works on. Its Source names the parts. */
typedef struct {
  const Cells *cells;
  const Quadrature *rules[2];
  const double *numbers;
  real *const *arrays;
  const real *bends; /* [batch][point][CELL_DIM][pair of axes][LANES]; NULL for straight cells */
  /* For a matrix: */
  const int32_t *numbering; /* [batch][LANES]: the cells' own numbers */
  const int32_t *places;    /* [cell][row node][column node]: a block */
  real *matrix;
} Sweep;

/* What becomes of a finished entry y of a product, before y is cleared for the next one:
 *   STORE  out = a rhs + b y, or 0 where the weight is 0; the weights may be NULL
 *   START  the same, and guess = omega weights out
 *   RELAX  out += omega weights (rhs - y)
 *   KEEP   out += y */
enum { STORE, START, RELAX, KEEP };
typedef struct {
  int kind;
  const real *weights, *rhs;
  real *out;
  real a, b, omega;
  real *guess;
} Update;

/* Sliced ELLPACK: each LANES rows are padded to one length and stored by column.
 *
 * SCALARS and BLOCKS have an index for each entry. An entry is one number for all components, or a
 * DIM x DIM block.
 *
 * WINDOWS has one index for a column. Its entries multiply some of the LANES nodes that start
 * there. The lowest bits of an entry tell the lane that `unzip` gives its node. */
enum { SCALARS, BLOCKS, WINDOWS };
typedef struct {
  int format;
  int width; /* of the vectors' nodes: 1 or WIDTH */
  int64_t slices;
  const int64_t *starts;  /* [slices + 1] */
  const int32_t *indices; /* [starts[slices]][LANES or 1] */
  const real *values;     /* [starts[slices]][1 or DIM*DIM][LANES] */
} Sparse;

/* Compressed rows. */
typedef struct {
  const int32_t *starts, *columns;
  const real *values;
} Rows;

/* y += K x over straight cells; the pressure starts at entry `offset` of both. Nodes in slices
 * never reach y: `update` takes each as soon as it is complete, and may overwrite it in x. */
void sweep_straight(const Chains *chains, int blocks, const Weights *c, int64_t offset,
                    const real *x, real *y, const Update *update);

/* y += K x by quadrature, for curved cells. */
void sweep_curved(const Cells *cells, const Rule *rule, int blocks, const Weights *c,
                  int64_t offset, const real *x, real *y);

/* Add a form's rows or entries. Each form has a library of its own with this one function. */
void sweep_form(const Sweep *s);

/* Update the entries from `begin` to before `end`. */
void finish(const Update *update, int64_t begin, int64_t end, real *y);

/* out = a u + b v + c M x, in whole slices. u and v may be NULL, or out; x may not be out. */
void multiply_sparse(const Sparse *M, real a, const real *u, real b, const real *v, real c,
                     const real *x, real *out);

/* y[rows] += M x. */
void add_rows(int64_t count, const int32_t *rows, const Rows *M, const real *x, real *y);

/* x[rows] += omega (L D L^T)^-1 (rhs - y)[rows], then y[rows] = rhs[rows]. L has a unit diagonal
 * that is not stored. `lanes` is 1 or LANES: so many independent systems share L's pattern, and
 * every entry of `rows`, L, `inverse_D` and `work` has one number for each. */
void relax_lines(int lanes, int64_t count, const int32_t *rows, const Rows *L, const real *inverse_D,
                 real omega, const real *rhs, real *y, real *x, real *work);

/* Multiply some nodes of u by their DIM x DIM projectors. */
void project(int64_t count, const int32_t *nodes, const real *projectors, real *u);

/* The rest take n to be a multiple of LANES, and a basis whose vectors lie n reals apart. */

/* products[k] = sum of weights basis[k] basis[last], for k = 0 .. last. */
void dot_basis(int64_t n, const real *weights, const real *basis, double *products, int last);

/* basis[into] = sum of factors[k] basis[k], for k = 0 .. last. */
void mix_basis(int64_t n, const double *factors, real *basis, int last, int into);

/* x += sum of factors[k] basis[k], for k < count, in double precision. */
void add_basis(int64_t n, const double *factors, const real *basis, double *x, int count);

/* squares = the sums of r^2 and of weights r^2. */
void measure(int64_t n, const real *weights, const double *r, double *squares);

/* out = a r, rounded. */
void narrow(int64_t n, const double *a, const double *r, real *out);
