/* A linear guess by least squares, over a window that fades with distance from the sample. */
#ifndef DSARC_DEEP_SQUARES_H
#define DSARC_DEEP_SQUARES_H

#include "../mixing.h"
#include "../numbers.h"
#include "deep.h"
#include "products.h"

enum { FITS = 3, WIDE_TAPS = 24, NARROW_TAPS = 8, MOST_TAPS = 112, BATCH = 64, WEIGHT_BITS = 14 };
enum { WIDE_RIDGE = 4000, NARROW_RIDGE = 3400, BROAD_RIDGE = 256, MAX_TAP = 8 << WEIGHT_BITS };

/* A fit is `taps` rows of sums of products, a row of products with the target, and the weights.
 * There is one for each column of the image, and one that runs along the row. */
#define FIT_SIZE(taps) (((taps) + 2) * (taps))

/* The running sums take in a column ahead. The weights start between those left and above. */
INLINE void slide(int32_t *restrict running, const int32_t *ahead, const int32_t *above, int taps,
                  int fading) {
    for (int i = 0; i < (taps + 1) * taps; i++)
        running[i] += ahead[i] - (running[i] >> fading);
    for (int i = (taps + 1) * taps; i < FIT_SIZE(taps); i++)
        running[i] = (running[i] + above[i]) >> 1;
}

/* Two sweeps of coordinate descent, which goes on from where the weights are. */
INLINE void improve(int32_t *fit, int taps, int ridge) {
    static const uint8_t INVERSES[8] = {120, 108, 98, 89, 82, 76, 71, 66};
    int32_t *weights = fit + (taps + 1) * taps;
    int64_t errors[MOST_TAPS];
    for (int j = 0; j < taps; j++)
        errors[j] =
            (int64_t)fit[taps * taps + j] * (1 << WEIGHT_BITS) - (int64_t)ridge * weights[j];
    for (int i = 0; i < taps; i++) {
        for (int j = 0; j < taps; j++)
            errors[j] -= (int64_t)fit[i * taps + j] * weights[i];
    }
    for (int sweep = 0; sweep < 2; sweep++) {
        for (int i = 0; i < taps; i++) {
            const uint32_t square = (uint32_t)fit[i * taps + i] + ridge;
            const int top = 31 - __builtin_clz(square | 8);
            const int64_t wanted = errors[i] * INVERSES[square >> (top - 3) & 7] >> (top + 6);
            const int32_t step =
                (int32_t)within(weights[i] + ((wanted + 1) >> 1), -MAX_TAP, MAX_TAP) - weights[i];
            weights[i] += step;
            for (int j = 0; j < taps; j++)
                errors[j] -= (int64_t)fit[i * taps + j] * step;
            errors[i] -= (int64_t)ridge * step;
        }
    }
}

/* Scaled by 16. */
INLINE int64_t apply_fit(const int32_t *fit, const int32_t *inputs, int taps) {
    int64_t sum = 0;
    for (int i = 0; i < taps; i++)
        sum += (int64_t)fit[(taps + 1) * taps + i] * inputs[i];
    return sum >> (WEIGHT_BITS - 4);
}

/* `gain`, scaled by 256, makes busy places count for no more than calm ones. */
INLINE void observe(int32_t *restrict running, int32_t *restrict column, const int32_t *inputs,
                    int target, int gain, int taps, int fading) {
    int32_t x[WIDE_TAPS + 1];
    for (int i = 0; i < taps; i++)
        x[i] = clamped(inputs[i] * gain >> 8, -2047, 2047);
    x[taps] = clamped((target * gain + 128) >> 8, -2047, 2047);
    for (int i = 0; i <= taps; i++) {
        for (int j = 0; j < taps; j++) {
            const int32_t product = x[i] * x[j];
            running[i * taps + j] += product;
            column[i * taps + j] += product - (column[i * taps + j] >> fading);
        }
    }
    memcpy(column + (taps + 1) * taps, running + (taps + 1) * taps, taps * sizeof *column);
}

/* A fit with many taps and a long memory, which takes in its samples a batch at a time. */
typedef struct {
    int32_t fit[FIT_SIZE(MOST_TAPS)];
    int16_t batch[BATCH * MOST_TAPS], targets[BATCH];
    int count;
} broad_fit;

static void observe_broadly(broad_fit *b, const int32_t *inputs, int target, int gain, int taps) {
    for (int i = 0; i < taps; i++)
        b->batch[b->count * taps + i] = (int16_t)clamped((inputs[i] * gain + 128) >> 8, -511, 511);
    b->targets[b->count] = (int16_t)clamped((target * gain + 128) >> 8, -511, 511);
    if (++b->count < BATCH)
        return;
    int32_t paired[BATCH / 2 * MOST_TAPS], sums[(MOST_TAPS + 1) * MOST_TAPS];
    pair_rows(b->batch, paired, BATCH, taps);
    multiply((pairs){paired, 1, taps}, paired, sums, taps, BATCH, taps);
    multiply((pairs){b->targets, 0, 1}, paired, sums + taps * taps, 1, BATCH, taps);
    for (int i = 0; i < (taps + 1) * taps; i++)
        b->fit[i] += (sums[i] >> 3) - (b->fit[i] >> 9);
    improve(b->fit, taps, BROAD_RIDGE);
    b->count = 0;
}

#endif
