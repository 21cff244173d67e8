/* What the three ways of coding a pixel share. */
#ifndef DSARC_GRAPHICS_STATE_H
#define DSARC_GRAPHICS_STATE_H

#include "../mixing.h"
#include "../numbers.h"
#include "graphics.h"

/* Where a pixel's colour may be copied from. */
enum source { WIDE, FOLLOWED, COLUMN, NARROW, REFERENCE, WEST, NORTH, NORTH_EAST, SOURCES };
enum { MOST_OFFERS = 4, LEAST_RATE = 12, EXTRA_RATE = 60 };
enum { CHANNELS = 4, ATTEMPTS = 6, TAP_ROWS = 3, SHORTCUTS = 1 << 14, CACHE = 1 << 15 };

/* What was learnt at the pixel last coded in a column. */
typedef struct {
    uint32_t offset; /* back to the pixel that this column last copied */
    uint8_t hits;    /* the sources that had the colour */
    uint8_t is_new;
    uint16_t errors[CHANNELS][2]; /* of the plain guess and the learnt one */
    int16_t residuals[CHANNELS];
} memo;

typedef struct {
    uint32_t check, at;
} sighting;

typedef struct {
    mixer m;
    weight_set by_votes[ATTEMPTS][256], by_history[ATTEMPTS][256];
    weight_set by_step[CHANNELS][32], by_evidence[512];
    eight taps[CHANNELS][TAP_ROWS];
    chance shortcuts[SHORTCUTS], echoes[CHANNELS][4];
    uint32_t *flags, flag_mask;
    uint32_t cache[CACHE]; /* the sample that last followed the same earlier ones */
    sighting *sightings;
    memo *memos;
    size_t mixed;
} state;

_Static_assert(sizeof(state) + 2 * LINE_BYTES <= GRAPHICS_STATE_BYTES, "the state fits");
_Static_assert(2 * sizeof(memo) <= COLUMN_BYTES, "two rows of memos fit");

typedef struct {
    const colour *here, *there; /* `there` is in the reference, or NULL */
    ptrdiff_t up;               /* from a pixel to the one above it */
    memo *now;
    const memo *above;
    colour offered[SOURCES];
    uint64_t wide, narrow; /* hashes of the neighbours */
    int run, seen;         /* `seen` tells which of the two hashes have come before */
} site;

INLINE int sample_of(colour c, int channel) { return (int)(c >> 16 * channel & 0xffff); }

INLINE void pace(state *st) {
    if (st->mixed++ % 64 == 0)
        st->m.rate = LEAST_RATE + (int)(EXTRA_RATE * 4096 / (st->mixed + 4096));
}

#endif
