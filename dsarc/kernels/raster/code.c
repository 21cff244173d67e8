/* Codes one plane of an arena, a wavefront at a time. Encoder and decoder share the walk. */
#include "../bits.h"
#include "../net.h"
#include "mixture.h"

#define STATE_LOW ((uint64_t)1 << 31)
enum { FLAG_CONTEXTS = 8 * 8 * 4 };

typedef struct {
    const arena *a;
    const plane_model *m;
    uint8_t *plane;
    batch pixels;
    const image *owners[STATES];
    mixture mixtures[VECTORS];
    bit_coder flags;
    chance repeats[FLAG_CONTEXTS];
    size_t coded;     /* symbols so far */
    uint32_t *ranges; /* encoding: each symbol's start and size */
    uint64_t states[STATES];
    const uint8_t *words; /* decoding */
    size_t words_size, words_read;
} coder;

/* Fills `mixtures` for the batch, and returns how many of them are in use. */
static int predict(coder *k) {
    const plane_model *m = k->m;
    vint layers[2][MAX_WIDTH / 4 * VECTORS], outputs[OUTPUTS * VECTORS];
    int vectors = (k->pixels.count + 2 * LANES - 1) / (2 * LANES) * 2;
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
    for (int i = 0; i < k->pixels.count; i++, k->coded++) {
        k->ranges[2 * k->coded] = starts[i];
        k->ranges[2 * k->coded + 1] = ends[i] - starts[i];
    }
    k->pixels.count = 0;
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

static void fill_margins(coder *k, const image *im, int32_t at) {
    uint32_t offset = at - im->origin, stride = image_stride(im);
    raster_fill_margins(k->plane, im, offset % stride, offset / stride);
}

static void decode_batch(coder *k) {
    int32_t slots[STATES], values[STATES], starts[STATES], ends[STATES];
    for (int i = 0; i < STATES; i++)
        slots[i] = k->states[i] & ((1 << TOTAL_BITS) - 1);
    for (int v = 0, vectors = predict(k); v < vectors; v += 2)
        search(k->mixtures + v, slots + v * LANES, values + v * LANES, starts + v * LANES,
               ends + v * LANES);

    /* The states are kept in the order in which they are next used. */
    const int count = k->pixels.count;
    const size_t last_word = k->words_size - 4;
    size_t read = k->words_read;
    uint64_t used[STATES];
    uint32_t on_edge = 0;
    for (int i = 0; i < count; i++) {
        uint64_t x = (k->states[i] >> TOTAL_BITS) * (uint32_t)(ends[i] - starts[i]) +
                     (uint32_t)(slots[i] - starts[i]);
        uint64_t word = (uint32_t)load_quad(k->words + (read < last_word ? read : last_word));
        uint64_t refill = -(uint64_t)(x < STATE_LOW);
        used[i] = x << (refill & 32) | (word & refill);
        read += refill & 4;
    }
    uint8_t *plane = k->plane;
    for (int i = 0; i < count; i++) {
        plane[k->pixels.at[i]] = (uint8_t)values[i];
        on_edge |= (uint32_t)(k->pixels.place[i] >> EDGE_SHIFT != 0) << i;
    }
    for (; on_edge; on_edge &= on_edge - 1)
        fill_margins(k, k->owners[__builtin_ctz(on_edge)], k->pixels.at[__builtin_ctz(on_edge)]);
    memmove(k->states, k->states + count, (STATES - count) * sizeof *used);
    memcpy(k->states + STATES - count, used, count * sizeof *used);
    k->words_read = read;
    k->pixels.count = 0;
}

/* Codes whether a pixel in a flat area repeats its neighbours. */
INLINE int code_repeat(coder *k, const image *im, int32_t at, int32_t place, int decoding) {
    uint8_t *pixel = k->plane + at;
    int which = (place >> 12 & 7) | (place >> 20 & 7) << 3;
    if (k->m->plane > 0)
        which |= (pixel[-k->a->plane_size] != pixel[-k->a->plane_size - 1]) << 6;
    if (im->reference)
        which |= (pixel[im->reference - im->origin] != pixel[-1]) << 7;
    if (!code_bit(&k->flags, &k->repeats[which], !decoding && *pixel == pixel[-1], decoding))
        return 0;
    if (decoding) {
        *pixel = pixel[-1];
        if (place >> EDGE_SHIFT)
            fill_margins(k, im, at);
    }
    return 1;
}

INLINE void flush(coder *k, int decoding) { (decoding ? decode_batch : encode_batch)(k); }

/* The pixels of one image that fall on its step `step`, from the top down. */
INLINE void code_diagonal(coder *k, const image *owner, int32_t step, int decoding) {
    const image im = *owner; /* a copy, which stores to the plane cannot alias */
    const int32_t stride = image_stride(&im);
    const uint32_t x_scale = place_scale(im.width), y_scale = place_scale(im.height);
    int32_t y = step < im.width ? 0 : (step - im.width) / ROW_LAG + 1, x = step - y * ROW_LAG;
    for (; x >= 0 && y < im.height; x -= ROW_LAG, y++) {
        int32_t at = im.origin + y * stride + x, place = place_of(&im, x, y, x_scale, y_scale);
        if (is_flat(k->plane + at, stride, x, y) && code_repeat(k, owner, at, place, decoding))
            continue;
        k->owners[k->pixels.count] = owner;
        add_pixel(&k->pixels, &im, at, place);
        if (k->pixels.count == STATES)
            flush(k, decoding);
    }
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
    for (int32_t step = 0, begun = 0, active = 0; begun < a->count || active; step++) {
        if (!active)
            step = a->images[begun].start;
        while (begun < a->count && a->images[begun].start <= step)
            s->active[active++] = begun++;
        int32_t kept = 0;
        for (int32_t i = 0; i < active; i++) {
            const image *im = a->images + s->active[i];
            code_diagonal(k, im, step - im->start, decoding);
            if (step - im->start < im->width - 1 + (im->height - 1) * ROW_LAG)
                s->active[kept++] = s->active[i];
        }
        active = kept;
        if (k->pixels.count)
            flush(k, decoding);
    }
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
