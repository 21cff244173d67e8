/* From the net's outputs to a cumulative distribution over 0..255: spikes and logistic curves. */
#ifndef DSARC_MIXTURE_H
#define DSARC_MIXTURE_H

#include "../halves.h"
#include "context.h"

enum {
    TOTAL_BITS = 23,
    FLOOR = 8,                /* of the total, for every value */
    WEIGHT_TOTAL = 32768 - 8, /* scaled by 256, what the floors leave */
    SLOPE_BITS = 10,          /* scale of a curve's slope, in logits for each grey level */
    MAX_SHIFT = 1 << 23,      /* so that no logit wraps, and the mass always rises */
    MAX_RISE = (16 << LOGIT_BITS) - 1,
};

/* At each half of a logit: what 65536 / (1 + 2^-z) lacks of 65535, and its step to the next. */
static const uint16_t SHORTFALLS[32] = {32767, 27145, 21844, 17117, 13106, 9844, 7281, 5321,
                                        3854,  2773,  1985,  1416,  1007,  715,  507,  359,
                                        254,   180,   127,   89,    63,    44,   31,   22,
                                        15,    10,    7,     5,     3,     2,    1,    0};
static const uint16_t STEPS[32] = {5622, 5301, 4727, 4011, 3262, 2563, 1960, 1467, 1081, 788, 569,
                                   409,  292,  208,  148,  105,  74,   53,   38,   26,   19,  13,
                                   9,    7,    5,    3,    2,    2,    1,    1,    1,    0};

/* What a context knows of a vector of symbols before the net has run. */
typedef struct {
    vint prediction, spikes[SPIKES];
} anchors;

/* The distributions of two vectors of symbols. */
typedef struct {
    vshort origin; /* the prediction, and half a grey level */
    vshort spikes[SPIKES], spike_weights[SPIKES];
    vint middle[2];     /* half the curves' weight, in the scale of their sum */
    vint weights[2][2]; /* in pairs: of the first two curves, then of the third and the floors */
    vint shifts[2][CURVES], slopes[2][CURVES];
} mixture;

/* The logistic function less a half, in -32767..32767. */
INLINE vshort rise(vshort logit) {
    const vushort size = min16_unsigned(abs16(logit), (vushort)splat16(MAX_RISE)), at = size >> 8;
    const vushort height =
        (32767 ^ lookup_half(SHORTFALLS, at)) + high_product(lookup_half(STEPS, at), size << 8);
#ifdef SIMD_AVX2
    return (vshort)_mm256_sign_epi16((native)height, (native)logit);
#else
    return ((vshort)height ^ logit >> 15) - (logit >> 15);
#endif
}

/* Each part takes its share of what the parts before it left. `given` is for two vectors, and so
 * is each of the outputs, which lie VECTORS apart. */
INLINE void build_mixture(const anchors *given, const vint *outputs, mixture *x) {
    vshort weights[SPIKES + CURVES];
    vushort left = (vushort)splat16(WEIGHT_TOTAL);
    UNROLL for (int k = 0; k < SHIFTS; k++) {
        const vshort share = rise(halves(outputs[k * VECTORS], outputs[k * VECTORS + 1]));
        weights[k] = (vshort)high_product(left, (vushort)share + 32768);
        left -= (vushort)weights[k];
    }
    weights[SHIFTS] = (vshort)left;
    const vshort *curves = weights + SPIKES;
    x->origin = halves(given[0].prediction, given[1].prediction) + (1 << (PREDICTION_BITS - 1));
    UNROLL for (int k = 0; k < SPIKES; k++) {
        x->spikes[k] = halves(given[0].spikes[k], given[1].spikes[k]);
        x->spike_weights[k] = weights[k];
    }
    UNROLL for (int v = 0; v < 2; v++) {
        x->middle[v] = paired(curves[0] + curves[1] + curves[2], (vshort){0}, v) << 15;
        x->weights[v][0] = paired(curves[0], curves[1], v);
        x->weights[v][1] = paired(curves[2], splat16(FLOOR << 8), v);
        UNROLL for (int k = 0; k < CURVES; k++) {
            const vint log = clamp32(outputs[(SLOPES + k) * VECTORS + v] + (7 << LOGIT_BITS), 0,
                                     (12 << LOGIT_BITS) - 1);
            x->shifts[v][k] = clamp32(outputs[(SHIFTS + k) * VECTORS + v], -MAX_SHIFT, MAX_SHIFT);
            x->slopes[v][k] = ((log & 511) + 512) << (log >> LOGIT_BITS) >> 6;
        }
    }
}

/* How much of the total lies below each value, for values in 1..255. */
INLINE void mass_below(const mixture *x, vshort value, vint masses[2]) {
    const vshort distance = (value << PREDICTION_BITS) - x->origin;
    vshort rises[CURVES], spiked = {0};
    UNROLL for (int k = 0; k < CURVES; k++) {
        vint logits[2];
        UNROLL for (int v = 0; v < 2; v++) logits[v] =
            (dot2(paired(distance, distance, v), x->slopes[v][k]) >>
             (PREDICTION_BITS + SLOPE_BITS - LOGIT_BITS)) -
            x->shifts[v][k];
        rises[k] = rise(halves(logits[0], logits[1]));
    }
    UNROLL for (int k = 0; k < SPIKES; k++) spiked += (x->spikes[k] < value) & x->spike_weights[k];
    UNROLL for (int v = 0; v < 2; v++) masses[v] =
        (x->middle[v] + paired((vshort){0}, spiked, v) +
         dot2(paired(rises[0], rises[1], v), x->weights[v][0]) +
         dot2(paired(rises[2], value, v), x->weights[v][1])) >>
        8;
}

/* The same for two vectors of any values, each with `more` added. */
INLINE void masses_below(const mixture *x, const int32_t *values, int32_t more, int32_t *masses) {
    const vint both[2] = {load(values) + more, load(values + LANES) + more};
    vint found[2];
    mass_below(x, min16(max16(halves(both[0], both[1]), splat16(1)), splat16(255)), found);
    UNROLL for (int v = 0; v < 2; v++) store(
        masses + v * LANES, pick(both[v] > 255, splat(1 << TOTAL_BITS), found[v] & (both[v] > 0)));
}

#endif
