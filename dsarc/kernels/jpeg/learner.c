/* Codes a symbol as decisions: whether its value is 0, its sign, and then its size by halves.
 *
 * The net's mixture gives each decision a logit. To that is added a learnt weighting of *biases*:
 * how far the same decision at the same place has differed from the net's odds. They find the gaps
 * among the values of a photo that was compressed twice. */
#include "learner.h"

#include "../logistic.h"

/* A decision's *node* is one of these two, or the size that it compares with. */
enum { NONZERO, SIGN };
enum {
    TOTAL = 1 << TOTAL_BITS,
    CERTAIN = 1 << 16,
    OWN_DOUBT = CERTAIN,
    SHARED_DOUBT = 16 * CERTAIN
};
enum { MOST_EVIDENCE = 512 * CERTAIN, MOST_BIAS = 65535, NAT = 5909 /* 4096 / ln 2 */ };

typedef struct {
    memory *own, *shared;
    int place;
} decider;

/* The sizes that are still possible, and the mass at the end nearer to 0 and at the other. */
typedef struct {
    int32_t sign, least, most, inner, outer;
} span;

INLINE int kind_of(int place, int node) {
    if (place == TILE)
        return KINDS - 1;
    return node <= 2 ? node : node & (node - 1) ? 5 + (node & 1) : node == 4 ? 3 : 4;
}

INLINE int trust_in(const bias *b) {
    return (b->evidence >= 4 * CERTAIN) + (b->evidence >= 32 * CERTAIN);
}

/* One step of Newton's method. */
INLINE void teach_bias(bias *b, int logit, int bit, int doubt) {
    const int chance = squash(logit + (b->logit >> 4));
    b->evidence += b->evidence < MOST_EVIDENCE ? chance * (CERTAIN - chance) >> 16 : 0;
    const int moved = b->logit + (bit * CERTAIN - chance) * NAT / (b->evidence + doubt);
    b->logit = moved > MOST_BIAS ? MOST_BIAS : moved < -MOST_BIAS ? -MOST_BIAS : moved;
}

INLINE int decide(const decider *d, bit_coder *coder, int node, int32_t ones, int32_t zeros,
                  int bit, int decoding) {
    const int logit = clamp_logit(log_of(ones > 1 ? ones : 1) - log_of(zeros > 1 ? zeros : 1));
    const int at = node < NODES ? node : NODES / 2 + node % (NODES / 2),
              kind = kind_of(d->place, node);
    bias *own = &d->own->biases[d->place][at], *shared = &d->shared->biases[d->place][at];
    int32_t *a = d->own->weights[kind], *b = d->shared->weights[kind];
    const int32_t inputs[] = {logit >> 1, 128, shared->logit >> 4, own->logit >> 4};
    const int weights[] = {0, 1, 2, 3 + trust_in(own)};
    int64_t sum = 0;
    UNROLL for (int i = 0; i < 4; i++) sum += (int64_t)(a[weights[i]] + b[weights[i]]) * inputs[i];
    const int chance = squash(logit + (int32_t)(sum >> 20));
    bit = code_under(coder, chance << 6, bit, decoding);

    UNROLL for (int i = 0; i < 4; i++) {
        const int step = (inputs[i] * (bit * CERTAIN - chance) + 8192) >> 14;
        a[weights[i]] += step * (i == 3 ? 16 : 2);
        b[weights[i]] += step;
    }
    teach_bias(own, logit, bit, OWN_DOUBT);
    teach_bias(shared, logit, bit, SHARED_DOUBT);
    return bit;
}

INLINE void masses_at(const symbol_batch *b, const int32_t *symbols, int more, int32_t *masses) {
    for (int i = 0; i < b->count; i += 2 * LANES)
        masses_below(&b->mixtures[i / (2 * LANES)], symbols + i, more, masses + i);
}

/* The next power of two if it is possible, or else the roundest size above the least. */
INLINE int split_of(const span *s) {
    const int power = 1 << bit_length(s->least), low = bit_length(s->least ^ s->most) - 1;
    return power <= s->most ? power : s->most >> low << low;
}

INLINE span decide_sign(const decider *d, bit_coder *coder, int zero, int32_t below, int32_t above,
                        int value, int decoding) {
    const int32_t higher = TOTAL - above;
    if (zero >= 0 && zero <= 255 &&
        !decide(d, coder, NONZERO, below + higher, above - below, value != 0, decoding))
        return (span){0};
    if (zero <= 0 || (zero < 255 && decide(d, coder, SIGN, higher, below, value > 0, decoding)))
        return (span){1, zero < 0 ? -zero : 1, 255 - zero, above, TOTAL};
    return (span){-1, zero > 255 ? zero - 255 : 1, zero, below, 0};
}

/* Each span of more than one size takes a decision in turn, until none is left. */
INLINE void decide_sizes(const decider *deciders, bit_coder *coder, const symbol_batch *b,
                         span *spans, const int32_t *symbols, int decoding) {
    int32_t edges[STATES] = {0}, masses[STATES];
    int open[STATES], count = 0;
    for (int i = 0; i < b->count; i++) {
        open[count] = i;
        count += spans[i].least < spans[i].most;
    }
    for (int kept; count; count = kept) {
        for (int k = 0; k < count; k++) {
            const span *s = &spans[open[k]];
            edges[open[k]] = b->zeros[open[k]] + s->sign * split_of(s) + (s->sign < 0);
        }
        masses_at(b, edges, 0, masses);
        for (int k = kept = 0; k < count; k++) {
            const int i = open[k];
            span *s = &spans[i];
            const int split = split_of(s);
            const int bit = decide(&deciders[i], coder, split, s->sign * (s->outer - masses[i]),
                                   s->sign * (masses[i] - s->inner),
                                   s->sign * (symbols[i] - b->zeros[i]) >= split, decoding);
            *(bit ? &s->least : &s->most) = split - !bit;
            *(bit ? &s->inner : &s->outer) = masses[i];
            open[kept] = i;
            kept += s->least < s->most;
        }
    }
}

void IN_VARIANT(code_learning)(learner *l, bit_coder *coder, const symbol_batch *b,
                               int32_t *symbols, int decoding) {
    decider deciders[STATES];
    span spans[STATES];
    int32_t below[STATES], above[STATES];
    masses_at(b, b->zeros, 0, below);
    masses_at(b, b->zeros, 1, above);
    for (int i = 0; i < b->count; i++) {
        deciders[i] = (decider){&l->own[b->memories[i]], &l->shared, b->place};
        spans[i] = decide_sign(&deciders[i], coder, b->zeros[i], below[i], above[i],
                               symbols[i] - b->zeros[i], decoding);
    }
    decide_sizes(deciders, coder, b, spans, symbols, decoding);
    for (int i = 0; i < b->count; i++)
        symbols[i] = b->zeros[i] + spans[i].sign * spans[i].least;
}
