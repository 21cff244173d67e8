/* The further features of a thorough model. */
#ifndef DSARC_JPEG_DETAIL_H
#define DSARC_JPEG_DETAIL_H

#include "context.h"

/* After the neighbours: the tile itself, and THIRD and then FOURTH as LEFT and ABOVE have them. */
enum { OWN = NEIGHBOURS, OUTER, SEEN = OUTER + 4 };
/* Grids of sizes: of the neighbours and the tile, of two outer tiles, and of the blend's errors. */
enum { MISSED = OUTER + 1, SIZE_GRIDS };
/* After the lags, clues come in pairs: for LEFT and ABOVE, or for THIRD and FOURTH. */
enum {
    LAGS = 8,
    EDGE = LAGS,
    BAND = EDGE + 2,
    SKEW = BAND + 2,
    GUIDE = SKEW + 2,
    CLUES = GUIDE + 2
};
enum { FITS = 24, PRIORS = 11 };

/* Sums of products, from which follows the slope of a value on a clue. */
typedef struct {
    vint cross, square;
} fit;

/* A vector of tiles and those around them, as coefficients times their steps, row by row. */
typedef struct {
    vint tiles[SEEN][TILE], sizes[SIZE_GRIDS][TILE];
    vint priors[PRIORS];
    fit fits[FITS][8];
    vint blend[CLUES]; /* weights, scaled by 4096 */
    /* Of the place being coded. Terms and their blend are in 64ths of the expected size. */
    vint clues[CLUES], terms[CLUES], blended, expected, units[3];
} detail;

void IN_VARIANT(start_detail)(const tile_set *t, const site *sites, int count, detail *d);
/* Follows `value_context`, and writes DETAIL_QUADS after its features. */
void IN_VARIANT(detail_context)(detail *d, const tile_vector *c, int z, vint *features);
/* Follows `take_value`. */
void IN_VARIANT(take_detail)(detail *d, const tile_vector *c, int z);

#endif
