/* One pass of a primal-dual active-set method for total variation, on several chains at once.
 *
 * Denoising z along a chain sends a flow through each link, of at most the link's weight either
 * way. The denoised x is z less the net outflow. A link is full if its flow is at a limit. The full
 * links cut the chain into runs, and x is constant on each run.
 *
 * Each chain has a lane. The loops over the lanes have no branch, so that they become vector
 * instructions: a choice between two values is written as a product with 0 or 1.
 */
#ifndef GRAPHOPT_CHAINS_H
#define GRAPHOPT_CHAINS_H

#include <stddef.h>

/* Eight doubles are two AVX2 vectors. Each position waits for the one before it, so a second
 * vector gives the processor independent work. */
#define GO_LANES 8

/* A loop over the lanes is so short that it would be unrolled before it could be vectorised.
 * clang also defines __GNUC__, so it comes first. MSVC knows neither pragma. */
#if defined(__clang__)
#define GO_VECTORISE_LANES _Pragma("clang loop unroll(disable)")
#elif defined(__GNUC__)
#define GO_VECTORISE_LANES _Pragma("GCC unroll 1")
#else
#define GO_VECTORISE_LANES
#endif

/* One position of each chain, with the link from it to the next position. */
typedef struct {
    double z[GO_LANES];
    double weight[GO_LANES];
    /* The guess: +1 or -1 if the link is full forwards or backwards, and otherwise 0. */
    double side[GO_LANES];
    /* The inflow to the run, plus its z up to here. The pass ends with the link's flow here. */
    double sum[GO_LANES];
    /* The number of positions in the run up to here. */
    double count[GO_LANES];
} go_position;

/* Compute the flows that follow from the guess in `side`, and correct that guess.
 *
 * The flows are left in `sum`. n_changes gets the number of corrections in each lane: where it is
 * zero, the flows are optimal. The last of the n links of each lane must be full, with no weight.
 */
static inline void go_correct_sides(ptrdiff_t n, go_position *__restrict positions,
                                    double *__restrict n_changes) {
    double sum[GO_LANES] = {0}, count[GO_LANES] = {0}, next_x[GO_LANES] = {0};

    /* Going forwards, sum over each run. A full link begins a new run, with its flow as inflow. */
    for (go_position *here = positions; here < positions + n; here++) {
        GO_VECTORISE_LANES
        for (int lane = 0; lane < GO_LANES; lane++) {
            const double is_free = 1 - here->side[lane] * here->side[lane];
            here->sum[lane] = sum[lane] + here->z[lane];
            here->count[lane] = count[lane] + 1;
            sum[lane] = is_free * here->sum[lane] + here->side[lane] * here->weight[lane];
            count[lane] = is_free * here->count[lane];
        }
    }

    for (int lane = 0; lane < GO_LANES; lane++) n_changes[lane] = 0;

    /* Going backwards, each run is met at its end, where its mean is known. */
    for (ptrdiff_t k = n - 1; k >= 0; k--) {
        for (int lane = 0; lane < GO_LANES; lane++) {
            go_position *here = positions + k;
            const double side = here->side[lane];
            const double weight = here->weight[lane];
            const double is_full = side * side;
            const double mean = (here->sum[lane] - side * weight) / here->count[lane];
            const double x = is_full * mean + (1 - is_full) * next_x[lane];
            const double flow =
                (1 - is_full) * (here->sum[lane] - here->count[lane] * x) + side * weight;

            /* A free link becomes full if its flow exceeds its weight. A full link becomes free
             * if its flow runs from a lower x to a higher one. */
            const double overflow = (flow > weight ? 1. : 0.) - (flow < -weight ? 1. : 0.);
            const double is_uphill = side * (x - next_x[lane]) * weight < 0 ? 1. : 0.;
            const double change = overflow - is_uphill * side;
            here->side[lane] = side + change;
            here->sum[lane] = flow;
            n_changes[lane] += change * change;
            next_x[lane] = x;
        }
    }
}

#endif
