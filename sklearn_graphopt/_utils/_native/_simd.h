/* Vector primitives for the kernels.
 *
 * On x86-64, a kernel that has a `dispatched` function is compiled twice, for the baseline and for
 * AVX2, and _loading.py chooses between the two. With GCC and clang, the loops here work on the
 * widest vectors that the build has. MSVC gets plain loops, and vectorises those that it can.
 */
#ifndef GRAPHOPT_SIMD_H
#define GRAPHOPT_SIMD_H

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

/* Inline all that a hot function calls, so that sizes known at a call become constants. */
#if defined(__GNUC__) || defined(__clang__)
#define GO_DISPATCH __attribute__((flatten))
#else
#define GO_DISPATCH
#endif

#if defined(__GNUC__) || defined(__clang__)
#define GO_VECTORS 1
/* The doubles in one register: four with AVX, and two with SSE2 or ARM's NEON. GCC would keep a
 * wider vector in memory, which is slower than having none. */
#ifdef __AVX__
#define GO_WIDTH 4
#else
#define GO_WIDTH 2
#endif
typedef double go_vector __attribute__((vector_size(8 * GO_WIDTH), aligned(8), may_alias));
/* The vector that begins at a pointer, which need not be aligned. */
#define GO_AT(pointer) (*(go_vector *)(pointer))

static inline double go_total(go_vector x) {
#if GO_WIDTH == 4
    return (x[0] + x[1]) + (x[2] + x[3]);
#else
    return x[0] + x[1];
#endif
}
#endif

/* The position of the lowest set bit of a word that is not zero. */
static inline int go_lowest_bit(uint64_t word) {
#if defined(__GNUC__)
    return __builtin_ctzll(word);
#else
    int position = 0;
    while (!(word >> position & 1)) position++;
    return position;
#endif
}

static inline int go_count_bits(uint64_t word) {
#if defined(__GNUC__)
    return __builtin_popcountll(word);
#else
    int count = 0;
    for (; word; word &= word - 1) count++;
    return count;
#endif
}

/* y += a x */
static inline void go_axpy(ptrdiff_t n, double a, const double *__restrict x,
                           double *__restrict y) {
    for (ptrdiff_t i = 0; i < n; i++) y[i] += a * x[i];
}

/* y += a (x - origin) on a short row whose width is a constant at the call: 1 or a multiple of 4.
 * A null origin counts as zero. */
static inline void go_row_axpy(ptrdiff_t width, double a, const double *x, const double *origin,
                               double *y) {
    ptrdiff_t i = 0;
#ifdef GO_VECTORS
    for (; i + GO_WIDTH <= width; i += GO_WIDTH)
        if (origin) GO_AT(y + i) += a * (GO_AT(x + i) - GO_AT(origin + i));
        else GO_AT(y + i) += a * GO_AT(x + i);
#endif
    for (; i < width; i++) y[i] += a * (origin ? x[i] - origin[i] : x[i]);
}

/* x'y, in two independent sums, so that an addition need not wait for the last. */
static inline double go_dot(ptrdiff_t n, const double *x, const double *y) {
    ptrdiff_t i = 0;
    double sum = 0;
#ifdef GO_VECTORS
    go_vector even = {0}, odd = {0};
    for (; i + 2 * GO_WIDTH <= n; i += 2 * GO_WIDTH) {
        even += GO_AT(x + i) * GO_AT(y + i);
        odd += GO_AT(x + i + GO_WIDTH) * GO_AT(y + i + GO_WIDTH);
    }
    sum = go_total(even + odd);
#else
    /* Eight separate sums, which a compiler may put in vectors without reordering any addition. */
    double sums[8] = {0};
    for (; i + 8 <= n; i += 8)
        for (int k = 0; k < 8; k++) sums[k] += x[i + k] * y[i + k];
    for (int k = 0; k < 8; k++) sum += sums[k];
#endif
    for (; i < n; i++) sum += x[i] * y[i];
    return sum;
}

/* y = sum over r < count of weight[r] * matrix[rows[r], :n], for long rows.
 * Rows are streamed eight at a time, which the hardware prefetcher can follow. */
static inline void go_combine_rows(ptrdiff_t n, const double *matrix, ptrdiff_t stride,
                                   ptrdiff_t count, const int *rows, const double *weight,
                                   double *__restrict y) {
    ptrdiff_t r = 0, i;
#define GO_ROW(k) const double *x##k = matrix + stride * rows[r + k], w##k = weight[r + k]
    for (i = 0; i < n; i++) y[i] = 0;
    for (; r + 8 <= count; r += 8) {
        GO_ROW(0); GO_ROW(1); GO_ROW(2); GO_ROW(3); GO_ROW(4); GO_ROW(5); GO_ROW(6); GO_ROW(7);
        for (i = 0; i < n; i++)
            y[i] = (y[i] + w0 * x0[i] + w1 * x1[i] + w2 * x2[i] + w3 * x3[i])
                   + (w4 * x4[i] + w5 * x5[i] + w6 * x6[i] + w7 * x7[i]);
    }
    for (; r + 4 <= count; r += 4) {
        GO_ROW(0); GO_ROW(1); GO_ROW(2); GO_ROW(3);
        for (i = 0; i < n; i++) y[i] = y[i] + w0 * x0[i] + w1 * x1[i] + w2 * x2[i] + w3 * x3[i];
    }
    for (; r + 2 <= count; r += 2) {
        GO_ROW(0); GO_ROW(1);
        for (i = 0; i < n; i++) y[i] = y[i] + w0 * x0[i] + w1 * x1[i];
    }
    if (r < count) go_axpy(n, weight[r], matrix + stride * rows[r], y);
#undef GO_ROW
}

/* y = weight[:count] @ matrix[:count, :n], for a block that fits in cache, summed in registers.
 * n must be a multiple of 8. */
static inline void go_block_product(ptrdiff_t n, const double *matrix, ptrdiff_t stride,
                                    ptrdiff_t count, const double *weight, double *__restrict y) {
    ptrdiff_t i = 0, r;
#ifdef GO_VECTORS
/* A panel of columns has a register for each of its vectors. The widest panels go first. */
#define GO_PANEL(n_vectors)                                                                     \
    for (; i + GO_WIDTH * n_vectors <= n; i += GO_WIDTH * n_vectors) {                          \
        go_vector sum[n_vectors] = {{0}};                                                       \
        const double *x = matrix + i;                                                           \
        for (r = 0; r < count; r++, x += stride)                                                \
            for (int v = 0; v < n_vectors; v++) sum[v] += weight[r] * GO_AT(x + GO_WIDTH * v);  \
        for (int v = 0; v < n_vectors; v++) GO_AT(y + i + GO_WIDTH * v) = sum[v];               \
    }
    GO_PANEL(8) GO_PANEL(6) GO_PANEL(4) GO_PANEL(2)
#undef GO_PANEL
#else
    for (; i < n; i++) y[i] = 0;
    for (r = 0; r < count; r++) go_axpy(n, weight[r], matrix + stride * r, y);
#endif
}

/* block[a, b] = matrix[index[a], index[b]] for a, b < count. Four rows share each index load. */
static inline void go_gather_block(const double *matrix, ptrdiff_t stride, ptrdiff_t count,
                                   const int *index, double *__restrict block, ptrdiff_t width) {
    ptrdiff_t a = 0, b;
    for (; a + 4 <= count; a += 4, block += 4 * width) {
        const double *x0 = matrix + stride * index[a], *x1 = matrix + stride * index[a + 1];
        const double *x2 = matrix + stride * index[a + 2], *x3 = matrix + stride * index[a + 3];
        for (b = 0; b + 2 <= count; b += 2) {
            const ptrdiff_t k = index[b], m = index[b + 1];
#define GO_PAIR(r) block[r * width + b] = x##r[k]; block[r * width + b + 1] = x##r[m]
            GO_PAIR(0); GO_PAIR(1); GO_PAIR(2); GO_PAIR(3);
#undef GO_PAIR
        }
        if (b < count) {
            const ptrdiff_t k = index[b];
            block[b] = x0[k], block[width + b] = x1[k];
            block[2 * width + b] = x2[k], block[3 * width + b] = x3[k];
        }
    }
    for (; a < count; a++, block += width)
        for (b = 0; b < count; b++) block[b] = matrix[stride * index[a] + index[b]];
}

/* Copy rows [first, last) of a square matrix, over columns [start, stop), to their mirror image.
 * The two ranges must not overlap. */
static inline void go_mirror(double *matrix, ptrdiff_t stride, ptrdiff_t first, ptrdiff_t last,
                             ptrdiff_t start, ptrdiff_t stop) {
    ptrdiff_t column = start, row;
    for (; column + 2 <= stop; column += 2) {
        double *__restrict upper = matrix + column * stride, *__restrict lower = upper + stride;
        for (row = first; row < last; row++) {
            upper[row] = matrix[row * stride + column];
            lower[row] = matrix[row * stride + column + 1];
        }
    }
    if (column < stop)
        for (row = first; row < last; row++)
            matrix[column * stride + row] = matrix[row * stride + column];
}

#endif
