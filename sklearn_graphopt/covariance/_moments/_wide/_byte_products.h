/* Products of variables that are rounded to bytes, four rows by sixteen columns at a time.
 *
 * _pass_kernel.pyx describes the rounding and the layout. The sums are exact in integers.
 */
#ifndef GRAPHOPT_BYTE_PRODUCTS_H
#define GRAPHOPT_BYTE_PRODUCTS_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define GO_QUAD 4          /* the rows of a block, and the samples of a group */
#define GO_PANEL_WIDTH 16  /* the columns of a block */
#define GO_LINE 64         /* the bytes that a panel has for one group */
#define GO_CHUNK_GROUPS 64 /* the groups that are summed in 16 bits */
/* The largest size of a rounded value, and the offset that makes a row unsigned. Two products of a
 * row with a column are then at most 4 * 90^2, which fits in 16 bits. */
#define GO_LARGEST 90
/* The bytes that a panel has for one fold: a line for each group, and one before each chunk. */
#define GO_FOLD_BYTES(n_groups) \
    (GO_LINE * ((n_groups) + ((n_groups) + GO_CHUNK_GROUPS - 1) / GO_CHUNK_GROUPS))

/* Three numbers for each variable, at a distance of `stride` from each other. */
#define GO_STEP(terms, i) ((terms)[i])
#define GO_GROWTH(terms, i) ((terms)[stride + (i)])
#define GO_LEVEL(terms, i) ((terms)[2 * stride + (i)])

#ifdef __AVX2__
#include <immintrin.h>
#define GO_BYTES_ARE_FAST 1

/* Sixteen sums. If their type were __m256i, GCC would copy each of them at every step. */
#if defined(__GNUC__) || defined(__clang__)
typedef uint16_t go_sums __attribute__((vector_size(32)));
#define GO_SUMS(vector) ((go_sums)(vector))
#define GO_VECTOR(sums) ((__m256i)(sums))
#define GO_ADD(sums, vector) sums += GO_SUMS(vector)
#define GO_INLINE static inline __attribute__((always_inline))
#else
typedef __m256i go_sums;
#define GO_SUMS(vector) (vector)
#define GO_VECTOR(sums) (sums)
#define GO_ADD(sums, vector) sums = _mm256_add_epi16(sums, vector)
#define GO_INLINE static __forceinline
#endif

/* The products over some groups. Vector 2 r has the first eight columns of row r. */
GO_INLINE void go_products(const uint8_t *rows, ptrdiff_t row_length, const int8_t *panel,
                           ptrdiff_t n_groups, __m256i *totals) {
    int v;
    for (v = 0; v < 2 * GO_QUAD; v++) totals[v] = _mm256_setzero_si256();

#define GO_LOAD(offset) _mm256_loadu_si256((const __m256i *)(panel + (offset)))
#define GO_ADD_ROW(r)                                                       \
    memcpy(&group, rows + r * row_length, sizeof group);                    \
    row = _mm256_set1_epi32(group);                                         \
    GO_ADD(left##r, _mm256_maddubs_epi16(row, left));                       \
    GO_ADD(right##r, _mm256_maddubs_epi16(row, right))
#define GO_WIDEN(v, sums) \
    totals[v] = _mm256_add_epi32(totals[v], _mm256_madd_epi16(GO_VECTOR(sums), _mm256_set1_epi16(1)))
    while (n_groups > 0) {
        ptrdiff_t count = n_groups < GO_CHUNK_GROUPS ? n_groups : GO_CHUNK_GROUPS;
        go_sums left0 = GO_SUMS(GO_LOAD(0)), left1 = left0, left2 = left0, left3 = left0;
        go_sums right0 = GO_SUMS(GO_LOAD(32)), right1 = right0, right2 = right0, right3 = right0;
        n_groups -= count;
        for (panel += GO_LINE; count > 0; count--, panel += GO_LINE, rows += GO_QUAD) {
            const __m256i left = GO_LOAD(0), right = GO_LOAD(32);
            __m256i row;
            int32_t group;
            GO_ADD_ROW(0); GO_ADD_ROW(1); GO_ADD_ROW(2); GO_ADD_ROW(3);
        }
        GO_WIDEN(0, left0); GO_WIDEN(1, right0); GO_WIDEN(2, left1); GO_WIDEN(3, right1);
        GO_WIDEN(4, left2); GO_WIDEN(5, right2); GO_WIDEN(6, left3); GO_WIDEN(7, right3);
    }
#undef GO_LOAD
#undef GO_ADD_ROW
#undef GO_WIDEN
}

GO_INLINE uint64_t go_above_levels(const __m256i *sizes, const float *row_terms,
                                   const float *column_terms, ptrdiff_t stride) {
    uint64_t suspects = 0;
    int v;
#define GO_PRODUCT(TERM) \
    _mm256_mul_ps(_mm256_set1_ps(TERM(row_terms, v / 2)), \
                  _mm256_loadu_ps(&TERM(column_terms, v % 2 * 8)))
    for (v = 0; v < 2 * GO_QUAD; v++) {
        const __m256 size = _mm256_cvtepi32_ps(sizes[v]);
        const __m256 bound = _mm256_fmadd_ps(size, GO_PRODUCT(GO_STEP), GO_PRODUCT(GO_GROWTH));
        const __m256 level = _mm256_add_ps(GO_PRODUCT(GO_LEVEL), _mm256_set1_ps(1));
        suspects |= (uint64_t)_mm256_movemask_ps(_mm256_cmp_ps(bound, level, _CMP_GE_OQ)) << 8 * v;
    }
#undef GO_PRODUCT
    return suspects;
}

/* Bit 16 r + c is set if row r and column c may have a product above their level: over all of the
 * folds, which have `n_groups` groups each, or over all but any one of several. */
static inline uint64_t go_suspects(const uint8_t *rows, const int8_t *panel, ptrdiff_t n_groups,
                                   ptrdiff_t n_folds, const float *row_terms,
                                   const float *column_terms, ptrdiff_t stride) {
    const ptrdiff_t row_length = GO_QUAD * n_groups * n_folds;
    __m256i own[2 * GO_QUAD], total[2 * GO_QUAD], least[2 * GO_QUAD], most[2 * GO_QUAD];
    int v;
    if (n_folds == 1) {
        go_products(rows, row_length, panel, n_groups, own);
        for (v = 0; v < 2 * GO_QUAD; v++) own[v] = _mm256_abs_epi32(own[v]);
        return go_above_levels(own, row_terms, column_terms, stride);
    }
    for (v = 0; v < 2 * GO_QUAD; v++) total[v] = least[v] = most[v] = _mm256_setzero_si256();
    for (; n_folds > 0; n_folds--, rows += GO_QUAD * n_groups, panel += GO_FOLD_BYTES(n_groups)) {
        go_products(rows, row_length, panel, n_groups, own);
        for (v = 0; v < 2 * GO_QUAD; v++) {
            total[v] = _mm256_add_epi32(total[v], own[v]);
            least[v] = _mm256_min_epi32(least[v], own[v]);
            most[v] = _mm256_max_epi32(most[v], own[v]);
        }
    }
    for (v = 0; v < 2 * GO_QUAD; v++)
        total[v] = _mm256_max_epi32(_mm256_sub_epi32(total[v], least[v]),
                                    _mm256_sub_epi32(most[v], total[v]));
    return go_above_levels(total, row_terms, column_terms, stride);
}

#else
#define GO_BYTES_ARE_FAST 0

/* The same in plain loops, for a worker of a cluster whose processor differs from the client's. */
static inline uint64_t go_suspects(const uint8_t *rows, const int8_t *panel, ptrdiff_t n_groups,
                                   ptrdiff_t n_folds, const float *row_terms,
                                   const float *column_terms, ptrdiff_t stride) {
    uint64_t suspects = 0;
    for (int r = 0; r < GO_QUAD; r++)
        for (int c = 0; c < GO_PANEL_WIDTH; c++) {
            int32_t total = 0, least = 0, most = 0;
            for (ptrdiff_t fold = 0; fold < n_folds; fold++) {
                const uint8_t *row = rows + (r * n_folds + fold) * GO_QUAD * n_groups;
                const int8_t *lines = panel + fold * GO_FOLD_BYTES(n_groups);
                int32_t own = 0;
                for (ptrdiff_t group = 0; group < n_groups; group++) {
                    const int8_t *line = lines + GO_LINE * (group + group / GO_CHUNK_GROUPS + 1);
                    for (int s = 0; s < GO_QUAD; s++)
                        own += (row[GO_QUAD * group + s] - GO_LARGEST) * line[GO_QUAD * c + s];
                }
                total += own;
                least = own < least ? own : least;
                most = own > most ? own : most;
            }
            const int32_t size = total - least > most - total ? total - least : most - total;
#define GO_PRODUCT(TERM) (TERM(row_terms, r) * TERM(column_terms, c))
            if ((float)size * GO_PRODUCT(GO_STEP) + GO_PRODUCT(GO_GROWTH)
                >= GO_PRODUCT(GO_LEVEL) + 1)
                suspects |= (uint64_t)1 << (GO_PANEL_WIDTH * r + c);
#undef GO_PRODUCT
        }
    return suspects;
}
#endif

#endif
