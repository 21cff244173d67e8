/* Codes one plane of an arena, a wavefront at a time. Encoder and decoder share the walk. */
#include "../bits.h"
#include "../net.h"
#include "mixture.h"
#include "wavefront.h"

#define STATE_LOW ((uint64_t)1 << 31)
enum { FLAG_CONTEXTS = 8 * 8 * 4 };

typedef struct {
    const arena *a;
    const plane_model *m;
    uint8_t *plane;
    batch pixels;
    mixture mixtures[VECTORS];
    bit_coder flags;
    chance repeats[FLAG_CONTEXTS];
    size_t coded;     /* symbols so far */
    uint32_t *ranges; /* encoding: each symbol's start and size */
    uint64_t states[STATES];
    const uint8_t *words; /* decoding */
    size_t words_size, words_read;
} coder;

INLINE int batch_size(const coder *k) {
    return k->pixels.count < STATES ? k->pixels.count : STATES;
}

/* Fills `mixtures` for the batch, and returns how many of them are in use. */
static int predict(coder *k) {
    const plane_model *m = k->m;
    vint layers[2][MAX_WIDTH / 4 * VECTORS], outputs[OUTPUTS * VECTORS];
    int vectors = (batch_size(k) + 2 * LANES - 1) / (2 * LANES) * 2;
    for (int v = 0; v < vectors; v++) {
        context c;
        read_context(k->a, m, &k->pixels, v * LANES, &c, layers[0] + v);
        k->mixtures[v].prediction = c.prediction;
        memcpy(k->mixtures[v].spikes, c.spikes, sizeof c.spikes);
    }
    for (int v = 0; v < vectors; v += 2) {
        int quads = m->input_count + EXTRA_INPUTS, i = 0;
        const layer *l = m->layers;
        for (; i < m->layer_count - 1; quads = l->width / 4, i++, l++)
            run_layer(layers[i & 1] + v, VECTORS, quads, l->weights, l->biases, l->width, l->shift,
                      1, layers[~i & 1] + v);
        run_layer(layers[i & 1] + v, VECTORS, quads, l->weights, l->biases, OUTPUTS, l->shift, 0,
                  outputs + v);
    }
    for (int v = 0; v < vectors; v++)
        build_mixture(outputs + v, &k->mixtures[v]);
    return vectors;
}

static void encode_batch(coder *k) {
    int32_t starts[STATES], ends[STATES];
    for (int v = 0, vectors = predict(k); v < vectors; v++) {
        const mixture *x = &k->mixtures[v];
        vint value = gather(k->plane, load(k->pixels.at + v * LANES)) & 255;
        store(starts + v * LANES, mass_below(x, value) & (value != 0));
        store(ends + v * LANES, pick(value == 255, splat(1 << TOTAL_BITS),
                                     mass_below(x, min32(value + 1, splat(255)))));
    }
    for (int i = 0; i < batch_size(k); i++, k->coded++) {
        k->ranges[2 * k->coded] = starts[i];
        k->ranges[2 * k->coded + 1] = ends[i] - starts[i];
    }
    drop_pixels(&k->pixels);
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

static void decode_batch(coder *k) {
    int32_t slots[STATES], values[STATES], starts[STATES], ends[STATES];
    for (int i = 0; i < STATES; i++)
        slots[i] = k->states[i] & ((1 << TOTAL_BITS) - 1);
    for (int v = 0, vectors = predict(k); v < vectors; v += 2)
        search(k->mixtures + v, slots + v * LANES, values + v * LANES, starts + v * LANES,
               ends + v * LANES);

    /* The states are kept in the order in which they are next used. */
    const int count = batch_size(k);
    const size_t last_word = k->words_size - 4;
    size_t read = k->words_read;
    uint64_t used[STATES];
    for (int i = 0; i < count; i++) {
        uint64_t x = (k->states[i] >> TOTAL_BITS) * (uint32_t)(ends[i] - starts[i]) +
                     (uint32_t)(slots[i] - starts[i]);
        uint64_t word = (uint32_t)load_quad(k->words + (read < last_word ? read : last_word));
        uint64_t refill = -(uint64_t)(x < STATE_LOW);
        used[i] = x << (refill & 32) | (word & refill);
        read += refill & 4;
    }
    uint8_t *plane = k->plane;
    for (int i = 0; i < count; i++)
        plane[k->pixels.at[i]] = (uint8_t)values[i];
    uint64_t on_edge = 0;
    for (int i = 0; i < STATES; i += LANES)
        on_edge |= (uint64_t)lane_bits(load(k->pixels.place + i) >= 1 << EDGE_SHIFT) << i;
    for (on_edge &= ((uint64_t)1 << count) - 1; on_edge; on_edge &= on_edge - 1) {
        int i = __builtin_ctzll(on_edge);
        fill_margins(plane + k->pixels.at[i], k->pixels.stride[i],
                     k->pixels.place[i] >> EDGE_SHIFT);
    }
    memmove(k->states, k->states + count, (STATES - count) * sizeof *used);
    memcpy(k->states + STATES - count, used, count * sizeof *used);
    k->words_read = read;
    drop_pixels(&k->pixels);
}

/* Codes whether each flat pixel repeats its neighbours, and returns the bits of those that do. */
INLINE unsigned code_repeats(coder *k, unsigned lanes, vint at, vint stride, vint reference,
                             vint place, int decoding) {
    uint8_t *plane = k->plane;
    vint west = gather(plane, at - 4);
    const unsigned flat = lanes & find_flat(plane, west, at, stride, place);
    if (!flat)
        return 0;
    west &= 255;
    vint which = (place >> 12 & 7) | (place >> 17 & 7 << 3);
    if (k->m->plane > 0) {
        vint before = gather(plane - k->a->plane_size, at - 1);
        which |= (((before ^ before >> 8) & 255) != 0) & 64;
    }
    if (lane_bits(reference != 0))
        which |= (reference != 0) & ((gather(plane, at + reference) & 255) != west) & 128;
    unsigned repeats = decoding ? flat : flat & lane_bits((gather(plane, at) & 255) == west);
    bit_coder flags = k->flags; /* a copy, which stores to the plane cannot alias */
    for (unsigned left = flat; left; left &= left - 1) {
        int i = __builtin_ctz(left);
        if (decoding)
            plane[at[i]] = (uint8_t)west[i];
        if (!code_bit(&flags, &k->repeats[which[i]], repeats >> i & 1, decoding))
            repeats &= ~(1u << i);
    }
    k->flags = flags;
    for (unsigned left = repeats & lane_bits(place >= 1 << EDGE_SHIFT); decoding && left;
         left &= left - 1) {
        int i = __builtin_ctz(left);
        fill_margins(plane + at[i], stride[i], place[i] >> EDGE_SHIFT);
    }
    return repeats;
}

INLINE void code_step(coder *k, wavefront *w, int decoding) {
    int32_t going_on = 0;
    for (int32_t row = 0; row < w->row_count; row += LANES) {
        unsigned lanes = (1u << (w->row_count - row < LANES ? w->row_count - row : LANES)) - 1;
        vint at = load(w->rows[AT] + row), stride = load(w->rows[STRIDE] + row);
        vint reference = load(w->rows[REFERENCE] + row), place = load(w->rows[PLACE] + row);
        unsigned repeats = code_repeats(k, lanes, at, stride, reference, place, decoding);
        add_pixels(&k->pixels, lanes & ~repeats, at, stride, reference, place);
        going_on += advance_rows(w, row, going_on, lanes);
        while (k->pixels.count >= (row + LANES < w->row_count ? STATES : 1))
            (decoding ? decode_batch : encode_batch)(k);
    }
    w->row_count = going_on;
}

INLINE void code_plane(coder *k, const arena *a, const plane_model *m, raster_streams *s,
                       int decoding) {
    k->a = a;
    k->m = m;
    k->plane = a->bytes + (size_t)m->plane * a->plane_size;
    k->flags = start_bits(s->flags, s->flags_size, decoding);
    for (int i = 0; i < FLAG_CONTEXTS; i++)
        k->repeats[i] = EVEN_CHANCE;
    start_batch(&k->pixels, a->images);
    wavefront w;
    for (start_wavefront(&w, a, s->scratch); next_step(&w);)
        code_step(k, &w, decoding);
}

/* rANS runs backwards, so the words are written from the end of the buffer and then moved. */
static int write_symbols(coder *k, raster_streams *s) {
    uint8_t *end = s->symbols + s->symbols_size, *at = end;
    if (s->symbols_size < sizeof k->states + 3 * k->coded + 4)
        return OUTPUT_FULL;
    for (int i = 0; i < STATES; i++)
        k->states[i] = STATE_LOW;
    for (size_t i = k->coded; i--;) {
        uint64_t x = k->states[i % STATES], size = k->ranges[2 * i + 1];
        uint64_t spill = -(uint64_t)(x >> (63 - TOTAL_BITS) >= size);
        memcpy(at - 4, &x, 4);
        at -= spill & 4;
        x >>= spill & 32;
        /* A 64-bit division is slow on many CPUs. The estimate is off by one at most. */
        uint64_t quotient = (uint64_t)(int64_t)((double)(int64_t)x / (double)(int64_t)size);
        quotient -= quotient * size > x;
        quotient += x - quotient * size >= size;
        k->states[i % STATES] = (quotient << TOTAL_BITS) + x - quotient * size + k->ranges[2 * i];
    }
    size_t head = sizeof k->states;
    memmove(s->symbols + head, at, end - at);
    memcpy(s->symbols, k->states, head);
    s->symbols_size = head + (end - at);
    return OK;
}

int IN_VARIANT(raster_encode)(const arena *a, const plane_model *m, raster_streams *s) {
    coder k = {.ranges = s->ranges};
    code_plane(&k, a, m, s, 0);
    finish_bits(&k.flags);
    if (k.flags.at > s->flags_size)
        return OUTPUT_FULL;
    s->flags_size = k.flags.at;
    return write_symbols(&k, s);
}

int IN_VARIANT(raster_decode)(const arena *a, const plane_model *m, raster_streams *s) {
    coder k = {.words = s->symbols, .words_size = s->symbols_size, .words_read = sizeof k.states};
    if (s->symbols_size < sizeof k.states)
        return STREAM_CUT;
    memcpy(k.states, s->symbols, sizeof k.states);
    code_plane(&k, a, m, s, 1);
    if (k.words_read > k.words_size)
        return STREAM_CUT;
    for (int i = 0; i < STATES; i++) {
        if (k.states[i] != STATE_LOW)
            return STREAM_UNFINISHED;
    }
    return k.words_read == k.words_size ? OK : STREAM_UNFINISHED;
}
