/* The bases of straight cells.
 *
 * Both degrees work in barycentric coordinates l_0 .. l_DIM, and slopes[j] is grad l_j. There grad u is a
 * polynomial of the pressure's degree, and so is the stress: NP coefficients describe it exactly.
 * RAISE[k][j] is the velocity node whose multi-index is that of pressure node k plus 1 at j. */

enum {
  CORNERS = CELL_DIM + 1,
  SPACE = REVOLVED ? 3 : DIM, /* the rows and the columns of the velocity's gradient */
  MEASURE = CELL_DIM * CELL_DIM, /* the places in a point's geometry, after J^-1 */
  INVERSE_RADIUS,
  WAVENUMBER,
  GEOMETRY = 1 + (REVOLVED ? WAVENUMBER : MEASURE),
  BLOCK_ALL = BLOCK_A | BLOCK_GRADIENT | BLOCK_DIVERGENCE,
  READS_VELOCITY = BLOCK_A | BLOCK_DIVERGENCE,
  WRITES_VELOCITY = BLOCK_A | BLOCK_GRADIENT,
};

INLINE const vec *geometry_at(const Cells *cells, int64_t batch, int64_t point) {
  int64_t stored = batch * cells->points + (cells->points > 1 ? point : 0);
  return (const vec *)cells->geometry + stored * GEOMETRY;
}

#if DEGREE == 2

#define EACH_EDGE(k, j) EACH(k, CORNERS) EACH(j, CORNERS) if (k < j)

/* The integral of l_k l_j over the reference cell is this for k != j, and twice this for k = j. */
#define LINEAR_MASS (real)(DIM == 2 ? 1. / 24 : 1. / 120)

INLINE vec sum_of(const vec values[CORNERS]) {
  vec sum = NOTHING;
  EACH(k, CORNERS) sum += values[k];
  return sum;
}

#else

/* In Bernstein's basis, the mass matrix for the multi-indices a and b is proportional to the sum
 * over all g of C(a, g) C(b, g). The inner sums follow from one another, degree by degree. */

/* Those factors on the reference cell: n! n! / (2 n + DIM)!. */
#define QUADRATIC_MASS (real)(DIM == 2 ? 4. / 720 : 4. / 5040)
#define CUBIC_MASS (real)(DIM == 2 ? 36. / 40320 : 36. / 362880)

/* out += T^T (linear T in + constant 1 1^T T in + extra), where T goes from degree 2 to 1. */
INLINE void add_lower_terms(real linear, real constant, vec extra, const vec in[NP], vec out[NP]) {
  vec lower[CORNERS], sum = NOTHING;
  EACH(k, CORNERS) {
    lower[k] = 2 * in[P_RAISE[k][k]];
    EACH(j, CORNERS) if (j != k) lower[k] += in[P_RAISE[k][j]];
    sum += lower[k];
  }
  sum = constant * sum + extra;
  EACH(k, CORNERS) {
    lower[k] = linear * lower[k] + sum;
    EACH(j, CORNERS) out[P_RAISE[k][j]] += (real)(1 + (j == k)) * lower[k];
  }
}

/* x = M x / QUADRATIC_MASS. */
INLINE void quadratic_mass(vec x[NP]) { add_lower_terms(1, 0.25, NOTHING, x, x); }

#endif
