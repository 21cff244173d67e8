/* A net that learns while it codes, from the newest samples and from older ones drawn at random.
 * Activations are scaled by 256, weights by 4096, and their exact values by 2 ^ 24. */
#ifndef DSARC_DEEP_LEARNER_H
#define DSARC_DEEP_LEARNER_H

#include "../mixing.h"
#include "curves.h"
#include "products.h"

enum { MOST_WEIGHTS = MOST_FEATURES * WIDEST_LAYER, KEPT_LESSONS = 1 << 17, ONE = 256 };
enum { RECENT_LESSONS = 4096, LEAST_NET_RATE = 200, EARLY_NET_RATE = 6000 };
enum { MAX_ACTIVATION = 4095, MAX_WEIGHT = (1 << 26) - 1, MAX_SLOPE = 1 << 21 };

/* Matrices are [inputs][width]. `steady` has the recent means of the weights, which code. */
typedef struct {
    int inputs, width;
    int32_t exact[MOST_WEIGHTS], momenta[MOST_WEIGHTS], peaks[MOST_WEIGHTS], means[MOST_WEIGHTS];
    int32_t paired[MOST_WEIGHTS / 2], steady[MOST_WEIGHTS / 2];
    int16_t plain[MOST_WEIGHTS];
} deep_layer;

typedef struct {
    deep_layer layers[NET_LAYERS];
    int16_t *features; /* of the lessons, in a ring */
    target *targets;
    uint32_t lessons, steps;
} learner;

/* Room for one step. */
typedef struct {
    int16_t activations[NET_LAYERS + 1][LESSONS_A_STEP * MOST_FEATURES];
    int16_t blame[LESSONS_A_STEP * WIDEST_LAYER];
    int32_t left[LESSONS_A_STEP * MOST_FEATURES / 2], right[LESSONS_A_STEP * WIDEST_LAYER / 2];
    int32_t sums[MOST_WEIGHTS], slopes[MOST_WEIGHTS];
} desk;

INLINE void round_weights(deep_layer *l) {
    const int width = l->width, count = l->inputs * width;
    for (int i = 0; i < count; i++)
        l->plain[i] = (int16_t)(l->means[i] >> 12);
    pair_rows(l->plain, l->steady, l->inputs, width);
    for (int i = 0; i < count; i++)
        l->plain[i] = (int16_t)(l->exact[i] >> 12);
    pair_rows(l->plain, l->paired, l->inputs, width);
}

/* The last layer starts at zero, and the others at random. */
static void start_learner(learner *n, const deep_job *job, int plane) {
    const int sizes[] = {deep_features(job, plane), job->widths[0], job->widths[1], NET_OUTPUTS};
    for (int k = 0; k < NET_LAYERS; k++) {
        deep_layer *l = n->layers + k;
        l->inputs = sizes[k], l->width = sizes[k + 1];
        for (int i = 0; k + 1 < NET_LAYERS && i < l->inputs * l->width; i++)
            l->means[i] = l->exact[i] = (int32_t)(mix_hash(mix_hash(k, i), 0) >> 32) >> 10;
        round_weights(l);
    }
}

/* Runs the net on the desk's first activations. The first unit of a hidden layer is constant. */
INLINE const int16_t *run_learner(const learner *n, desk *d, int rows) {
    for (int k = 0; k < NET_LAYERS; k++) {
        const deep_layer *l = n->layers + k;
        const pairs in = {d->activations[k], l->inputs / 2, 1};
        multiply(in, rows > 1 ? l->paired : l->steady, d->sums, rows, l->inputs, l->width);
        const int is_hidden = k + 1 < NET_LAYERS, least = is_hidden ? 0 : -MAX_ACTIVATION,
                  count = rows * l->width;
        int16_t *out = d->activations[k + 1];
        for (int i = 0; i < count; i++)
            out[i] = (int16_t)clamped(d->sums[i] >> 12, least, MAX_ACTIVATION);
        for (int r = 0; is_hidden && r < rows; r++)
            out[r * l->width] = ONE;
    }
    return d->activations[NET_LAYERS];
}

/* From the blame of a layer's outputs to that of its inputs. */
INLINE void pass_blame(const deep_layer *l, desk *d, const int16_t *inputs) {
    const int count = l->inputs, half = l->width / 2;
    for (int r = 0; r < LESSONS_A_STEP; r++) {
        for (int j = 0; j < half; j++)
            d->right[j * LESSONS_A_STEP + r] = load_quad(d->blame + 2 * (r * half + j));
    }
    multiply((pairs){l->plain, half, 1}, d->right, d->sums, count, l->width, LESSONS_A_STEP);
    for (int i = 0; i < count * LESSONS_A_STEP; i++)
        d->sums[i] = clamped((d->sums[i] + 2048) >> 12, -MAX_BLAME, MAX_BLAME);
    for (int r = 0; r < LESSONS_A_STEP; r++) {
        for (int i = 0; i < count; i++)
            d->blame[r * count + i] =
                (int16_t)(d->sums[i * LESSONS_A_STEP + r] & -(inputs[r * count + i] > 0));
    }
}

/* Each weight moves by its momentum, in units of the power of two above its recent peak. */
INLINE void move_weights(deep_layer *l, const int32_t *slopes, int rate, int lag) {
    const int count = l->inputs * l->width;
    for (int i = 0; i < count; i += LANES) {
        const vint slope = clamp32((load(slopes + i) + 8) >> 4, -MAX_SLOPE, MAX_SLOPE);
        vint momentum = load(l->momenta + i), peak = load(l->peaks + i), exact = load(l->exact + i);
        momentum = (3 * momentum + slope) / 4;
        peak = max32(peak - (peak >> 7), abs32(slope));
        const vint bits = ((vint) __builtin_convertvector(peak + 16, vfloat) >> 23) - 127;
        exact += ((((momentum * 512 >> bits) + 1) >> 1) * rate >> 4) - ((exact >> 12) * rate >> 12);
        exact = clamp32(exact, -MAX_WEIGHT, MAX_WEIGHT);
        store(l->momenta + i, momentum), store(l->peaks + i, peak), store(l->exact + i, exact);
        store(l->means + i, load(l->means + i) + ((exact - load(l->means + i)) >> lag));
    }
    round_weights(l);
}

static void take_step(learner *n, desk *d, int pace) {
    const int inputs = n->layers[0].inputs;
    const uint32_t kept = n->lessons < KEPT_LESSONS ? n->lessons : KEPT_LESSONS;
    uint32_t chosen[LESSONS_A_STEP];
    for (int r = 0; r < LESSONS_A_STEP; r++) {
        const uint32_t random = (uint32_t)(mix_hash(mix_hash(n->steps, r), 0) >> 32);
        const uint32_t span = r < pace + 8 && kept > RECENT_LESSONS ? RECENT_LESSONS : kept;
        const uint32_t age = r < pace ? (uint32_t)r : (uint32_t)((uint64_t)random * span >> 32);
        chosen[r] = (n->lessons - 1 - age) % KEPT_LESSONS;
        memcpy(d->activations[0] + r * inputs, n->features + (size_t)chosen[r] * inputs,
               2 * inputs);
    }
    const int16_t *outputs = run_learner(n, d, LESSONS_A_STEP);
    for (int r = 0; r < LESSONS_A_STEP; r++)
        find_blame(outputs + r * NET_OUTPUTS, n->targets + chosen[r], d->blame + r * NET_OUTPUTS);
    const int rate = LEAST_NET_RATE + EARLY_NET_RATE * 1000 / (n->steps++ + 1000);
    const int lag = clamped(bit_length(n->steps) - 4, 0, 6);
    for (int k = NET_LAYERS; k--;) {
        deep_layer *l = n->layers + k;
        pair_rows(d->activations[k], d->left, LESSONS_A_STEP, l->inputs);
        pair_rows(d->blame, d->right, LESSONS_A_STEP, l->width);
        multiply((pairs){d->left, 1, l->inputs}, d->right, d->slopes, l->inputs, LESSONS_A_STEP,
                 l->width);
        if (k)
            pass_blame(l, d, d->activations[k]);
        move_weights(l, d->slopes, rate, lag);
    }
}

/* Keeps the desk's features as a lesson, and takes a step after every `pace` of them. */
INLINE void teach_learner(learner *n, desk *d, const target *t, int pace) {
    const size_t inputs = n->layers[0].inputs, at = n->lessons++ % KEPT_LESSONS;
    memcpy(n->features + at * inputs, d->activations[0], 2 * inputs);
    n->targets[at] = *t;
    if (n->lessons % pace == 0)
        take_step(n, d, pace);
}

#endif
