/* A thorough model's coder, which corrects the nets' distributions by what it has seen so far. */
#ifndef DSARC_JPEG_LEARNER_H
#define DSARC_JPEG_LEARNER_H

#include "../bits.h"
#include "../raster/mixture.h"
#include "jpeg.h"

/* Up to STATES symbols of one place, or bounds if `place` is TILE. */
typedef struct {
    int count, place;
    const mixture *mixtures;
    int32_t zeros[STATES];    /* the symbol that stands for 0, which may lie outside 0..255 */
    int32_t memories[STATES]; /* which of the learner's serves each */
} symbol_batch;

void IN_VARIANT(code_learning)(learner *l, bit_coder *coder, const symbol_batch *b,
                               int32_t *symbols, int decoding);

#endif
