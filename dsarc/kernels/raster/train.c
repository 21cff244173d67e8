/* Trains a plane's net with Adam, rounding weights and activations as the codec will.
 *
 * Only IEEE operations in a fixed order are used, so every variant gives the same weights. The
 * scales here must match `dsarc/train/net.py`. */
#include "../matrix.h"
#include "raster.h"

#define WEIGHT_SCALE 64.0f
#define ACTIVATION_SCALE 16.0f
#define GRADIENT_SCALE 4096.0f /* with MAX_GRADIENT: 16 bits, so products with 8 bits are exact */
#define MAX_GRADIENT 15.0f
#define TOP_ACTIVATION (127 / ACTIVATION_SCALE)
#define LN2 0.69314718f
#define FLOOR_CHANCE 1e-6f
#define MOMENTUM_DECAY 0.9f
#define VARIANCE_DECAY 0.99f
#define WIDEST_NARROW 32 /* a wider net is for size rather than speed */

typedef struct {
    int inputs, width;
    float *weights, *momenta, *variances;
    float *rounded, *transposed, *gradient; /* the weights as the codec has them */
    float *in;                              /* [TRAIN_BATCH][inputs] */
} stage;

typedef struct {
    float residual[TRAIN_BATCH];
    int32_t value[TRAIN_BATCH], spikes[TRAIN_BATCH];
} targets;

INLINE vfloat round_to(vfloat x, float scale) {
    const float magic = 12582912.0f / scale; /* 1.5 * 2^23 pushes the fraction out */
    return (x + magic) - magic;
}

INLINE vfloat round_gradient(vfloat g) {
    return round_to(clampf(g, -MAX_GRADIENT, MAX_GRADIENT), GRADIENT_SCALE);
}

/* 1 / (1 + 2^-z). The clamp lies so far out that no gradient is left there. */
INLINE vfloat logistic(vfloat z) {
    z = clampf(-z, -30, 30);
    vfloat whole = round_to(z, 1), f = z - whole;
    vfloat power = 1 + f * (0.69312420f + f * (0.24022650f + f * (0.05590640f + f * 0.00967080f)));
    vint exponent = __builtin_convertvector(whole, vint) * (1 << 23);
    return 1 / (1 + (vfloat)((vint)power + exponent));
}

INLINE vfloat logarithm(vfloat x) {
    vfloat f = (vfloat)(((vint)x & 0x7fffff) | 0x3f800000) - 1;
    return __builtin_convertvector(((vint)x >> 23) - 127, vfloat) +
           f * (1.4380676f + f * (-0.6740815f + f * (0.3179006f - f * 0.0818867f)));
}

/* A curve's chance of the value, and its derivatives by the curve's shift and log slope. */
INLINE vfloat curve(vfloat residual, vint value, vfloat shift, vfloat log_slope, vfloat *by_shift,
                    vfloat *by_slope) {
    /* Like the codec's, this power of two is linear between whole exponents. */
    vfloat held = clampf(log_slope, -7, 4.99f);
    vfloat slope = (vfloat) __builtin_convertvector((held + 127) * (float)(1 << 23), vint);
    vfloat low = (residual - 0.5f) * slope, high = (residual + 0.5f) * slope;
    vfloat below = pickf(value == 0, splatf(0), logistic(low - shift));
    vfloat above = pickf(value == 255, splatf(1), logistic(high - shift));
    vfloat density_low = below * (1 - below), density_high = above * (1 - above);
    *by_shift = density_low - density_high;
    *by_slope = LN2 * (density_high * high - density_low * low);
    *by_slope = pickf((log_slope - held) * *by_slope > 0, splatf(0), *by_slope);
    return maxf(above - below, splatf(0));
}

/* Replaces the net's outputs by the loss's gradient, and returns the loss in bits. */
INLINE vfloat differentiate(vfloat *o, vfloat residual, vint value, vint spikes) {
    vfloat shares[SHIFTS], parts[SPIKES + CURVES], by_shift[CURVES], by_slope[CURVES];
    vfloat left = splatf(1), total = splatf(FLOOR_CHANCE);
    UNROLL for (int k = 0; k < SPIKES + CURVES; k++) {
        vfloat weight = left;
        if (k < SHIFTS)
            weight *= shares[k] = logistic(o[k]);
        left = maxf(left - weight, splatf(1e-9f));
        if (k < SPIKES) {
            parts[k] = pickf((spikes & 1 << k) != 0, weight, splatf(0));
        } else {
            int c = k - SPIKES;
            parts[k] = weight * curve(residual, value, o[SHIFTS + c], o[SLOPES + c], &by_shift[c],
                                      &by_slope[c]);
            by_shift[c] *= weight;
            by_slope[c] *= weight;
        }
        total += parts[k];
    }
    vfloat inverse = 1 / total, later = parts[SHIFTS];
    UNROLL for (int k = SHIFTS - 1; k >= 0; k--) {
        later += parts[k];
        o[k] = (shares[k] * later - parts[k]) * inverse;
    }
    UNROLL for (int c = 0; c < CURVES; c++) {
        o[SHIFTS + c] = -by_shift[c] * inverse;
        o[SLOPES + c] = -by_slope[c] * inverse;
    }
    return -logarithm(total);
}

/* `outputs` is [TRAIN_BATCH][OUTPUTS], and `turned` has as much room. */
static double score(float *outputs, const float *biases, const targets *t, float *turned) {
    enum { USED = SLOPES + CURVES };
    for (int b = 0; b < TRAIN_BATCH; b++) {
        UNROLL for (int k = 0; k < USED; k++) turned[k * TRAIN_BATCH + b] =
            outputs[b * OUTPUTS + k];
    }
    vint bits = {0}; /* summed as integers, where the order does not matter */
    for (int b = 0; b < TRAIN_BATCH; b += LANES) {
        vfloat o[USED];
        UNROLL for (int k = 0; k < USED; k++) o[k] =
            loadf(turned + k * TRAIN_BATCH + b) + biases[k];
        vfloat loss =
            differentiate(o, loadf(t->residual + b), load(t->value + b), load(t->spikes + b));
        bits += __builtin_convertvector(loss * 65536, vint);
        UNROLL for (int k = 0; k < USED; k++)
            storef(turned + k * TRAIN_BATCH + b, round_gradient(o[k]));
    }
    for (int b = 0; b < TRAIN_BATCH; b++) {
        UNROLL for (int k = 0; k < OUTPUTS; k++) outputs[b * OUTPUTS + k] =
            k < USED ? turned[k * TRAIN_BATCH + b] : 0;
    }
    int64_t sum = 0;
    for (int lane = 0; lane < LANES; lane++)
        sum += bits[lane];
    return (double)sum / 65536;
}

/* Takes the samples at a stride that is prime to their count, which visits each in turn. */
static void fill_batch(const stage *first, const sample *samples, int64_t count, int64_t stride,
                       int64_t *cursor, targets *t) {
    const sample *chosen[TRAIN_BATCH];
    for (int b = 0; b < TRAIN_BATCH; b++) {
        *cursor += stride - (*cursor + stride >= count ? count : 0);
        chosen[b] = samples + *cursor;
        __builtin_prefetch(chosen[b]);
        __builtin_prefetch(&chosen[b]->residual);
    }
    for (int b = 0; b < TRAIN_BATCH; b++) {
        /* Whole groups of 16: what spills over is overwritten by the next row, or unused. */
        for (int i = 0; i < first->inputs; i += 16) {
            uint8_t bytes[16];
            float *to = first->in + b * first->inputs + i;
            memcpy(bytes, (const uint8_t *)chosen[b] + i, 16);
            for (int j = 0; j < 16; j++)
                to[j] = (float)(bytes[j] - 64) * (1 / ACTIVATION_SCALE);
        }
        t->residual[b] = chosen[b]->residual * (1.0f / (1 << PREDICTION_BITS));
        t->value[b] = chosen[b]->value;
        t->spikes[b] = chosen[b]->spikes;
    }
}

static void round_weights(const stage *s, int transpose) {
    const int size = s->inputs * s->width;
    for (int i = 0; i < size; i += LANES)
        storef(s->rounded + i, round_to(loadf(s->weights + i), WEIGHT_SCALE));
    for (int i = size; i < size + s->width; i += LANES)
        storef(s->rounded + i, round_to(loadf(s->weights + i), WEIGHT_SCALE * ACTIVATION_SCALE));
    for (int i = 0; transpose && i < s->inputs; i++) {
        for (int j = 0; j < s->width; j++)
            s->transposed[j * s->inputs + i] = s->rounded[i * s->width + j];
    }
}

static void forward(const stage *s, float *out, int hidden) {
    const int width = s->width;
    multiply((strided){s->in, s->inputs, 1}, s->rounded, out, TRAIN_BATCH, s->inputs, width);
    for (int j = 0; hidden && j < width; j += LANES) {
        /* Half of the sum's last bit more makes a tie round up, as the codec's shift does. */
        vfloat bias =
            loadf(s->rounded + s->inputs * width + j) + 0.5f / (WEIGHT_SCALE * ACTIVATION_SCALE);
        for (float *z = out + j; z < out + TRAIN_BATCH * width; z += width)
            storef(z, round_to(clampf(loadf(z) + bias, 0, TOP_ACTIVATION), ACTIVATION_SCALE));
    }
}

/* From the gradient by the stage's sums to that by its weights, and by the sums before. */
static void backward(const stage *s, const float *after, float *before) {
    const int width = s->width;
    multiply((strided){s->in, 1, s->inputs}, after, s->gradient, s->inputs, TRAIN_BATCH, width);
    for (int j = 0; j < width; j += LANES) {
        vfloat sum = {0};
        for (int b = 0; b < TRAIN_BATCH; b++)
            sum += loadf(after + b * width + j);
        storef(s->gradient + s->inputs * width + j, sum);
    }
    if (!before)
        return;
    multiply((strided){after, width, 1}, s->transposed, before, TRAIN_BATCH, width, s->inputs);
    for (int i = 0, size = TRAIN_BATCH * s->inputs; i < size; i += LANES) {
        vfloat a = loadf(s->in + i);
        storef(before + i,
               pickf((a > 0) & (a < TOP_ACTIVATION), round_gradient(loadf(before + i)), splatf(0)));
    }
}

static void update(const stage *s, float rate) {
    const int size = s->inputs * s->width;
    for (int i = 0; i < size + s->width; i += LANES) {
        /* The small constants keep a dead neuron's averages out of the slow subnormal range. */
        vfloat g = loadf(s->gradient + i) + 1e-12f;
        vfloat m = loadf(s->momenta + i) * MOMENTUM_DECAY + g * (1 - MOMENTUM_DECAY);
        vfloat v =
            loadf(s->variances + i) * VARIANCE_DECAY + (g * g + 1e-4f) * (1 - VARIANCE_DECAY);
        float limit = i < size ? 127 / WEIGHT_SCALE : 64;
        storef(s->momenta + i, m);
        storef(s->variances + i, v);
        storef(s->weights + i, clampf(loadf(s->weights + i) - rate * m / rootf(v), -limit, limit));
    }
}

/* Scales down the weights that would keep a neuron from being narrow, even once they are rounded.
 */
static void keep_narrow(const stage *s) {
    const float most = (NARROW_SPAN - 1 - s->inputs / 4) / WEIGHT_SCALE;
    for (int j = 0; j < s->width; j += LANES) {
        vfloat spans[2] = {splatf(1e-6f), splatf(1e-6f)};
        for (int i = 0; i < s->inputs; i++)
            spans[i / 2 % 2] += (vfloat)(load(s->weights + i * s->width + j) & INT32_MAX);
        const vfloat scales[2] = {minf(most / spans[0], splatf(1)),
                                  minf(most / spans[1], splatf(1))};
        for (int i = 0; i < s->inputs; i++) {
            float *weights = s->weights + i * s->width + j;
            storef(weights, loadf(weights) * scales[i / 2 % 2]);
        }
    }
}

static float *take(float **scratch, int count) {
    *scratch += (count + 15) / 16 * 16;
    return *scratch - (count + 15) / 16 * 16;
}

static int64_t coprime_stride(int64_t count) {
    for (int64_t stride = count * 618 / 1000;; stride++) {
        int64_t a = count, b = stride;
        for (int64_t rest; b; a = b, b = rest)
            rest = a % b;
        if (a == 1)
            return stride;
    }
}

/* Returns the mean loss in bits, each batch scored before it is learned from. */
double IN_VARIANT(raster_train)(const trainee *pupil, const sample *samples, int64_t count,
                                const lesson *plan) {
    float *scratch = pupil->scratch + (-(uintptr_t)pupil->scratch & 63) / sizeof(float);
    stage stages[MAX_LAYERS];
    const int last = pupil->layer_count - 1;
    for (int i = 0, at = 0; i <= last; i++) {
        stage *s = &stages[i];
        *s = (stage){.inputs = i ? pupil->widths[i - 1] : pupil->inputs,
                     .width = pupil->widths[i],
                     .weights = pupil->weights + at,
                     .momenta = pupil->momenta + at,
                     .variances = pupil->variances + at};
        int size = (s->inputs + 1) * s->width;
        s->in = take(&scratch, TRAIN_BATCH * s->inputs + (i ? 0 : 16));
        s->rounded = take(&scratch, size);
        s->transposed = take(&scratch, size);
        s->gradient = take(&scratch, size);
        at += size;
    }
    float *gradients[2] = {take(&scratch, TRAIN_BATCH * MAX_WIDTH),
                           take(&scratch, TRAIN_BATCH * MAX_WIDTH)};
    uint64_t seed = plan->seed;
    int64_t cursor = (int64_t)(next_random(&seed) % (uint64_t)count),
            stride = coprime_stride(count);
    double bits = 0;
    for (int step = 0; step < plan->steps; step++) {
        targets t;
        fill_batch(stages, samples, count, stride, &cursor, &t);
        for (int i = 0; i <= last; i++) {
            round_weights(&stages[i], i > 0);
            forward(&stages[i], i < last ? stages[i + 1].in : gradients[last & 1], i < last);
        }
        bits += score(gradients[last & 1], stages[last].rounded + stages[last].inputs * OUTPUTS, &t,
                      gradients[~last & 1]);
        float rate = plan->first_rate + (plan->last_rate - plan->first_rate) * step / plan->steps;
        for (int i = last; i >= 0; i--) {
            backward(&stages[i], gradients[i & 1], i ? gradients[~i & 1] : NULL);
            update(&stages[i], rate);
            if (pupil->widths[0] <= WIDEST_NARROW)
                keep_narrow(&stages[i]);
        }
    }
    return bits / ((double)plan->steps * TRAIN_BATCH);
}
