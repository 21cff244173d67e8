/* The quick codec: 8-bit images under a linear predictor and counted frequencies. spec/quick.md
 * defines every number here. */
#ifndef DSARC_QUICK_H
#define DSARC_QUICK_H

#include "../status.h"
#include <stddef.h>
#include <stdint.h>

enum {
    QUICK_PLANES = 4,
    QUICK_WIDEST = 1 << 16,
    STRIPS = 16, /* that are coded side by side, and also the rANS states */
    QUICK_TAPS = 13,
    QUICK_CLASSES = 32,
    QUICK_SYMBOLS = QUICK_CLASSES * 256, /* of one plane */
    QUICK_BITS = 13,                     /* scale of a frequency */
};

/* Images of one width, as one tall image. */
typedef struct {
    int32_t width, rows;
} image_run;

typedef struct {
    int planes;
    const uint8_t *channels; /* the one that each plane holds */
    const image_run *runs;
    size_t run_count;
    const uint8_t *tops; /* for each row, whether an image begins on it */
    uint8_t *pixels;
    const int16_t (*weights)[QUICK_TAPS];
    void *scratch; /* quick_scratch(the greatest width) bytes */
} quick_images;

static inline size_t quick_scratch(int32_t width) {
    return (size_t)QUICK_PLANES * 6 * (width + 3) * STRIPS;
}

typedef struct {
    uint16_t start, size;
} share;

/* Sums of the weighted products of each plane's taps and target, on a sample. */
typedef void quick_survey_fn(const quick_images *, int64_t (*sums)[QUICK_TAPS + 1][QUICK_TAPS + 1]);
/* A symbol is plane << 13 | class << 8 | residual. */
typedef void quick_symbols_fn(const quick_images *, uint16_t *symbols, uint32_t *counts);
/* `residuals` has the one that each slot of each class stands for. */
typedef int quick_decode_fn(const quick_images *, const share *shares, const uint8_t *residuals,
                            const uint8_t *stream, size_t size);

/* shares.c */
int quick_shares(const uint16_t *sizes, int planes, share *shares, uint8_t *residuals);
/* Writes backwards from `end`, two bytes a symbol at most and the states, and returns the start.
 * NULL means that a symbol has no share. */
uint8_t *quick_encode(const uint16_t *symbols, size_t count, const share *shares, uint8_t *end);

#endif
