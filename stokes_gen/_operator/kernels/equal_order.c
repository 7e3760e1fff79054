/* Linear velocity and pressure on a cell, stabilised. _solver/oseen/equal_order.py has the form. */

typedef struct {
  const real (*g)[DIM];           /* the gradients of the basis */
  real volume, inertia, viscosity;
  real m[SIDE][DIM];              /* density times the wind, at the vertices */
  real centre[DIM], J[DIM][DIM];  /* m at the centre, and its gradient */
  real along[SIDE], T[DIM][DIM];  /* centre.g, and the stabilisation's tensor times the volume */
} Linear;

INLINE void describe(const Simplices *cells, int64_t cell, const Oseen *c, const real *flow,
                     Linear *e) {
  real G[DIM][DIM] = {0}, rate = 0;
  *e = (Linear){(const real(*)[DIM])(cells->slopes + cell * SIDE * DIM), cells->volumes[cell]};
  e->inertia = c->inertia + cells->resistances[cell];
  e->viscosity = c->viscosity * cells->viscosities[cell];
  EACH(a, SIDE) EACH(i, DIM) {
    e->m[a][i] = c->density * flow[4 * (int64_t)cells->nodes[cell * SIDE + a] + i];
    e->centre[i] += e->m[a][i] * (real)(1. / SIDE);
    EACH(j, DIM) e->J[i][j] += e->m[a][i] * e->g[a][j], G[i][j] += e->g[a][i] * e->g[a][j];
  }
  EACH(a, SIDE) {
    EACH(i, DIM) e->along[a] += e->centre[i] * e->g[a][i];
    rate += e->along[a] * e->along[a];
  }
  const real a = e->inertia + cells->drags[cell] + __builtin_sqrt(2 * rate);
  EACH(i, DIM) {
    EACH(j, DIM) G[i][j] *= 12 * e->viscosity;
    G[i][i] += a, e->T[i][i] = e->volume / 2;
  }
  EACH(k, DIM) {
    const real pivot = 1 / G[k][k];
    EACH(j, DIM) G[k][j] *= pivot, e->T[k][j] *= pivot;
    EACH(i, DIM) if (i != k) {
      const real factor = G[i][k];
      EACH(j, DIM) G[i][j] -= factor * G[k][j], e->T[i][j] -= factor * e->T[k][j];
    }
  }
}

INLINE quad weighted(const Linear *e, const real R[DIM]) {
  quad TR = {0};
  EACH(i, DIM) EACH(j, DIM) TR[i] += e->T[i][j] * R[j];
  return TR;
}

/* The rows of vertex a: T R times (m.grad v + grad q). */
INLINE quad tested(const Linear *e, int a, quad TR) {
  real pressure = 0;
  EACH(i, DIM) pressure += e->g[a][i] * TR[i];
  return e->along[a] * TR + pressure * (quad){0, 0, DIM == 2, DIM == 3};
}

void assemble_blocks(const Simplices *cells, const Oseen *c, const real *flow, real *blocks) {
  static const quad UNIT[4] = {{1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 1, 0}, {0, 0, 0, 1}};
  for (int64_t cell = 0; cell < cells->count; cell++) {
    Linear e;
    describe(cells, cell, c, flow, &e);
    const real pair = e.volume * (real)(1. / (SIDE * (SIDE + 1))), share = e.volume / SIDE;
    const real viscous = e.viscosity * e.volume;
    quad g[SIDE] = {0}, reaction[DIM] = {0};
    EACH(i, DIM) {
      EACH(a, SIDE) g[a][i] = e.g[a][i];
      if (c->reaction) EACH(j, DIM) reaction[j][i] = e.J[i][j];
    }
    for (int b = 0; b < SIDE; b++) {
      quad TR[SIDE];
      EACH(j, SIDE) {
        real R[DIM];
        EACH(i, DIM)
          R[i] = j == DIM ? e.g[b][i]
                          : (i == j ? e.along[b] : 0) + reaction[j % DIM][i] * (real)(1. / SIDE);
        TR[j] = weighted(&e, R);
      }
      quad stress[DIM][DIM] = {0}; /* [j][k]: column k of the tangent's stress, for u_j = phi_b */
      if (cells->tangents) EACH(i, DIM) EACH(k, DIM) EACH(j, DIM) EACH(l, DIM)
        stress[j][k][i] += c->viscosity * e.volume * e.g[b][l] *
                           cells->tangents[(((cell * DIM + i) * DIM + k) * DIM + j) * DIM + l];
      EACH(a, SIDE) {
        quad *block = ((Block *)blocks)[cells->places[(cell * SIDE + a) * SIDE + b]];
        const real mass = a == b ? 2 * pair : pair;
        real scalar = e.inertia * mass + pair * SIDE * e.along[b];
        EACH(i, DIM) scalar += (pair * e.m[a][i] + viscous * e.g[a][i]) * e.g[b][i];
        EACH(j, DIM) {
          quad column = tested(&e, a, TR[j]) + scalar * UNIT[j] + mass * reaction[j];
          if (SYMMETRIC) column += viscous * e.g[a][j] * g[b];
          if (cells->tangents) EACH(k, DIM) column += e.g[a][k] * stress[j][k];
          block[j] += column + share * e.g[b][j] * UNIT[DIM];
        }
        block[DIM] += tested(&e, a, TR[DIM]) - share * g[a];
      }
    }
  }
}

void add_stabilisation(const Simplices *cells, const Oseen *c, const real *force, const real *flow,
                       real *out) {
  for (int64_t cell = 0; cell < cells->count; cell++) {
    const int32_t *nodes = cells->nodes + cell * SIDE;
    Linear e;
    real R[DIM] = {0};
    describe(cells, cell, c, flow, &e);
    EACH(a, SIDE) EACH(i, DIM) {
      const quad at = ((const quad *)flow)[nodes[a]] - ((const quad *)flow)[nodes[0]];
      R[i] += e.along[a] * at[i] + e.g[a][i] * at[DIM] - ((const quad *)force)[nodes[a]][i] / SIDE;
    }
    const quad TR = weighted(&e, R);
    EACH(a, SIDE) ((quad *)out)[nodes[a]] += tested(&e, a, TR);
  }
}
