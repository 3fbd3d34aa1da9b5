/* Loops over the rows of W, which is in float32 or in float64. _rows.pxd says what each does. */
#ifndef GRAPHOPT_ROWS_H
#define GRAPHOPT_ROWS_H

#include "_simd.h"
#if defined(__SSE2__) || defined(_M_X64)
#define GO_SSE2 1
#include <immintrin.h>
#endif

/* Rows are streamed up to eight at a time, which the hardware prefetcher can follow. */
#define GO_SOURCE(real, k) const real *x##k = rows[r + k], w##k = (real)weight[r + k]
#define GO_DEFINE_SUM_ROWS(real)                                                                 \
    static inline void go_sum_rows_##real(ptrdiff_t n, ptrdiff_t count, const real **rows,       \
                                          const double *weight, real *__restrict y) {            \
        ptrdiff_t r = 0, i;                                                                      \
        for (i = 0; i < n; i++) y[i] = 0;                                                        \
        for (; r + 8 <= count; r += 8) {                                                         \
            GO_SOURCE(real, 0); GO_SOURCE(real, 1); GO_SOURCE(real, 2); GO_SOURCE(real, 3);      \
            GO_SOURCE(real, 4); GO_SOURCE(real, 5); GO_SOURCE(real, 6); GO_SOURCE(real, 7);      \
            for (i = 0; i < n; i++)                                                              \
                y[i] = (y[i] + w0 * x0[i] + w1 * x1[i] + w2 * x2[i] + w3 * x3[i])                \
                       + (w4 * x4[i] + w5 * x5[i] + w6 * x6[i] + w7 * x7[i]);                    \
        }                                                                                        \
        for (; r + 4 <= count; r += 4) {                                                         \
            GO_SOURCE(real, 0); GO_SOURCE(real, 1); GO_SOURCE(real, 2); GO_SOURCE(real, 3);      \
            for (i = 0; i < n; i++)                                                              \
                y[i] = y[i] + w0 * x0[i] + w1 * x1[i] + w2 * x2[i] + w3 * x3[i];                 \
        }                                                                                        \
        for (; r + 2 <= count; r += 2) {                                                         \
            GO_SOURCE(real, 0); GO_SOURCE(real, 1);                                              \
            for (i = 0; i < n; i++) y[i] = y[i] + w0 * x0[i] + w1 * x1[i];                       \
        }                                                                                        \
        if (r < count) {                                                                         \
            GO_SOURCE(real, 0);                                                                  \
            for (i = 0; i < n; i++) y[i] += w0 * x0[i];                                          \
        }                                                                                        \
    }
GO_DEFINE_SUM_ROWS(float)
GO_DEFINE_SUM_ROWS(double)

/* Four rows share each load of an index. */
#define GO_DEFINE_GATHER(real)                                                                   \
    static inline void go_gather_##real(ptrdiff_t count, const real **rows, const int *index,    \
                                        real *__restrict block, ptrdiff_t width) {               \
        ptrdiff_t a = 0, b;                                                                      \
        for (; a + 4 <= count; a += 4, block += 4 * width) {                                     \
            const real *x0 = rows[a], *x1 = rows[a + 1], *x2 = rows[a + 2], *x3 = rows[a + 3];   \
            for (b = 0; b < count; b++) {                                                        \
                const ptrdiff_t k = index[b];                                                    \
                block[b] = x0[k], block[width + b] = x1[k];                                      \
                block[2 * width + b] = x2[k], block[3 * width + b] = x3[k];                      \
            }                                                                                    \
        }                                                                                        \
        for (; a < count; a++, block += width)                                                   \
            for (b = 0; b < count; b++) block[b] = rows[a][index[b]];                            \
    }
GO_DEFINE_GATHER(float)
GO_DEFINE_GATHER(double)

/* As go_gather_float. Indices often come in runs that lie within eight neighbouring entries, and
 * with AVX2 one shuffle moves a whole run. It writes eight entries, and the next run or row
 * overwrites the surplus. So the rows and the block need eight spare entries at their ends. */
static inline void go_gather_runs(ptrdiff_t count, const float **rows, const int *index,
                                  float *block, ptrdiff_t width, int *work) {
#ifdef __AVX2__
    int *run_start = work, *offset = work + count + 1;
    ptrdiff_t n_runs = 0, a, b, r;
    int base = 0;
    for (b = 0; b < count; b++) {
        if (b == 0 || index[b] < base || index[b] >= base + 8) {
            base = index[b];
            run_start[n_runs++] = (int)b;
        }
        offset[b] = index[b] - base;
    }
    /* A run costs about as much as two single entries. */
    if (2 * n_runs <= count) {
        for (b = count; b < count + 8; b++) offset[b] = 0;
        /* Four rows share each run. They are a quarter apart, so each comes before the next. */
        const ptrdiff_t quarter = count / 4;
        for (a = 0; a < quarter; a++) {
            const float *x0 = rows[a], *x1 = rows[a + quarter];
            const float *x2 = rows[a + 2 * quarter], *x3 = rows[a + 3 * quarter];
            float *y0 = block + a * width, *y1 = y0 + quarter * width;
            float *y2 = y1 + quarter * width, *y3 = y2 + quarter * width;
            for (r = 0; r < n_runs; r++) {
                const ptrdiff_t first = run_start[r], k = index[first];
                const __m256i order = _mm256_loadu_si256((const __m256i *)(offset + first));
#define GO_MOVE(i) \
    _mm256_storeu_ps(y##i + first, _mm256_permutevar8x32_ps(_mm256_loadu_ps(x##i + k), order))
                GO_MOVE(0), GO_MOVE(1), GO_MOVE(2), GO_MOVE(3);
#undef GO_MOVE
            }
        }
        /* Mend the first row of each quarter, which the last of the one before has run into. */
        for (a = quarter; a < 4 * quarter; a += quarter)
            for (b = 0; b < 8 && b < count; b++) block[a * width + b] = rows[a][index[b]];
        for (a = 4 * quarter; a < count; a++)
            for (b = 0; b < count; b++) block[a * width + b] = rows[a][index[b]];
        return;
    }
#endif
    (void)work;
    go_gather_float(count, rows, index, block, width);
}

static inline void go_transpose_double(ptrdiff_t n_rows, ptrdiff_t n_columns,
                                       const double *__restrict from, double *__restrict to,
                                       ptrdiff_t stride) {
    ptrdiff_t column = 0, row;
    for (; column + 2 <= n_columns; column += 2)
        for (row = 0; row < n_rows; row++) {
            to[column * stride + row] = from[row * stride + column];
            to[(column + 1) * stride + row] = from[row * stride + column + 1];
        }
    if (column < n_columns)
        for (row = 0; row < n_rows; row++) to[column * stride + row] = from[row * stride + column];
}

#ifdef GO_SSE2
/* Each row of the target misses the cache, so it is asked for this many rows early. */
#define GO_ROWS_AHEAD 12
static inline void go_prefetch_run(ptrdiff_t n, const float *x) {
    for (ptrdiff_t i = 0; i < n; i += 16) _mm_prefetch((const char *)(x + i), _MM_HINT_T0);
    _mm_prefetch((const char *)(x + n - 1), _MM_HINT_T0);
}
#endif

static inline void go_transpose_float(ptrdiff_t n_rows, ptrdiff_t n_columns,
                                      const float *__restrict from, float *__restrict to,
                                      ptrdiff_t stride) {
    ptrdiff_t column = 0, row;
#ifdef GO_SSE2
    for (; column + 4 <= n_columns; column += 4) {
        const float *x = from + column;
        float *y = to + column * stride;
        if (column + GO_ROWS_AHEAD + 4 <= n_columns)
            for (int k = 0; k < 4; k++) go_prefetch_run(n_rows, y + (GO_ROWS_AHEAD + k) * stride);
        for (row = 0; row + 4 <= n_rows; row += 4, x += 4 * stride) {
            __m128 x0 = _mm_loadu_ps(x), x1 = _mm_loadu_ps(x + stride);
            __m128 x2 = _mm_loadu_ps(x + 2 * stride), x3 = _mm_loadu_ps(x + 3 * stride);
            _MM_TRANSPOSE4_PS(x0, x1, x2, x3);
            _mm_storeu_ps(y + row, x0), _mm_storeu_ps(y + stride + row, x1);
            _mm_storeu_ps(y + 2 * stride + row, x2), _mm_storeu_ps(y + 3 * stride + row, x3);
        }
        for (; row < n_rows; row++, x += stride)
            for (int k = 0; k < 4; k++) y[k * stride + row] = x[k];
    }
#endif
    for (; column < n_columns; column++)
        for (row = 0; row < n_rows; row++) to[column * stride + row] = from[row * stride + column];
}

/* Few entries are outside, so each vector of them is first tested as a whole. */
#define GO_IS_OUTSIDE(k) (x[k] - upper[k] > tol || lower[k] - x[k] > tol)
static inline ptrdiff_t go_list_outside_float(ptrdiff_t n, const float *x, const float *lower,
                                              const float *upper, float tol, int *list) {
    ptrdiff_t k = 0, count = 0;
#ifdef GO_SSE2
    for (; k + 16 <= n; k += 16) {
        uint64_t found = 0;
        for (int i = 0; i < 16; i += 4) {
            const __m128 value = _mm_loadu_ps(x + k + i);
            const __m128 excess = _mm_max_ps(_mm_sub_ps(value, _mm_loadu_ps(upper + k + i)),
                                             _mm_sub_ps(_mm_loadu_ps(lower + k + i), value));
            found |= (uint64_t)_mm_movemask_ps(_mm_cmpgt_ps(excess, _mm_set1_ps(tol))) << i;
        }
        for (; found; found &= found - 1) list[count++] = (int)k + go_lowest_bit(found);
    }
#endif
    for (; k < n; k++)
        if (GO_IS_OUTSIDE(k)) list[count++] = (int)k;
    return count;
}

static inline ptrdiff_t go_list_outside_double(ptrdiff_t n, const double *x, const double *lower,
                                               const double *upper, double tol, int *list) {
    ptrdiff_t k = 0, count = 0;
#ifdef GO_SSE2
    for (; k + 8 <= n; k += 8) {
        uint64_t found = 0;
        for (int i = 0; i < 8; i += 2) {
            const __m128d value = _mm_loadu_pd(x + k + i);
            const __m128d excess = _mm_max_pd(_mm_sub_pd(value, _mm_loadu_pd(upper + k + i)),
                                              _mm_sub_pd(_mm_loadu_pd(lower + k + i), value));
            found |= (uint64_t)_mm_movemask_pd(_mm_cmpgt_pd(excess, _mm_set1_pd(tol))) << i;
        }
        for (; found; found &= found - 1) list[count++] = (int)k + go_lowest_bit(found);
    }
#endif
    for (; k < n; k++)
        if (GO_IS_OUTSIDE(k)) list[count++] = (int)k;
    return count;
}

/* Sixteen separate sums, which a compiler may put in vectors without reordering any addition. */
static inline double go_dot_float(ptrdiff_t n, const float *x, const float *y) {
    ptrdiff_t i = 0;
    float sums[16] = {0};
    double sum = 0;
    for (; i + 16 <= n; i += 16)
        for (int k = 0; k < 16; k++) sums[k] += x[i + k] * y[i + k];
    for (int k = 0; k < 16; k++) sum += sums[k];
    for (; i < n; i++) sum += x[i] * y[i];
    return sum;
}

#ifdef GO_VECTORS
#define GO_FLOATS (2 * GO_WIDTH)
typedef float go_floats __attribute__((vector_size(4 * GO_FLOATS), aligned(4), may_alias));
#define GO_FLOATS_AT(pointer) (*(go_floats *)(pointer))

static inline float go_total_floats(go_floats x) {
#if GO_WIDTH == 4
    typedef float half __attribute__((vector_size(16)));
    const half sum = (half){x[0], x[1], x[2], x[3]} + (half){x[4], x[5], x[6], x[7]};
#else
    const go_floats sum = x;
#endif
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}
#endif

/* As go_block_product, with the sums in float32 too. */
static inline void go_block_product_float(ptrdiff_t n, const float *matrix, ptrdiff_t count,
                                          const float *weight, double *__restrict y) {
    ptrdiff_t i = 0, r;
#ifdef GO_VECTORS
/* Narrow panels sum the even and the odd rows apart, so that an addition need not wait. */
#define GO_PANEL(n_vectors, n_sums)                                                              \
    for (; i + GO_FLOATS * n_vectors <= n; i += GO_FLOATS * n_vectors) {                         \
        go_floats sum[2][n_vectors] = {{{0}}};                                                   \
        const float *x = matrix + i;                                                             \
        for (r = 0; r + n_sums <= count; r += n_sums)                                            \
            for (int s = 0; s < n_sums; s++, x += n)                                             \
                for (int v = 0; v < n_vectors; v++)                                              \
                    sum[s][v] += weight[r + s] * GO_FLOATS_AT(x + GO_FLOATS * v);                \
        for (int v = 0; v < n_vectors; v++) {                                                    \
            go_floats total = sum[0][v] + sum[1][v];                                             \
            if (r < count) total += weight[r] * GO_FLOATS_AT(x + GO_FLOATS * v);                 \
            for (int k = 0; k < GO_FLOATS; k++) y[i + GO_FLOATS * v + k] = total[k];             \
        }                                                                                        \
    }
    GO_PANEL(8, 1) GO_PANEL(6, 1) GO_PANEL(5, 2) GO_PANEL(4, 2) GO_PANEL(3, 2) GO_PANEL(2, 2)
    GO_PANEL(1, 2)
#undef GO_PANEL
#else
    for (; i < n; i++) y[i] = 0;
    for (r = 0; r < count; r++)
        for (i = 0; i < n; i++) y[i] += weight[r] * matrix[n * r + i];
#endif
}

/* Beyond this size a Gram matrix outgrows the first cache, and it pays to read only half of it. */
#define GO_LARGEST_FULL_PRODUCT 96

static inline void go_gram_product(ptrdiff_t size, ptrdiff_t width, const float *gram, float *x,
                                   double *__restrict y) {
#ifdef GO_VECTORS
    if (size > GO_LARGEST_FULL_PRODUCT) {
        /* Four rows at a time. Left of the vector that holds their diagonal, each entry serves for
         * its mirror image too, which adds to `mirrored`. */
        float *mirrored = x + width;
        ptrdiff_t i, r;
        for (i = 0; i < width; i++) mirrored[i] = 0, y[i] = 0;
        for (r = 0; r < size; r += 4) {
            const ptrdiff_t diagonal = r / GO_FLOATS * GO_FLOATS;
            const float *row[4];
            float weight[4];
            go_floats sum[4];
            for (int k = 0; k < 4; k++) {
                row[k] = gram + width * (r + k < size ? r + k : r); /* past the end x is zero */
                weight[k] = x[r + k];
                sum[k] = GO_FLOATS_AT(row[k] + diagonal) * GO_FLOATS_AT(x + diagonal);
            }
            for (i = 0; i < diagonal; i += GO_FLOATS) {
                const go_floats factor = GO_FLOATS_AT(x + i);
                go_floats total = GO_FLOATS_AT(mirrored + i);
                for (int k = 0; k < 4; k++) {
                    const go_floats entries = GO_FLOATS_AT(row[k] + i);
                    sum[k] += entries * factor;
                    total += entries * weight[k];
                }
                GO_FLOATS_AT(mirrored + i) = total;
            }
            for (int k = 0; k < 4; k++) y[r + k] = go_total_floats(sum[k]);
        }
        for (i = 0; i < width; i++) y[i] = i < size ? y[i] + mirrored[i] : 0;
        return;
    }
#endif
    go_block_product_float(width, gram, size, x, y);
}

#endif
