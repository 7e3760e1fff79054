/* Greedy searches of the set-up, which NumPy cannot do. cffi reads this file too. */

/* Cover the cells with chains of neighbours, in about their own order, and return how many.
 *   neighbours  [cells][sides], negative where there is none
 *   used        [cells], zero on entry
 *   chains      [cells][longest]; what a chain does not fill is left as it was */
int64_t link_cells(int64_t cells, int sides, const int32_t *neighbours, int longest, uint8_t *used,
                   int32_t *chains);

/* Deal the entries of each `lanes` compressed rows, at most 16, into as few columns as possible.
 * A column takes at most one entry of each row, all within `lanes` indices from its base.
 *   indices  ascending in each row
 *   starts   [slices + 1]: receives each slice's first column
 *   bases    [entries]: receives each column's least index
 *   columns  [entries]: receives each entry's column */
void find_windows(int64_t rows, const int32_t *row_starts, const int32_t *indices, int lanes,
                  int64_t *starts, int32_t *bases, int32_t *columns);

/* Copy nodes of `count` numbers, `bytes` each, from a dense array to their `places` in one whose nodes
 * are `width` numbers apart; or if `back`, the other way. */
void permute(int64_t nodes, const int32_t *places, int count, int width, int bytes, int back,
             char *dense, char *spread);
