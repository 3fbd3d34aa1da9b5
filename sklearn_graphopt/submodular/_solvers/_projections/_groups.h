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
    typedef int64_t quad_bits __attribute__((vector_size(32)));
    go_quad totals = {0};
    quad_bits counts = {0};
    for (; i + 4 <= n; i += 4) {
        const go_quad excess = sign * GO_AT(z + i) - threshold;
        /* A comparison of vectors sets all the bits of each true entry. The result is both a mask
         * that keeps the positive terms, and -1 for each of them. */
        const quad_bits is_positive = (quad_bits)(excess > 0);
        totals += (go_quad)((quad_bits)excess & is_positive);
        counts -= is_positive;
    }
    total = (totals[0] + totals[1]) + (totals[2] + totals[3]);
    *count = (counts[0] + counts[1]) + (counts[2] + counts[3]);
#endif

    /* Add the entries that are left: fewer than four with vectors, and otherwise all. */
    for (; i < n; i++) {
        const double excess = sign * z[i] - threshold;
        total += excess > 0 ? excess : 0;
        *count += excess > 0 ? 1 : 0;
    }
    return total;
}

#endif
