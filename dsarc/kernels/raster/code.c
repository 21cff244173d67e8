/* Codes one plane of an arena, a wavefront at a time. Encoder and decoder share the walk. */
#include "../bits.h"
#include "symbols.h"
#include "wavefront.h"

enum { FLAG_CONTEXTS = 8 * 8 * 4 };

typedef struct {
    const arena *a;
    const plane_model *m;
    uint8_t *plane;
    batch pixels;
    symbol_coder symbols;
    bit_coder flags;
    chance repeats[FLAG_CONTEXTS];
} coder;

INLINE int batch_size(const coder *k) {
    return k->pixels.count < STATES ? k->pixels.count : STATES;
}

static void predict(coder *k) {
    activations layers[2];
    for (int v = 0; v < vectors_for(batch_size(k)); v++) {
        context c;
        read_context(k->a, k->m, &k->pixels, v * LANES, &c, layers[0] + v);
        k->symbols.anchors[v].prediction = c.prediction;
        memcpy(k->symbols.anchors[v].spikes, c.spikes, sizeof c.spikes);
    }
    run_net(&k->symbols, &k->m->net, layers, batch_size(k));
}

static void encode_batch(coder *k) {
    int32_t values[STATES];
    for (int i = 0; i < STATES; i += LANES)
        store(values + i, gather(k->plane, load(k->pixels.at + i)) & 255);
    predict(k);
    put_symbols(&k->symbols, values, batch_size(k));
    drop_pixels(&k->pixels);
}

static void decode_batch(coder *k) {
    const int count = batch_size(k);
    int32_t values[STATES];
    predict(k);
    get_symbols(&k->symbols, values, count, 0);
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

int IN_VARIANT(raster_encode)(const arena *a, const plane_model *m, raster_streams *s) {
    coder k = {.symbols = {.ranges = s->ranges, .bytes = s->symbols, .size = s->symbols_size}};
    code_plane(&k, a, m, s, 0);
    finish_bits(&k.flags);
    if (k.flags.at > s->flags_size || flush_symbols(&k.symbols))
        return OUTPUT_FULL;
    s->flags_size = k.flags.at;
    s->symbols_size = k.symbols.at;
    return OK;
}

int IN_VARIANT(raster_decode)(const arena *a, const plane_model *m, raster_streams *s) {
    coder k = {.symbols = {.bytes = s->symbols, .size = s->symbols_size}};
    if (read_states(&k.symbols))
        return STREAM_CUT;
    code_plane(&k, a, m, s, 1);
    return check_states(&k.symbols, 1);
}
