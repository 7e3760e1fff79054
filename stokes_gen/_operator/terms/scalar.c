/* A carried and diffused scalar T; _operator/scalar.py has the form. SIMD lanes are cells. */

/* The flow and the scalar at one point. */
typedef struct {
  const real *phi, *excess;
  vec slopes[NU][DIM], along[NU], laplace[NU]; /* of each basis function: grad, u.grad, Laplace */
  vec grad_T[DIM], divergence, T_excess, kappa;
  vec galerkin, strong;        /* the equation without its diffusion, and with it */
  vec delta, delta_slope[DIM]; /* the streamline factor, and its derivative in u */
} Carried;

INLINE vec given_at(Given field, int64_t point, const int32_t *cells) {
  if (field.stride) return fetch_scalars(field.values + point * field.stride, cells);
  return (vec){0} + field.values[0];
}

/* With r the rate at which u crosses the nodes, and s the reciprocal of the cell's Peclet number,
 * delta is (1 - s^2)^2 / 2r. It is zero where diffusion resolves the scalar, and smooth. */
INLINE void stabilise(const vec *inverse_J, const vec u[DIM], Carried *at) {
  const real half = DEGREE * DEGREE / 2.;
  vec trace = NOTHING, square = NOTHING, Gu[DIM] = {0};
  EACH(k, CORNERS) {
    vec slope[DIM], along = NOTHING;
    EACH(j, DIM) {
      slope[j] = inverse_J[k % DIM * DIM + j];
      if (k == DIM) EACH(a, DIM) if (a) slope[j] += inverse_J[a * DIM + j];
      trace += half * slope[j] * slope[j], along += u[j] * slope[j];
    }
    square += half * along * along;
    EACH(j, DIM) Gu[j] += half * along * slope[j];
  }
  const vec diffusive = 2 * at->kappa * trace / DIM;
  const mask needed = square > diffusive * diffusive + (real)1e-150;
  vec r;
  EACH(l, LANES) r[l] = __builtin_sqrt(square[l]);
  const vec s2 = diffusive * diffusive / square;
  at->delta = (vec)(needed & (mask)((1 - s2) * (1 - s2) / (2 * r)));
  const vec change = (vec)(needed & (mask)((1 - s2) * (5 * s2 - 1) / (2 * square * r)));
  EACH(j, DIM) at->delta_slope[j] = change * Gu[j];
}

INLINE void describe(const Scalar *s, const Rule *rule, const Curvature *more, int64_t batch,
                     int64_t point, const vec *inverse_J, vec local[DIM + 2][NU], Carried *at) {
  const real *phi = at->phi = rule->u_basis + point * (1 + DIM) * NU;
  const real *second = more->u_second + point * DIM * DIM * NU;
  const vec *T = local[DIM], *bend = (const vec *)more->bend;
  vec u[DIM] = {0}, metric[DIM][DIM] = {0}, laplace_T = NOTHING;
  at->excess = s->excess + point * NU;
  at->kappa = given_at(s->diffusivity, point, s->cells + batch * LANES);
  at->galerkin = -given_at(s->source, point, s->cells + batch * LANES);
  at->divergence = at->T_excess = NOTHING;
  EACH(j, DIM) {
    at->grad_T[j] = NOTHING;
    for (int n = 0; n < NU; n++) u[j] += phi[n] * local[j][n];
    EACH(a, DIM) EACH(b, DIM) metric[a][b] += inverse_J[a * DIM + j] * inverse_J[b * DIM + j];
  }
  for (int n = 0; n < NU; n++) {
    const vec rise = T[n] - T[0]; /* Differences keep the digits of a temperature in kelvins. */
    at->along[n] = at->laplace[n] = NOTHING;
    EACH(j, DIM) {
      vec slope = NOTHING;
      EACH(a, DIM) slope += phi[(1 + a) * NU + n] * inverse_J[a * DIM + j];
      at->slopes[n][j] = slope, at->along[n] += u[j] * slope;
      at->grad_T[j] += rise * slope, at->divergence += local[j][n] * slope;
      EACH(a, DIM) at->laplace[n] += metric[a][j] * second[(a * DIM + j) * NU + n];
      if (bend) at->laplace[n] += bend[(batch * rule->points + point) * DIM + j] * phi[(1 + j) * NU + n];
    }
    at->galerkin += phi[n] * local[DIM + 1][n] + at->along[n] * rise;
    at->T_excess += at->excess[n] * rise, laplace_T += at->laplace[n] * rise;
  }
  at->strong = at->galerkin - at->kappa * laplace_T;
  stabilise(inverse_J, u, at);
}

/* Column n of what `mode` asks for is the integral of plain v + streamwise u.grad v + flux.grad v. */
INLINE void column(int mode, int n, const Carried *at, vec factor, vec *plain, vec *streamwise,
                   vec flux[DIM]) {
  EACH(j, DIM) flux[j] = (vec){0};
  if (mode == SCALAR_ROWS) {
    *plain = at->galerkin + at->divergence * at->T_excess, *streamwise = at->delta * at->strong;
    EACH(j, DIM) flux[j] = at->kappa * at->grad_T[j];
  } else if (mode == SCALAR_OWN) {
    const vec change = factor * at->phi[n] + at->along[n];
    *plain = change + at->divergence * at->excess[n];
    *streamwise = at->delta * (change - at->kappa * at->laplace[n]);
    EACH(j, DIM) flux[j] = at->kappa * at->slopes[n][j];
  } else if (mode == SCALAR_OTHER) {
    *plain = factor * at->phi[n], *streamwise = at->delta * *plain;
  } else {
    const int j = mode - SCALAR_WIND;
    *plain = at->phi[n] * at->grad_T[j] + at->slopes[n][j] * at->T_excess;
    *streamwise = at->phi[n] * (at->delta * at->grad_T[j] + at->delta_slope[j] * at->strong);
    flux[j] = at->phi[n] * at->delta * at->strong;
  }
}

void assemble_scalar(const Cells *cells, const Rule *rule, const Curvature *more, const Scalar *s,
                     int mode, real *out) {
  const int columns = mode == SCALAR_ROWS ? 1 : NU;
  for (int64_t batch = 0; batch < cells->batches; batch++) {
    const int32_t *nodes = s->nodes + batch * NU * LANES, *own = s->cells + batch * LANES;
    vec local[DIM + 2][NU], sums[NU][NU];
    for (int k = 0; k < DIM + 2; k++)
      for (int n = 0; n < NU; n++) local[k][n] = fetch_scalars(s->nodal + k * s->size, nodes + n * LANES);
    __builtin_memset(sums, 0, columns * sizeof sums[0]);
    for (int64_t point = 0; point < rule->points; point++) {
      const vec *inverse_J = geometry_at(cells, batch, point);
      const vec measure = rule->weights[point] * inverse_J[DIM * DIM];
      const vec factor = given_at(s->factor, point, own);
      Carried at;
      describe(s, rule, more, batch, point, inverse_J, local, &at);
      for (int n = 0; n < columns; n++) {
        vec plain, streamwise, flux[DIM];
        column(mode, n, &at, factor, &plain, &streamwise, flux);
        for (int m = 0; m < NU; m++) {
          vec term = plain * at.phi[m] + streamwise * at.along[m];
          EACH(j, DIM) term += flux[j] * at.slopes[m][j];
          sums[n][m] += measure * term;
        }
      }
    }
    for (int l = 0; l < LANES; l++)
      for (int m = 0; m < NU; m++) {
        const int32_t *places = s->places + ((int64_t)own[l] * NU + m) * NU;
        if (mode == SCALAR_ROWS) out[nodes[m * LANES + l]] += sums[0][m][l];
        else for (int n = 0; n < NU; n++) out[places[n]] += sums[n][m][l];
      }
  }
}
