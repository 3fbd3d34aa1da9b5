/* The inner loop of the projection on a hyperedge's base polytope. */
#ifndef GRAPHOPT_GROUPS_H
#define GRAPHOPT_GROUPS_H

#include "_simd.h"

/* Return the sum of max(sign * z - threshold, 0) over n entries, and count its positive terms. */
static inline double go_excess_above(ptrdiff_t n, const double *z, double sign, double threshold,
                                     ptrdiff_t *count) {
    ptrdiff_t i = 0;
    double total = 0;
    *count = 0;

#ifdef GO_VECTORS
    typedef int64_t bits __attribute__((vector_size(sizeof(go_vector))));
    go_vector totals = {0};
    bits counts = {0};
    for (; i + GO_WIDTH <= n; i += GO_WIDTH) {
        const go_vector excess = sign * GO_AT(z + i) - threshold;
        /* A comparison of vectors sets all the bits of each true entry. The result is both a mask
         * that keeps the positive terms, and -1 for each of them. */
        const bits is_positive = (bits)(excess > 0);
        totals += (go_vector)((bits)excess & is_positive);
        counts -= is_positive;
    }
    total = go_total(totals);
    for (int lane = 0; lane < GO_WIDTH; lane++) *count += counts[lane];
#endif

    /* Add the entries that are left: less than a vector, or all if there are no vectors. */
    for (; i < n; i++) {
        const double excess = sign * z[i] - threshold;
        total += excess > 0 ? excess : 0;
        *count += excess > 0 ? 1 : 0;
    }
    return total;
}

#endif
