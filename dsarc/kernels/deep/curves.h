/* A mixture of logistic curves, which the net shapes. Logits are in base 2, scaled by 4096. */
#ifndef DSARC_DEEP_CURVES_H
#define DSARC_DEEP_CURVES_H

#include "../logistic.h"
#include "../numbers.h"
#include "deep.h"

enum { CURVES = 4, SHARES = 0, SHIFTS = CURVES, SLOPES = 2 * CURVES };
enum { FAR = 1 << 22, WHOLE = 1 << 30, MAX_BLAME = 8191 };

typedef struct {
    int shares[CURVES], shifts[CURVES], slopes[CURVES]; /* scaled by 32768, 4096 and 4096 */
} mixture;

/* The distances from each curve's centre to the edges of a sample, in units of the expected
 * error, scaled by 4096. An edge of the samples' range is FAR. */
typedef struct {
    int32_t low[CURVES], high[CURVES];
} target;

/* 2 ^ (x / 256), straight between whole powers, scaled by 256. */
INLINE int power(int x) { return (256 + (x & 255)) << (x >> 8); }

INLINE int rising(int logit) {
    const int size = clamped(size_of(logit), 0, 256 * TAIL_STEPS - 1), *at = TAILS + (size >> 8);
    const int tail = at[0] - (((at[0] - at[1]) >> 2) * (size & 255) >> 6);
    return logit < 0 ? tail : WHOLE - tail;
}

/* `outputs` are scaled by 256. */
INLINE void shape(const int16_t *outputs, mixture *x) {
    static const int FIRST_SHARES[CURVES] = {2048, 1792, 1536, 1280};
    static const int FIRST_SLOPES[CURVES] = {2304, 2432, 2176, 2048};
    uint32_t total = 0;
    for (int k = 0; k < CURVES; k++) {
        total += x->shares[k] = power(clamped(FIRST_SHARES[k] + outputs[SHARES + k], 0, 3583));
        x->shifts[k] = 16 * outputs[SHIFTS + k];
        x->slopes[k] = power(clamped(FIRST_SLOPES[k] + outputs[SLOPES + k], 0, 3583)) >> 4;
    }
    const uint32_t inverse = UINT32_MAX / total;
    for (int k = 0; k < CURVES; k++)
        x->shares[k] = (int)((uint32_t)x->shares[k] * inverse >> 17);
}

INLINE int stretched(const mixture *x, int k, int distance) {
    return (int)within((int64_t)distance * x->slopes[k] >> 12, -FAR, FAR);
}

/* The slope of a sample's logarithmic chance along each output. */
INLINE void find_blame(const int16_t *outputs, const target *t, int16_t *blame) {
    mixture x;
    shape(outputs, &x);
    int64_t chances[CURVES], total = 0;
    int pulls[CURVES], spreads[CURVES];
    for (int k = 0; k < CURVES; k++) {
        const int is_first = t->low[k] == -FAR, is_last = t->high[k] == FAR;
        const int low = stretched(&x, k, t->low[k]), high = stretched(&x, k, t->high[k]);
        const int below = is_first ? 0 : rising(low - x.shifts[k]);
        const int above = is_last ? 0 : rising(x.shifts[k] - high);
        total += chances[k] = (int64_t)x.shares[k] * (WHOLE - above - below + 1) + 1;
        pulls[k] = (below - above) >> 19;
        /* For a width w, about w / (e ^ w - 1). */
        const int narrowness = is_first || is_last ? 0 : rising((low - high) * 25 >> 5) >> 18;
        spreads[k] = narrowness + (int)(((int64_t)above * high - (int64_t)below * low) * 177 >> 39);
    }
    const int drop = bit_length(total >> 16);
    memset(blame, 0, NET_OUTPUTS * sizeof *blame);
    for (int k = 0; k < CURVES; k++) {
        const int part = (int)((uint32_t)(chances[k] >> drop << 11) / (uint32_t)(total >> drop));
        blame[SHARES + k] = (int16_t)(part - (x.shares[k] >> 4));
        blame[SHIFTS + k] = (int16_t)(part * pulls[k] >> 11);
        blame[SLOPES + k] = (int16_t)(part * clamped(spreads[k], -MAX_BLAME, MAX_BLAME) >> 11);
    }
}

#endif
