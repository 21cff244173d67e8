/* Products of matrices of int16. In a *paired* matrix, two rows share the halves of each number. */
#ifndef DSARC_DEEP_PRODUCTS_H
#define DSARC_DEEP_PRODUCTS_H

#include "../simd.h"

/* Pairs of int16, with any strides. */
typedef struct {
    const void *at;
    int row, step;
} pairs;

INLINE void multiply_tile(pairs a, const int32_t *b, int32_t *c, int depth, int columns, int rows,
                          int vectors) {
    vint sums[4][4] = {{{0}}};
    const int32_t *at = a.at;
    for (int i = 0; i < depth / 2; i++, at += a.step, b += columns) {
        UNROLL for (int r = 0; r < rows; r++) {
            const vint factor = splat(load_quad(at + r * a.row));
            UNROLL for (int v = 0; v < vectors; v++) sums[r][v] +=
                dot2(factor, load(b + v * LANES));
        }
    }
    UNROLL for (int r = 0; r < rows; r++) {
        UNROLL for (int v = 0; v < vectors; v++) store(c + r * columns + v * LANES, sums[r][v]);
    }
}

INLINE void multiply_rows(pairs a, const int32_t *b, int32_t *c, int depth, int columns, int rows) {
    int j = 0;
    for (; j + 2 * LANES <= columns; j += 2 * LANES)
        multiply_tile(a, b + j, c + j, depth, columns, rows, 2);
    if (j < columns)
        multiply_tile(a, b + j, c + j, depth, columns, rows, 1);
}

/* c = a b, where b is paired. There is one row, or they come in 4s, and columns come in 16s. */
static void multiply(pairs a, const int32_t *b, int32_t *c, int rows, int depth, int columns) {
    if (rows == 1)
        multiply_rows(a, b, c, depth, columns, 1);
    for (int r = 0; r + 4 <= rows; r += 4, a.at = (const int32_t *)a.at + 4 * a.row)
        multiply_rows(a, b, c + r * columns, depth, columns, 4);
}

INLINE int32_t pair_of(int first, int second) {
    return (int32_t)((uint32_t)second << 16 | (uint16_t)first);
}

INLINE void pair_rows(const int16_t *restrict from, int32_t *restrict to, int rows, int columns) {
    for (int r = 0; r < rows; r += 2, from += 2 * columns, to += columns) {
        for (int j = 0; j < columns; j++)
            to[j] = pair_of(from[j], from[columns + j]);
    }
}

#endif
