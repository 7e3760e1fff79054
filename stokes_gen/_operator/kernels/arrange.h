/* The loops of the set-up, which NumPy cannot do or does slowly. They serve every element and both
 * precisions. cffi reads this file too.
 *
 * A cell has `sides` vertices. The cells of a set are rows of a larger table, whose numbers are
 * `cells`. Its J^-1 is [d][d][count], and compressed rows are `starts` and `columns`.
 */

/* ---- cellwise.c ---- */

/* Sort the numbers below `count` by their keys, of which there are `range`, and keep ties in order.
 *   starts  [range + 2], zero on entry: receives where each key starts */
void sort_by(int64_t count, const int32_t *keys, int64_t range, int32_t *starts, int32_t *order);

/* Compute J^-1 and |det J| from the vertices, which are the first of `m` nodes. x is [node][3]. */
void invert_cells(int d, int64_t count, const int32_t *cells, int m, const int32_t *nodes,
                  const double *x, double *inverse, double *determinant);

/* ratios[cell] = the longest edge over the least height. */
void find_aspects(int d, int64_t count, const int32_t *cells, int m, const int32_t *nodes,
                  const double *x, const double *inverse, float *ratios);

/* Find the sorted pattern of a matrix to which each cell adds an m x n block.
 *   firsts, uses  from sort_by on the table of the rows' nodes
 *   nodes         the table of the columns' nodes
 *   marks         one for each column, zero on entry
 *   columns       has room for all the cells' entries, and one more
 *   places        [cell][m][n]: receives each entry's place, unless it is NULL */
void find_pattern(int64_t rows, int m, const int32_t *firsts, const int32_t *uses, int n,
                  const int32_t *nodes, int32_t *marks, int32_t *starts, int32_t *columns,
                  int32_t *places);

/* out[keys[i]] = i. Of equal keys, the last wins. */
void invert_keys(int64_t count, const int32_t *keys, int32_t *out);

/* out[places[cells[c]][k]] += local[c][k], for k < m. */
void add_cells(int64_t count, const int32_t *cells, int m, const int32_t *places,
               const double *local, double *out);

/* out[i] = u[i] . G[i] u[i], for vectors of d components. */
void quadratic_forms(int d, int64_t count, const double *G, const double *u, double *out);

/* Make the sorted rows that interpolate from the vertices to the first `rows` nodes.
 *   uses     [rows]: a place of each node in the cells' table, which has m in a row
 *   weights  [m][sides]: the barycentric coordinates */
void interpolate_rows(int64_t rows, const int32_t *uses, int m, int sides, const int32_t *vertices,
                      const double *weights, int32_t *starts, int32_t *columns, double *values);

/* Copy nodes of `count` numbers, `bytes` each, from a dense array to their `places` in one whose nodes
 * are `width` numbers apart; or if `back`, the other way. */
void permute(int64_t nodes, const int32_t *places, int count, int width, int bytes, int back,
             char *dense, char *spread);

/* ---- linking.c ----
 * A slot is a place in [bundle][LINKS][BUNDLE]. An order of a cell's vertices is coded with two
 * bits for each. */

/* neighbours[c][k] = the c of the cell across facet k, or -1. `seen` is [facets], zero on entry. */
void find_neighbours(int64_t count, const int32_t *cells, int sides, const int32_t *facets,
                     int32_t *seen, int32_t *neighbours);

/* Cover the cells with chains of neighbours, in about their own order. Return how many bundles.
 *   used    [count], zero on entry
 *   chains  [count + BUNDLE][LINKS]: receives them, filled up with -1 */
int64_t link_cells(int64_t count, int sides, const int32_t *neighbours, uint8_t *used,
                   int32_t *chains);

/* Give each slot its cell of `chains`, the order of that cell's vertices, and its turn. */
void orient_chains(int64_t bundles, const int32_t *chains, const int32_t *cells, int sides,
                   const int32_t *neighbours, int m, const int32_t *nodes, int32_t *members,
                   uint8_t *corners, uint8_t *turns);

/* List the nodes as they enter the chains and leave them, both as [bundle][row][BUNDLE].
 *   cells   by slot; -1 for a null cell, whose nodes are -1
 *   seen    [code][m]: the nodes of a cell whose vertices have that order
 *   turned  [turn][m]: their order after a turn; the first `facet` of them stay */
void list_nodes(int64_t bundles, const int32_t *cells, const uint8_t *corners, const uint8_t *turns,
                int m, int facet, const int32_t *nodes, const int32_t *seen, const int32_t *turned,
                int32_t *entering, int32_t *leaving);

/* Write the `geometry` of api.h's Chains in reals of so many bytes. `members` index the set. */
void lay_geometry(int d, int64_t bundles, const int32_t *members, const uint8_t *corners,
                  int64_t count, const double *inverse, const double *determinant, int bytes,
                  char *geometry);

/* For the nodes below `owned`, count their places in `leaving`, and find the first and the last.
 *   terms  zero on entry */
void count_terms(int64_t places, const int32_t *leaving, int64_t owned, int32_t *terms,
                 int32_t *first, int32_t *last);

/* Order those nodes as collection.py describes. Bundles are `stride` places long.
 *   early  how many nodes are not late; a node without terms must be */
void order_nodes(int64_t bundles, int stride, const int32_t *leaving, int64_t owned,
                 const int32_t *terms, const int32_t *last, const uint8_t *late, int64_t early,
                 int32_t *order);

/* Fill the `sources` and `late` of api.h's Collection, for a ring of `kept` bundles.
 *   number  the nodes' new numbers, of which those below `collected` are in slices
 *   filled  [collected], zero on entry */
void list_sources(int64_t bundles, int stride, const int32_t *leaving, const int32_t *number,
                  int64_t collected, int64_t kept, int width, const int64_t *starts,
                  int32_t *filled, int32_t *sources, int64_t *late_starts, int32_t *late);

/* ---- rows.c ----
 * An entry of a matrix is a block of `size` numbers. */

typedef struct {
  const int32_t *starts, *columns;
  const double *values;
} Compressed;

/* values = those of diag(left) M diag(right). */
void scale_rows(int64_t rows, const Compressed *M, int size, const double *left,
                const double *right, double *values);

/* Compute the rows of L R, which has `width` columns, and if `ordered` sort them. Only one of the
 * two has blocks. Return 0 if `room` is too small.
 *   marks  [width], zero on entry
 *   sums   [width][size], zero on entry */
int multiply_rows(int64_t rows, int64_t width, const Compressed *L, const Compressed *R, int size,
                  int blocks_left, int ordered, int32_t *marks, double *sums, int64_t room,
                  int32_t *starts, int32_t *columns, double *values);

/* Deal the entries of each `lanes` sorted rows, at most 16, into as few columns as possible. A
 * column takes at most one entry of each row, all within `lanes` indices from its base, which is at
 * most `top`. Return 0 if that takes more than `most` columns.
 *   slices  [slices + 1]: receives each slice's first column
 *   bases   [most]: receives each column's base
 *   places  [entries]: receives each entry's column */
int find_windows(int64_t rows, const Compressed *M, int lanes, int32_t top, int64_t most,
                 int64_t *slices, int32_t *bases, int32_t *places);

/* Write the `values` of api.h's WINDOWS, in reals of so many bytes. `unzipped` is by lane. */
void fill_windows(int64_t rows, const Compressed *M, int lanes, const int32_t *bases,
                  const int32_t *places, const int32_t *unzipped, int bytes, char *values);

/* Write the `indices` and `values` of its SCALARS or BLOCKS. */
void fill_slices(int64_t rows, const Compressed *M, int size, int lanes, const int64_t *slices,
                 int width, int32_t *indices, int bytes, char *values);
