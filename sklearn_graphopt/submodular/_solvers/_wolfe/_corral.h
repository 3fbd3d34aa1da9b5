/* The products of a corral's vertices with two vectors, in one pass over the vertices. */
#ifndef GRAPHOPT_CORRAL_H
#define GRAPHOPT_CORRAL_H

#include "_simd.h"

/* Rows that are read side by side, so that they share each load from the two vectors. */
#define GO_ROWS_AT_ONCE 4

/* For r < count, set with_a[r] = matrix[rows[r]] @ a and with_b[r] = matrix[rows[r]] @ b.
 *
 * Each row has n entries, and count is at least 1. The last rows go first, because go_combine_rows
 * has just read them and they are still in the cache.
 */
static inline void go_dot_pairs(ptrdiff_t n, const double *matrix, ptrdiff_t count,
                                const int *rows, const double *a, const double *b,
                                double *with_a, double *with_b) {
    const ptrdiff_t last_batch = (count - 1) / GO_ROWS_AT_ONCE * GO_ROWS_AT_ONCE;
    for (ptrdiff_t first = last_batch; first >= 0; first -= GO_ROWS_AT_ONCE) {
        const double *row[GO_ROWS_AT_ONCE];
        double sum_a[GO_ROWS_AT_ONCE] = {0}, sum_b[GO_ROWS_AT_ONCE] = {0};
        ptrdiff_t i = 0, k;

        /* A short batch is filled with repeats of its first row, whose sums are not used. */
        for (k = 0; k < GO_ROWS_AT_ONCE; k++)
            row[k] = matrix + n * rows[first + k < count ? first + k : first];

#ifdef GO_VECTORS
        go_vector lanes_a[GO_ROWS_AT_ONCE] = {{0}}, lanes_b[GO_ROWS_AT_ONCE] = {{0}};
        for (; i + GO_WIDTH <= n; i += GO_WIDTH)
            for (k = 0; k < GO_ROWS_AT_ONCE; k++) {
                lanes_a[k] += GO_AT(row[k] + i) * GO_AT(a + i);
                lanes_b[k] += GO_AT(row[k] + i) * GO_AT(b + i);
            }
        for (k = 0; k < GO_ROWS_AT_ONCE; k++) {
            sum_a[k] = go_total(lanes_a[k]);
            sum_b[k] = go_total(lanes_b[k]);
        }
#endif

        /* Add the columns that are left: less than a vector, or all if there are no vectors. */
        for (k = 0; k < GO_ROWS_AT_ONCE && first + k < count; k++) {
            with_a[first + k] = sum_a[k] + go_dot(n - i, row[k] + i, a + i);
            with_b[first + k] = sum_b[k] + go_dot(n - i, row[k] + i, b + i);
        }
    }
}

#endif
