/* The mass term, u.v. */

INLINE void mass_at(const real *weight, Point *at) {
  EACH(i, DIM) at->force[i] += *weight * at->u[i];
}

/* On a straight cell it needs no quadrature. */
#if DEGREE == 2

/* v += inertia M u, for one component. */
INLINE void add_mass(vec inertia, const vec u[NU], vec v[NU]) {
  vec corner[CORNERS], edges = NOTHING;
  EACH(k, CORNERS) corner[k] = u[RAISE[k][k]];
  EACH_EDGE(k, j) edges += u[RAISE[k][j]];
  const vec corners = sum_of(corner);
#if DIM == 2
  EACH(k, CORNERS) {
    const int opposite = RAISE[(k + 1) % 3][(k + 2) % 3];
    v[RAISE[k][k]] += inertia * (real)(1. / 360) * (7 * corner[k] - corners - 4 * u[opposite]);
    v[opposite] += inertia * (real)(1. / 90) * (4 * (u[opposite] + edges) - corner[k]);
  }
#else
  vec share[CORNERS], base = corners - 6 * edges;
  EACH(k, CORNERS) {
    vec around = NOTHING;
    EACH(j, CORNERS) if (j != k) around += u[RAISE[k][j]];
    v[RAISE[k][k]] += inertia * (real)(1. / 2520) * (base + 5 * corner[k] + 2 * around);
    share[k] = around + corner[k] / 4 + (edges - (real)0.75 * corners) / 2;
  }
  EACH_EDGE(k, j)
    v[RAISE[k][j]] += inertia * (real)(1. / 315) * (u[RAISE[k][j]] + share[k] + share[j]);
#endif
}

#else

/* out += inertia M (x + offset), for one component. */
INLINE void add_mass(vec inertia, const vec x[NU], vec offset, vec out[NU]) {
  vec lower[NP], sum[NU];
  EACH(k, NP) {
    lower[k] = NOTHING;
    EACH(j, CORNERS) ADD(lower[k], (real)POWER[k][j] + 1, x[RAISE[k][j]]);
  }
  /* Every basis function has the same integral, and the terms of degree 0 add up 6 times. */
  const real integral = (DIM == 2 ? 1. / 2 : 1. / 6) / NU;
  add_lower_terms(0.25, 1. / 36, integral / CUBIC_MASS / 6 * offset, lower, lower);
  EACH(n, NU) sum[n] = x[n];
  EACH(k, NP) EACH(j, CORNERS) ADD(sum[RAISE[k][j]], (real)POWER[k][j] + 1, lower[k]);
  EACH(n, NU) out[n] += CUBIC_MASS * inertia * sum[n];
}

#endif
