/* Link the cells into chains, and lay out what a sweep along them reads. */

enum { SLOTS = LINKS * BUNDLE, MOST_NODES = 20 };
#define CORNER(code, a) ((code) >> 2 * (a) & 3)

void find_neighbours(int64_t count, const int32_t *cells, int sides, const int32_t *facets,
                     int32_t *seen, int32_t *neighbours) {
  FOR(c, count) for (int k = 0; k < sides; k++) {
    int32_t *met = seen + facets[(int64_t)cells[c] * sides + k];
    neighbours[c * sides + k] = *met ? (*met - 1) / sides : -1;
    if (*met) neighbours[*met - 1] = c;
    *met = *met ? 0 : c * sides + k + 1;
  }
}

/* Return the free neighbour that is nearest to being left alone, or -1. */
static int32_t loneliest(int sides, const int32_t *neighbours, const uint8_t *used, int64_t cell) {
  int32_t best = -1, fewest = sides + 1;
  for (int k = 0; k < sides; k++) {
    int64_t other = neighbours[cell * sides + k];
    if (other < 0 || used[other]) continue;
    int ways = 0;
    for (const int32_t *next = neighbours + other * sides, *end = next + sides; next < end; next++)
      ways += *next >= 0 && !used[*next];
    if (ways < fewest || (ways == fewest && other < best)) best = other, fewest = ways;
  }
  return best;
}

int64_t link_cells(int64_t count, int sides, const int32_t *neighbours, uint8_t *used,
                   int32_t *chains) {
  int64_t found = 0;
  FOR(cell, count) {
    if (used[cell]) continue;
    int32_t *chain = chains + found++ * LINKS, length = 1, next;
    chain[0] = cell;
    used[cell] = 1;
    for (int end = 0; end < 2; end++) { /* grow one end, turn round, and grow the other */
      while (length < LINKS && (next = loneliest(sides, neighbours, used, chain[length - 1])) >= 0)
        used[chain[length++] = next] = 1;
      for (int a = 0, b = length - 1; a < b; a++, b--)
        next = chain[a], chain[a] = chain[b], chain[b] = next;
    }
    while (length < LINKS) chain[length++] = -1;
  }
  FOR(k, -found & (BUNDLE - 1)) FOR(link, LINKS) chains[(found + k) * LINKS + link] = -1;
  return (found + BUNDLE - 1) / BUNDLE;
}

void orient_chains(int64_t bundles, const int32_t *chains, const int32_t *cells, int sides,
                   const int32_t *neighbours, int m, const int32_t *nodes, int32_t *members,
                   uint8_t *corners, uint8_t *turns) {
  const int d = sides - 1;
  FOR(chain, bundles * BUNDLE) {
    int32_t facet[4];
    FOR(link, LINKS) {
      const int64_t slot = chain / BUNDLE * SLOTS + link * BUNDLE + chain % BUNDLE;
      const int64_t here = members[slot] = chains[chain * LINKS + link];
      corners[slot] = turns[slot] = 0;
      if (here < 0) continue;
      const int32_t ahead = link + 1 < LINKS ? chains[chain * LINKS + link + 1] : -1;
      const int32_t *own = nodes + (int64_t)cells[here] * m;
      int exit = 0, order[4], last = d * sides / 2, turn = 0;
      for (int k = d; k >= 0; k--) exit = neighbours[here * sides + k] == ahead ? k : exit;
      for (int a = 0; a < d; a++) {
        int corner = exit + a - (exit + a > d) * sides;
        if (link) for (int k = d; k >= 0; k--) corner = own[k] == facet[a] ? k : corner;
        last -= order[a] = corner;
        turn = corner == exit ? a : turn;
      }
      order[d] = last;
      for (int a = 0; a <= d; a++) facet[a] = own[order[a]], corners[slot] |= order[a] << 2 * a;
      facet[turns[slot] = turn] = facet[d];
    }
  }
}

void list_nodes(int64_t bundles, const int32_t *cells, const uint8_t *corners, const uint8_t *turns,
                int m, int facet, const int32_t *nodes, const int32_t *seen, const int32_t *turned,
                int32_t *entering, int32_t *leaving) {
  const int64_t stride = (facet + LINKS * (m - facet)) * BUNDLE;
  FOR(bundle, bundles) FOR(lane, BUNDLE) {
    int32_t *in = entering + bundle * stride + lane, *out = leaving + bundle * stride + lane;
    int32_t buffers[2][MOST_NODES], *held = buffers[0];
    FOR(link, LINKS) {
      const int64_t slot = bundle * SLOTS + link * BUNDLE + lane, cell = cells[slot];
      const int32_t *places = seen + corners[slot] * m, *order = turned + turns[slot] * m;
      int32_t *next = buffers[~link & 1];
      for (int n = link ? facet : 0; n < m; n++, in += BUNDLE)
        *in = held[n] = cell < 0 ? -1 : nodes[cell * m + places[n]];
      for (int n = 0; n < facet; n++) next[n] = held[order[n]];
      for (int n = facet; n < m; n++, out += BUNDLE) *out = held[order[n]];
      held = next;
    }
    for (int n = 0; n < facet; n++, out += BUNDLE) *out = held[n];
  }
}

INLINE void lay_in(int d, int64_t bundles, const int32_t *members, const uint8_t *corners,
                   int64_t count, const double *inverse, const double *determinant, int bytes,
                   char *geometry) {
  FOR(slot, bundles * SLOTS) {
    const int64_t c = members[slot], at = slot / BUNDLE * (d * d + 1) * BUNDLE + slot % BUNDLE;
    if (c < 0) continue;
    double slopes[4][3] = {0};
    EACH(a, d) EACH(i, d) slopes[0][i] -= slopes[a + 1][i] = inverse[(a * d + i) * count + c];
    EACH(a, d) EACH(i, d)
      store(bytes, geometry, at + (a * d + i) * BUNDLE, slopes[CORNER(corners[slot], a + 1)][i]);
    store(bytes, geometry, at + d * d * BUNDLE, determinant[c]);
  }
}

void lay_geometry(int d, int64_t bundles, const int32_t *members, const uint8_t *corners,
                  int64_t count, const double *inverse, const double *determinant, int bytes,
                  char *geometry) {
  if (d == 2) lay_in(2, bundles, members, corners, count, inverse, determinant, bytes, geometry);
  else lay_in(3, bundles, members, corners, count, inverse, determinant, bytes, geometry);
}

void count_terms(int64_t places, const int32_t *leaving, int64_t owned, int32_t *terms,
                 int32_t *first, int32_t *last) {
  FOR(place, places) {
    const uint32_t node = leaving[place];
    if (node >= owned) continue;
    first[node] = terms[node]++ ? first[node] : place;
    last[node] = place;
  }
}

void order_nodes(int64_t bundles, int stride, const int32_t *leaving, int64_t owned,
                 const int32_t *terms, const int32_t *last, const uint8_t *late, int64_t early,
                 int32_t *order) {
  enum { MOST = 63 };
  int32_t *others = order + early, done[stride + 1], keys[stride], sorted[stride];
  FOR(bundle, bundles) {
    int32_t count = 0, starts[MOST + 3] = {0};
    for (int64_t place = bundle * stride; place < (bundle + 1) * stride; place++) {
      const uint32_t node = done[count] = leaving[place];
      count += node < owned && last[node] == place;
    }
    FOR(k, count) {
      const int32_t number = terms[done[k]] < MOST ? terms[done[k]] : MOST;
      keys[k] = bundle % 2 ? number : MOST - number;
    }
    sort_by(count, keys, MOST + 1, starts, sorted);
    FOR(k, count) *(late[done[sorted[k]]] ? others++ : order++) = done[sorted[k]];
  }
  FOR(node, owned) if (!terms[node]) *others++ = node;
}

void list_sources(int64_t bundles, int stride, const int32_t *leaving, const int32_t *number,
                  int64_t collected, int64_t kept, int width, const int64_t *starts,
                  int32_t *filled, int32_t *sources, int64_t *late_starts, int32_t *late) {
  int64_t count = late_starts[0] = 0;
  FOR(bundle, bundles) {
    const int64_t ring = BUNDLE + bundle % kept * stride;
    FOR(place, stride) {
      const int32_t old = *leaving++;
      if (old < 0) continue;
      const int64_t node = number[old];
      if (node >= collected) late[2 * count] = place, late[2 * count++ + 1] = node * width;
      else sources[(starts[node / BUNDLE] + filled[node]++) * BUNDLE + node % BUNDLE] =
          (ring + place) * width;
    }
    late_starts[bundle + 1] = count;
  }
}
