/* The streamline and grad-div terms. They need second derivatives, and so a sweep of their own. */

/* A velocity and a pressure at one point. `stokes` is -mu Laplace u + grad p. */
typedef struct {
  vec u[DIM], grad_u[DIM][DIM], stokes[DIM];
} Strong;

INLINE void strong_at(const real *phi, const real *p_slopes, const vec laplace[NU],
                      const vec *inverse_J, vec u[NU][WIDTH], const vec p[NP], Strong *at) {
  vec dp[DIM] = {0};
  value_at(phi, u, at->u);
  gradient_at(phi, inverse_J, u, at->grad_u);
  for (int k = 1; k < NP; k++) EACH(a, DIM) dp[a] += p_slopes[a * NP + k] * (p[k] - p[0]);
  EACH(i, DIM) {
    at->stokes[i] = NOTHING;
    EACH(a, DIM) at->stokes[i] += dp[a] * inverse_J[a * DIM + i];
    for (int n = 1; n < NU; n++) at->stokes[i] -= laplace[n] * (u[n][i] - u[0][i]);
  }
}

/* mu times the Laplacian of each basis function. */
INLINE void laplacians(const Streamline *c, const real *phi, const real *second, const vec *bend,
                       const vec *inverse_J, vec laplace[NU]) {
  for (int n = 0; n < NU; n++) laplace[n] = NOTHING;
  EACH(a, DIM) {
    EACH(b, DIM) {
      vec metric = NOTHING;
      EACH(j, DIM) metric += c->viscosity * inverse_J[a * DIM + j] * inverse_J[b * DIM + j];
      for (int n = 0; n < NU; n++) laplace[n] += metric * second[(a * DIM + b) * NU + n];
    }
    if (bend)
      for (int n = 0; n < NU; n++) laplace[n] += c->viscosity * bend[a] * phi[(1 + a) * NU + n];
  }
}

/* The terms' stress for the flow w, or its derivative in the direction u. */
INLINE void streamline_at(const Streamline *c, const vec *inverse_J, const vec f[DIM],
                          const Strong *w, const Strong *u, vec stress[DIM][DIM]) {
  const real rho = c->density, half = DEGREE * DEGREE / 2.;
  vec trace = NOTHING, wGw = NOTHING, wGu = NOTHING, div_w = NOTHING, div_u = NOTHING, delta;
  EACH(k, CORNERS) {
    vec along_w = NOTHING, along_u = NOTHING;
    EACH(j, DIM) {
      vec slope = inverse_J[k % DIM * DIM + j];
      if (k == DIM) EACH(a, DIM) if (a) slope += inverse_J[a * DIM + j];
      trace += half * slope * slope;
      along_w += rho * w->u[j] * slope, along_u += rho * u->u[j] * slope;
    }
    wGw += half * along_w * along_w, wGu += half * along_w * along_u;
  }
  const vec viscous = 12 * c->viscosity * trace, square = 4 * wGw + viscous * viscous;
  EACH(l, LANES) delta[l] = 1 / (real)__builtin_sqrt(square[l]);
  const vec gamma = delta * wGw / (4 * trace), change = -4 * wGu / square; /* that of log delta */
  EACH(i, DIM) div_w += w->grad_u[i][i], div_u += u->grad_u[i][i];
  EACH(i, DIM) {
    vec R = w->stokes[i] - f[i], dR = u->stokes[i];
    EACH(j, DIM) {
      R += rho * w->grad_u[i][j] * w->u[j];
      dR += rho * (w->grad_u[i][j] * u->u[j] + u->grad_u[i][j] * w->u[j]);
    }
    EACH(j, DIM) stress[i][j] =
        rho * delta * (c->derivative ? (dR + change * R) * w->u[j] + R * u->u[j] : R * w->u[j]);
    stress[i][i] += !c->derivative
                        ? gamma * div_w
                        : gamma * div_u + (change * gamma + delta * wGu / (2 * trace)) * div_w;
  }
}

void sweep_streamline(const Cells *cells, const Rule *rule, const Curvature *more,
                      const Streamline *c, int64_t offset, const real *w, const real *x, real *y) {
  for (int64_t batch = 0; batch < cells->batches; batch++) {
    const int32_t *u_nodes = cells->u_nodes + batch * NU * LANES;
    const int32_t *p_nodes = cells->p_nodes + batch * NP * LANES;
    vec u[NU][WIDTH], wind[NU][WIDTH], force[NU][WIDTH], v[NU][WIDTH] = {0}, p[NP], wind_p[NP];
    gather_velocity(x, u_nodes, u), gather_pressure(x + offset, p_nodes, p);
    gather_velocity(w, u_nodes, wind), gather_pressure(w + offset, p_nodes, wind_p);
    if (c->force) gather_velocity(c->force, u_nodes, force);
    for (int64_t point = 0; point < rule->points; point++) {
      const real *phi = rule->u_basis + point * (1 + DIM) * NU;
      const real *p_slopes = more->p_slopes + point * DIM * NP;
      const vec *inverse_J = geometry_at(cells, batch, point), *bend = (const vec *)more->bend;
      vec laplace[NU], f[DIM] = {0}, stress[DIM][DIM], none[DIM] = {0};
      Strong flow, direction;
      laplacians(c, phi, more->u_second + point * DIM * DIM * NU,
                 bend ? bend + (batch * rule->points + point) * DIM : 0, inverse_J, laplace);
      strong_at(phi, p_slopes, laplace, inverse_J, wind, wind_p, &flow);
      strong_at(phi, p_slopes, laplace, inverse_J, u, p, &direction);
      if (c->force) value_at(phi, force, f);
      streamline_at(c, inverse_J, f, &flow, &direction, stress);
      const vec measure = rule->weights[point] * inverse_J[DIM * DIM];
      test_at(STRESSES, phi, inverse_J, measure, none, stress, v);
    }
    scatter_velocity(v, u_nodes, y);
  }
}
