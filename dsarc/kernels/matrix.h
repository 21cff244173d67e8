/* The matrix product that training spends its time in.
 *
 * Each result is summed in the same order whatever the vector width, and callers keep every
 * product exact, so all variants give the same bits with or without fused multiply-add. */
#ifndef DSARC_MATRIX_H
#define DSARC_MATRIX_H

#include "simd.h"
#include <stddef.h>

/* A matrix with any strides, so that its transpose costs nothing. */
typedef struct {
    const float *at;
    ptrdiff_t row, column;
} strided;

enum { TILE_ROWS = 4, TILE_VECTORS = LANES == 16 ? 4 : 2 };

INLINE void multiply_tile(strided a, const float *b, float *c, int depth, ptrdiff_t columns,
                          const int vectors) {
    vfloat sums[TILE_ROWS][TILE_VECTORS] = {{{0}}};
    for (int p = 0; p < depth; p++, a.at += a.column, b += columns) {
        UNROLL for (int r = 0; r < TILE_ROWS; r++) {
            vfloat factor = splatf(a.at[r * a.row]);
            UNROLL for (int v = 0; v < vectors; v++) sums[r][v] =
                add_product(sums[r][v], factor, loadf(b + v * LANES));
        }
    }
    UNROLL for (int r = 0; r < TILE_ROWS; r++) {
        UNROLL for (int v = 0; v < vectors; v++) storef(c + r * columns + v * LANES, sums[r][v]);
    }
}

/* c[rows][columns] = a[rows][depth] * b[depth][columns]. Rows come in 4s and columns in 16s. */
static void multiply(strided a, const float *b, float *c, int rows, int depth, int columns) {
    for (int r = 0; r < rows; r += TILE_ROWS, a.at += TILE_ROWS * a.row, c += TILE_ROWS * columns) {
        int j = 0;
        for (; j + TILE_VECTORS * LANES <= columns; j += TILE_VECTORS * LANES)
            multiply_tile(a, b + j, c + j, depth, columns, TILE_VECTORS);
#if VECTOR_BYTES == 64
        if (columns - j == 3 * LANES)
            multiply_tile(a, b + j, c + j, depth, columns, 3);
        else if (columns - j == 2 * LANES)
            multiply_tile(a, b + j, c + j, depth, columns, 2);
        else if (columns - j == LANES)
            multiply_tile(a, b + j, c + j, depth, columns, 1);
#endif
    }
}

#endif
