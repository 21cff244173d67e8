/* From the net's outputs to a cumulative distribution over 0..255: spikes and logistic curves. */
#ifndef DSARC_MIXTURE_H
#define DSARC_MIXTURE_H

#include "context.h"

enum {
    TOTAL_BITS = 23,
    FLOOR = 8,                /* of the total, for every value */
    WEIGHT_TOTAL = 32768 - 8, /* scaled by 256, what the floors leave */
    SLOPE_BITS = 10,          /* scale of a curve's slope, in logits for each grey level */
    MAX_RISE = (16 << LOGIT_BITS) - 1,
};

/* 65536 / (1 + 2^-z) - 32768 at each half of a logit, with the step to the next. */
#define RISE(from, to) ((from) << 16 | ((to) - (from)))
static const int32_t RISES[32] = {
    RISE(0, 5622),      RISE(5622, 10923),  RISE(10923, 15650), RISE(15650, 19661),
    RISE(19661, 22923), RISE(22923, 25486), RISE(25486, 27446), RISE(27446, 28913),
    RISE(28913, 29994), RISE(29994, 30782), RISE(30782, 31351), RISE(31351, 31760),
    RISE(31760, 32052), RISE(32052, 32260), RISE(32260, 32408), RISE(32408, 32513),
    RISE(32513, 32587), RISE(32587, 32640), RISE(32640, 32678), RISE(32678, 32704),
    RISE(32704, 32723), RISE(32723, 32736), RISE(32736, 32745), RISE(32745, 32752),
    RISE(32752, 32757), RISE(32757, 32760), RISE(32760, 32762), RISE(32762, 32764),
    RISE(32764, 32765), RISE(32765, 32766), RISE(32766, 32767), RISE(32767, 32767)};

typedef struct {
    vint prediction, middle; /* middle: half the curves' weight, in the scale of their sum */
    vint spikes[SPIKES], spike_weights[SPIKES];
    vint weights[CURVES], shifts[CURVES], slopes[CURVES];
} mixture;

/* The logistic function less a half, in -32767..32767. */
INLINE vint rise(vint logit) {
    vint size = min_unsigned(abs32(logit), splat(MAX_RISE)), negative = logit >> 31;
    vint entry = lookup32(RISES, size >> 8);
    vint height = (entry >> 16) + (dot2(entry, size & 255) >> 8);
    return (height ^ negative) - negative;
}

/* Each part takes its share of what the parts before it left. Outputs lie VECTORS apart. */
INLINE void build_mixture(const vint *outputs, mixture *x) {
    vint left = splat(WEIGHT_TOTAL);
    UNROLL for (int k = 0; k < SPIKES + CURVES; k++) {
        vint weight = left;
        if (k == SPIKES)
            x->middle = left << 15;
        if (k < SHIFTS)
            weight = ((left << 15) + dot2(left, rise(outputs[k * VECTORS]))) >> 16;
        left -= weight;
        if (k < SPIKES)
            x->spike_weights[k] = weight << 16;
        else
            x->weights[k - SPIKES] = weight;
    }
    UNROLL for (int k = 0; k < CURVES; k++) {
        x->shifts[k] = outputs[(SHIFTS + k) * VECTORS];
        vint log =
            clamp32(outputs[(SLOPES + k) * VECTORS] + (7 << LOGIT_BITS), 0, (12 << LOGIT_BITS) - 1);
        x->slopes[k] = ((log & 511) + 512) << (log >> LOGIT_BITS) >> 6;
    }
}

/* How much of the total lies below `value`, for a value in 1..255. */
INLINE vint mass_below(const mixture *x, vint value) {
    vint distance = (value << PREDICTION_BITS) - (1 << (PREDICTION_BITS - 1)) - x->prediction;
    vint sum = x->middle;
    UNROLL for (int k = 0; k < CURVES; k++) {
        vint logit = dot2(distance, x->slopes[k]) >> (PREDICTION_BITS + SLOPE_BITS - LOGIT_BITS);
        sum += dot2(rise(logit - x->shifts[k]), x->weights[k]);
    }
    UNROLL for (int k = 0; k < SPIKES; k++) sum += (x->spikes[k] < value) & x->spike_weights[k];
    return (sum >> 8) + value * FLOOR;
}

#endif
