/* Greedy searches of the set-up, which NumPy cannot do. cffi reads this file too. */

/* Cover the cells with chains of neighbours, in about their own order, and return how many.
 *   neighbours  [cells][sides], negative where there is none
 *   used        [cells], zero on entry
 *   chains      [cells][longest]; what a chain does not fill is left as it was */
int64_t link_cells(int64_t cells, int sides, const int32_t *neighbours, int longest, uint8_t *used,
                   int32_t *chains);
