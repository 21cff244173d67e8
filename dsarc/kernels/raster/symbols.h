/* Codes up to STATES symbols at once, each under the mixture that a net gives it, by rANS. */
#ifndef DSARC_SYMBOLS_H
#define DSARC_SYMBOLS_H

#include "../net.h"
#include "mixture.h"

#define STATE_LOW ((uint64_t)1 << 31)

typedef struct {
    mixture mixtures[VECTORS];
    uint64_t states[STATES]; /* decoding: in the order in which they are next used */
    size_t coded;            /* symbols since the states were last reset */
    uint32_t *ranges;        /* encoding: each symbol's start and size */
    uint8_t *bytes;
    size_t size, at;
} symbol_coder;

/* Room for a layer's inputs or activations: a vector for each quad, VECTORS apart. */
typedef vint activations[MAX_WIDTH / 4 * VECTORS];

INLINE int vectors_for(int count) { return (count + 2 * LANES - 1) / (2 * LANES) * 2; }

/* Completes the mixtures, whose predictions and spikes are set. `layers[0]` has the features. */
static void run_net(symbol_coder *s, const net *n, activations *layers, int count) {
    vint outputs[OUTPUTS * VECTORS];
    for (int v = 0; v < vectors_for(count); v += 2) {
        int quads = n->quads, i = 0;
        const layer *l = n->layers;
        for (; i < n->layer_count - 1; quads = l->width / 4, i++, l++)
            run_layer(layers[i & 1] + v, VECTORS, quads, l->weights, l->biases, l->width, l->shift,
                      1, layers[~i & 1] + v);
        run_layer(layers[i & 1] + v, VECTORS, quads, l->weights, l->biases, OUTPUTS, l->shift, 0,
                  outputs + v);
    }
    for (int v = 0; v < vectors_for(count); v++)
        build_mixture(outputs + v, &s->mixtures[v]);
}

INLINE void put_symbols(symbol_coder *s, const int32_t *values, int count) {
    int32_t starts[STATES], ends[STATES];
    for (int i = 0; i < count; i += LANES) {
        const mixture *x = &s->mixtures[i / LANES];
        vint value = load(values + i), next = mass_below(x, min32(value + 1, splat(255)));
        store(starts + i, mass_below(x, value) & (value != 0));
        store(ends + i, pick(value == 255, splat(1 << TOTAL_BITS), next));
    }
    uint32_t *ranges = s->ranges + 2 * s->coded;
    for (int i = 0; i < count; i++) {
        ranges[2 * i] = starts[i];
        ranges[2 * i + 1] = ends[i] - starts[i];
    }
    s->coded += count;
}

/* Finds each lane's value by bisection, two vectors at once to hide the latency. */
INLINE void search(const mixture *x, const int32_t *slots, int32_t *values, int32_t *starts,
                   int32_t *ends) {
    vint value[2] = {{0}}, start[2] = {{0}};
    vint end[2] = {splat(1 << TOTAL_BITS), splat(1 << TOTAL_BITS)};
    for (int bit = 128; bit; bit >>= 1) {
        UNROLL for (int v = 0; v < 2; v++) {
            vint mass = mass_below(x + v, value[v] + bit), above = mass > load(slots + v * LANES);
            value[v] += ~above & bit;
            start[v] = pick(above, start[v], mass);
            end[v] = pick(above, mass, end[v]);
        }
    }
    memcpy(values, value, sizeof value);
    memcpy(starts, start, sizeof start);
    memcpy(ends, end, sizeof end);
}

INLINE void get_symbols(symbol_coder *s, int32_t *values, int count) {
    int32_t slots[STATES], starts[STATES], ends[STATES];
    for (int i = 0; i < STATES; i++)
        slots[i] = s->states[i] & ((1 << TOTAL_BITS) - 1);
    for (int i = 0; i < count; i += 2 * LANES)
        search(s->mixtures + i / LANES, slots + i, values + i, starts + i, ends + i);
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
