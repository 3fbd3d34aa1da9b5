/* The two inner loops of a product with the Hessian, for _hessian_kernel.pyx.
 *
 * Both pass over the edges, and for each take the difference of two rows of a strip. A strip is a
 * few adjacent columns of a matrix, stored on their own with one row per node, so that it stays in
 * cache during the pass. Edges usually come sorted by head. Both loops keep the head's row in
 * registers for as long as successive edges share it, and are right in any order.
 *
 * C has no templates, so each loop is a macro that is expanded for float and for double.
 */
#ifndef GRAPHOPT_HESSIAN_STRIPS_H
#define GRAPHOPT_HESSIAN_STRIPS_H

#include <stddef.h>

#include "_simd.h"

/* The size of one row of a strip: 32 floats or 16 doubles, which fill four AVX2 registers. */
#define GO_STRIP_BYTES 128

/* A row is an array of chunks. A chunk is one register if the compiler has vectors, and
 * otherwise one number. go_<type>_total adds up the numbers in a chunk. */
#ifdef GO_VECTORS

typedef float go_float_chunk __attribute__((vector_size(8 * GO_WIDTH), aligned(4), may_alias));
typedef double go_double_chunk __attribute__((vector_size(8 * GO_WIDTH), aligned(4), may_alias));

static inline float go_float_total(const float *lane) {
    typedef float four_floats __attribute__((vector_size(16), aligned(4), may_alias));
    four_floats sum = *(const four_floats *)lane;
#if GO_WIDTH == 4
    sum += *(const four_floats *)(lane + 4);
#endif
    sum += (four_floats){sum[2], sum[3], sum[2], sum[3]};
    return sum[0] + sum[1];
}

static inline double go_double_total(const double *lane) {
#if GO_WIDTH == 4
    return (lane[0] + lane[2]) + (lane[1] + lane[3]);
#else
    return lane[0] + lane[1];
#endif
}

#else

typedef float go_float_chunk;
typedef double go_double_chunk;

static inline float go_float_total(const float *lane) { return lane[0]; }
static inline double go_double_total(const double *lane) { return lane[0]; }

#endif

#define GO_N_CHUNKS(T) (GO_STRIP_BYTES / (int)sizeof(go_##T##_chunk))

typedef go_float_chunk go_float_row[GO_N_CHUNKS(float)];
typedef go_double_chunk go_double_row[GO_N_CHUNKS(double)];

/* go_<type>_add_laplacian_product: product += L(weights) strip.
 *
 * Each edge adds weight * (strip[head] - strip[tail]) to its head's row of the product, and
 * subtracts that from its tail's. */
#define GO_DEFINE_ADD_LAPLACIAN_PRODUCT(T)                                                      \
    static inline void go_##T##_add_laplacian_product(ptrdiff_t n_edges, const int *heads,      \
                                                      const int *tails, const T *weights,       \
                                                      const T *strip, T *product) {             \
        const go_##T##_row *rows = (const go_##T##_row *)strip;                                 \
        go_##T##_row *out = (go_##T##_row *)product;                                            \
        ptrdiff_t e = 0;                                                                        \
        while (e < n_edges) {                                                                   \
            const int head = heads[e];                                                          \
            go_##T##_row head_row, head_out;                                                    \
            for (int k = 0; k < GO_N_CHUNKS(T); k++) {                                          \
                head_row[k] = rows[head][k];                                                    \
                head_out[k] = out[head][k];                                                     \
            }                                                                                   \
            for (; e < n_edges && heads[e] == head; e++) {                                      \
                const int tail = tails[e];                                                      \
                const T weight = weights[e];                                                    \
                if (weight != 0) {                                                              \
                    for (int k = 0; k < GO_N_CHUNKS(T); k++) {                                  \
                        const go_##T##_chunk current = weight * (head_row[k] - rows[tail][k]);  \
                        head_out[k] += current;                                                 \
                        out[tail][k] -= current;                                                \
                    }                                                                           \
                }                                                                               \
            }                                                                                   \
            for (int k = 0; k < GO_N_CHUNKS(T); k++) out[head][k] = head_out[k];                \
        }                                                                                       \
    }

/* go_<type>_add_edge_dots: out[e] += the dot product of a[head] - a[tail] and b[head] - b[tail],
 * for two strips a and b. */
#define GO_DEFINE_ADD_EDGE_DOTS(T)                                                              \
    static inline void go_##T##_add_edge_dots(ptrdiff_t n_edges, const int *heads,              \
                                              const int *tails, const T *strip_a,               \
                                              const T *strip_b, T *out) {                       \
        const go_##T##_row *a = (const go_##T##_row *)strip_a;                                  \
        const go_##T##_row *b = (const go_##T##_row *)strip_b;                                  \
        ptrdiff_t e = 0;                                                                        \
        while (e < n_edges) {                                                                   \
            const int head = heads[e];                                                          \
            go_##T##_row a_head, b_head;                                                        \
            for (int k = 0; k < GO_N_CHUNKS(T); k++) {                                          \
                a_head[k] = a[head][k];                                                         \
                b_head[k] = b[head][k];                                                         \
            }                                                                                   \
            for (; e < n_edges && heads[e] == head; e++) {                                      \
                const int tail = tails[e];                                                      \
                union {                                                                         \
                    go_##T##_chunk chunk;                                                       \
                    T lane[sizeof(go_##T##_chunk) / sizeof(T)];                                 \
                } sum = {0};                                                                    \
                for (int k = 0; k < GO_N_CHUNKS(T); k++)                                        \
                    sum.chunk += (a_head[k] - a[tail][k]) * (b_head[k] - b[tail][k]);           \
                out[e] += go_##T##_total(sum.lane);                                             \
            }                                                                                   \
        }                                                                                       \
    }

GO_DEFINE_ADD_LAPLACIAN_PRODUCT(float)
GO_DEFINE_ADD_LAPLACIAN_PRODUCT(double)
GO_DEFINE_ADD_EDGE_DOTS(float)
GO_DEFINE_ADD_EDGE_DOTS(double)

#endif
