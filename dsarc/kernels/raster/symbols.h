/* Codes up to STATES symbols at once, each under the mixture that a net gives it, by rANS. */
#ifndef DSARC_SYMBOLS_H
#define DSARC_SYMBOLS_H

#include "../net.h"
#include "mixture.h"

#define STATE_LOW ((uint64_t)1 << 31)

typedef struct {
    anchors anchors[VECTORS];
    mixture mixtures[VECTORS / 2];
    uint64_t states[STATES]; /* decoding: in the order in which they are next used */
    size_t coded;            /* symbols since the states were last reset */
    uint32_t *ranges;        /* encoding: each symbol's start and size */
    uint8_t *bytes;
    size_t size, at;
} symbol_coder;

/* Room for a layer's inputs or activations: a vector for each quad, VECTORS apart. */
typedef vint activations[MAX_WIDTH / 4 * VECTORS];

INLINE int vectors_for(int count) { return (count + 2 * LANES - 1) / (2 * LANES) * 2; }

/* Makes the mixtures, whose anchors are set. `layers[0]` has the features. */
static void run_net(symbol_coder *s, const net *n, activations *layers, int count) {
    vint outputs[OUTPUTS * VECTORS];
    for (int v = 0; v < vectors_for(count); v += 2) {
        int quads = n->quads, i = 0;
        const layer *l = n->layers;
        for (; i < n->layer_count - 1; quads = l->width / 4, i++, l++)
            run_layer(l, layers[i & 1] + v, VECTORS, quads, 1, layers[~i & 1] + v);
        run_layer(l, layers[i & 1] + v, VECTORS, quads, 0, outputs + v);
    }
    for (int v = 0; v < vectors_for(count); v += 2)
        build_mixture(s->anchors + v, outputs + v, &s->mixtures[v / 2]);
}

/* `values` has whole pairs of vectors. */
INLINE void put_symbols(symbol_coder *s, const int32_t *values, int count) {
    int32_t starts[STATES], ends[STATES];
    for (int i = 0; i < count; i += 2 * LANES) {
        masses_below(&s->mixtures[i / (2 * LANES)], values + i, 0, starts + i);
        masses_below(&s->mixtures[i / (2 * LANES)], values + i, 1, ends + i);
    }
    uint32_t *ranges = s->ranges + 2 * s->coded;
    for (int i = 0; i < count; i++) {
        ranges[2 * i] = starts[i];
        ranges[2 * i + 1] = ends[i] - starts[i];
    }
    s->coded += count;
}

typedef struct {
    int32_t slots[STATES], starts[STATES], ends[STATES];
    vshort values[VECTORS / 2];
} finding;

/* Narrows one mixture's ranges at a value. Returns the lanes whose slot lies below it. */
INLINE vshort probe(const symbol_coder *s, int m, vshort value, finding *f) {
    vint masses[2], below[2];
    mass_below(s->mixtures + m, value, masses);
    UNROLL for (int v = 0, i = 2 * m * LANES; v < 2; v++, i += LANES) {
        below[v] = masses[v] > load(f->slots + i);
        store(f->starts + i, pick(below[v], load(f->starts + i), masses[v]));
        store(f->ends + i, pick(below[v], masses[v], load(f->ends + i)));
    }
    return halves(below[0], below[1]);
}

/* Once the top bit is known: whether each value is within `reach` of the middle. */
INLINE int are_within(const symbol_coder *s, int count, int16_t reach, finding *f) {
    uint64_t outside = 0;
    for (int m = 0; m < vectors_for(count) / 2; m++) {
        const vshort low = f->values[m] == 0;
        const vshort beyond = probe(s, m, 128 + ((reach ^ low) - low), f) == low;
        UNROLL for (int v = 0; v < 2; v++) outside |= (uint64_t)lane_bits(paired(beyond, beyond, v))
                                                      << (2 * m + v) * LANES;
    }
    return !(outside & (((uint64_t)1 << count) - 1));
}

/* Finds each lane's value by bisection. The mixtures take turns, which hides the latency. */
INLINE void search(const symbol_coder *s, int count, int16_t reach, finding *f) {
    const int mixtures = vectors_for(count) / 2;
    for (int16_t bit = 128; bit; bit >>= 1) {
        if (bit == 64 && reach && are_within(s, count, reach, f)) {
            for (int m = 0; m < mixtures; m++)
                f->values[m] = max16(f->values[m], splat16(128 - reach));
            bit = reach / 2;
        }
        for (int m = 0; m < mixtures; m++)
            f->values[m] += ~probe(s, m, f->values[m] + bit, f) & bit;
    }
}

/* `reach` is 0, or a power of two from 2 on that the values probably lie within, around 128. */
INLINE void get_symbols(symbol_coder *s, int32_t *values, int count, int16_t reach) {
    finding f;
    memset(f.values, 0, sizeof f.values);
    int32_t *slots = f.slots, *starts = f.starts, *ends = f.ends;
    for (int i = 0; i < STATES; i++)
        slots[i] = s->states[i] & ((1 << TOTAL_BITS) - 1), starts[i] = 0, ends[i] = 1 << TOTAL_BITS;
    search(s, count, reach, &f);
    for (int v = 0; v < VECTORS; v++)
        store(values + v * LANES, paired(f.values[v / 2], (vshort){0}, v % 2));
    const size_t last_word = s->size - 4;
    size_t read = s->at;
    uint64_t used[STATES];
    for (int i = 0; i < count; i++) {
        uint64_t x = (s->states[i] >> TOTAL_BITS) * (uint32_t)(ends[i] - starts[i]) +
                     (uint32_t)(slots[i] - starts[i]);
        uint64_t word = (uint32_t)load_quad(s->bytes + (read < last_word ? read : last_word));
        uint64_t refill = -(uint64_t)(x < STATE_LOW);
        used[i] = x << (refill & 32) | (word & refill);
        read += refill & 4;
    }
    memmove(s->states, s->states + count, (STATES - count) * sizeof *used);
    memcpy(s->states + STATES - count, used, count * sizeof *used);
    s->at = read;
    s->coded += count;
}

/* Writes the symbols put so far. rANS runs backwards, so the words are moved into place after. */
static int flush_symbols(symbol_coder *s) {
    const size_t room = sizeof s->states + 3 * s->coded + 4;
    if (s->size - s->at < room)
        return OUTPUT_FULL;
    uint8_t *head = s->bytes + s->at, *end = head + room, *at = end;
    for (int i = 0; i < STATES; i++)
        s->states[i] = STATE_LOW;
    for (size_t i = s->coded; i--;) {
        uint64_t x = s->states[i % STATES], size = s->ranges[2 * i + 1];
        uint64_t spill = -(uint64_t)(x >> (63 - TOTAL_BITS) >= size);
        memcpy(at - 4, &x, 4);
        at -= spill & 4;
        x >>= spill & 32;
        /* A 64-bit division is slow on many CPUs. The estimate is off by one at most. */
        uint64_t quotient = (uint64_t)(int64_t)((double)(int64_t)x / (double)(int64_t)size);
        quotient -= quotient * size > x;
        quotient += x - quotient * size >= size;
        s->states[i % STATES] = (quotient << TOTAL_BITS) + x - quotient * size + s->ranges[2 * i];
    }
    memmove(head + sizeof s->states, at, end - at);
    memcpy(head, s->states, sizeof s->states);
    s->at += sizeof s->states + (end - at);
    s->coded = 0;
    return OK;
}

INLINE int read_states(symbol_coder *s) {
    if (s->at > s->size || s->size - s->at < sizeof s->states)
        return STREAM_CUT;
    memcpy(s->states, s->bytes + s->at, sizeof s->states);
    s->at += sizeof s->states;
    s->coded = 0;
    return OK;
}

/* After the last symbol that one flush wrote, every state is back where the encoder began. */
INLINE int check_states(const symbol_coder *s, int last) {
    if (s->at > s->size)
        return STREAM_CUT;
    for (int i = 0; i < STATES; i++) {
        if (s->states[i] != STATE_LOW)
            return STREAM_UNFINISHED;
    }
    return last && s->at != s->size ? STREAM_UNFINISHED : OK;
}

#endif
