/* Greedy searches of the set-up. */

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

int64_t link_cells(int64_t cells, int sides, const int32_t *neighbours, int longest, uint8_t *used,
                   int32_t *chains) {
  int64_t count = 0;
  for (int64_t cell = 0; cell < cells; cell++) {
    if (used[cell]) continue;
    int32_t *chain = chains + count++ * longest, length = 1, next;
    chain[0] = cell;
    used[cell] = 1;
    for (int end = 0; end < 2; end++) { /* grow one end, turn round, and grow the other */
      while (length < longest &&
             (next = loneliest(sides, neighbours, used, chain[length - 1])) >= 0)
        used[chain[length++] = next] = 1;
      for (int a = 0, b = length - 1; a < b; a++, b--)
        next = chain[a], chain[a] = chain[b], chain[b] = next;
    }
  }
  return count;
}

void find_windows(int64_t rows, const int32_t *row_starts, const int32_t *indices, int lanes,
                  int64_t *starts, int32_t *bases, int32_t *columns) {
  int32_t count = *starts = 0;
  for (int64_t first = 0; first < rows; first += lanes) {
    const int32_t *ends = row_starts + first + 1;
    const int here = rows - first < lanes ? rows - first : lanes;
    int32_t next[16];
    for (int r = 0; r < here; r++) next[r] = ends[r - 1];
    for (;; count++) {
      int32_t base = INT32_MAX;
      for (int r = 0; r < here; r++)
        if (next[r] < ends[r] && indices[next[r]] < base) base = indices[next[r]];
      if (base == INT32_MAX) break;
      bases[count] = base;
      for (int r = 0; r < here; r++)
        if (next[r] < ends[r] && indices[next[r]] - base < lanes) columns[next[r]++] = count;
    }
    *++starts = count;
  }
}

static inline __attribute__((always_inline)) void move(int64_t nodes, const int32_t *places, int size,
                                                       int stride, int back, char *dense, char *spread) {
  for (int64_t i = 0; i < nodes; i++) {
    char *here = dense + i * size, *there = spread + (int64_t)places[i] * stride;
    __builtin_memcpy(back ? here : there, back ? there : here, size);
  }
}

void permute(int64_t nodes, const int32_t *places, int count, int width, int bytes, int back,
             char *dense, char *spread) {
#define MOVE(size) move(nodes, places, size, width * bytes, back, dense, spread)
  const int size = count * bytes; /* The usual sizes are constants, so that the copies are inlined. */
  size == 8 ? MOVE(8) : size == 16 ? MOVE(16) : size == 24 ? MOVE(24) : MOVE(size);
}
