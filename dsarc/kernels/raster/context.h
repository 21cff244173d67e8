/* From a pixel's surroundings to the linear prediction, the spikes and the net's inputs. */
#ifndef DSARC_CONTEXT_H
#define DSARC_CONTEXT_H

#include "../simd.h"
#include "raster.h"

enum { VECTORS = STATES / LANES };
enum { EDGE_SHIFT = 24, BATCH_ROOM = STATES + LANES };

/* Pixels that do not depend on each other. Lanes past `count` hold some other valid pixel. */
typedef struct {
    int count;
    int32_t at[BATCH_ROOM], stride[BATCH_ROOM];
    int32_t reference[BATCH_ROOM]; /* from the pixel to the same one of its reference, or 0 */
    int32_t place[BATCH_ROOM];     /* column << 8 | row << 16 | edges << EDGE_SHIFT */
} batch;

/* The tap's pixels 0 and 2, and 1 and 3, as pairs of int16. */
typedef struct {
    vshort even, odd;
} quad;

typedef struct {
    quad taps[MAX_TAPS];
    vint west[SOURCES];
    vint class_, prediction, spikes[SPIKES];
} context;

/* Multiplied by a coordinate, gives its place in 0..127 with PLACE_BITS more bits. */
enum { PLACE_BITS = 24 };
INLINE uint32_t place_scale(int32_t size) { return (128u << PLACE_BITS) / (uint32_t)size; }

INLINE int32_t place_of(const image *im, int32_t x, int32_t y) {
    return (int32_t)(x * place_scale(im->width) >> PLACE_BITS << 8 |
                     y * place_scale(im->height) >> PLACE_BITS << 16) |
           edges_of(im, x, y) << EDGE_SHIFT;
}

INLINE int32_t to_reference(const image *im) {
    return im->reference ? im->reference - im->origin : 0;
}

INLINE void set_pixel(batch *b, int lane, const image *im, int32_t x, int32_t y) {
    b->at[lane] = im->origin + y * image_stride(im) + x;
    b->stride[lane] = image_stride(im);
    b->reference[lane] = to_reference(im);
    b->place[lane] = place_of(im, x, y);
}

INLINE void start_batch(batch *b, const image *im) {
    b->count = 0;
    for (int lane = 0; lane < BATCH_ROOM; lane++)
        set_pixel(b, lane, im, 0, 0);
}

/* Appends the lanes that have a bit. */
INLINE void add_pixels(batch *b, unsigned lanes, vint at, vint stride, vint reference, vint place) {
    const int count = b->count;
    if (__builtin_popcount(lanes) < LANES) {
        /* What lies past the kept lanes must still be whole pixels, so all move alike. */
        at = keep_lanes(at, lanes);
        stride = keep_lanes(stride, lanes);
        reference = keep_lanes(reference, lanes);
        place = keep_lanes(place, lanes);
    }
    store(b->at + count, at);
    store(b->stride + count, stride);
    store(b->reference + count, reference);
    store(b->place + count, place);
    b->count = count + __builtin_popcount(lanes);
}

/* Removes the first STATES pixels. */
INLINE void drop_pixels(batch *b) {
    b->count = b->count > STATES ? b->count - STATES : 0;
    store(b->at, load(b->at + STATES));
    store(b->stride, load(b->stride + STATES));
    store(b->reference, load(b->reference + STATES));
    store(b->place, load(b->place + STATES));
}

INLINE vint has_edge(vint place, int edge) { return (place & edge << EDGE_SHIFT) != 0; }

/* A bit for each pixel whose neighbours to the left and above all have one value. `west` is the
 * four pixels to its left. */
INLINE unsigned find_flat(const uint8_t *plane, vint west, vint at, vint stride, vint place) {
    vint flat = west == (vint)((vuint)west << 8 | (vuint)west >> 24);
    if (!lane_bits(flat))
        return 0;
    vint above =
        (gather(plane, at - stride - 1) == west) & (gather(plane, at - 2 * stride - 1) == west);
    return lane_bits(flat & pick(has_edge(place, EDGE_TOP), ~has_edge(place, EDGE_LEFT), above));
}

INLINE vshort both_halves(vint a) { return (vshort)(a | a << 16); }

INLINE vint tap_pixel(const context *c, tap_byte where) {
    vint pair = (vint)(where.shift & 8 ? c->taps[where.tap].odd : c->taps[where.tap].even);
    return pair >> (where.shift & 16) & 255;
}

INLINE void read_taps(const arena *a, const plane_model *m, const batch *b, int lane, context *c) {
    vint own = load(b->at + lane), reference = load(b->reference + lane);
    vint stride = load(b->stride + lane), place = load(b->place + lane);
    vint top = has_edge(place, EDGE_TOP), first = top & has_edge(place, EDGE_LEFT);
    vint referenced = reference != 0;
    vint rows[MARGIN_TOP + 1 + MARGIN_BOTTOM] = {
        -stride - stride - stride, -stride - stride, -stride, {0}, stride, stride + stride};
    for (int i = 0; i < m->tap_count; i++) {
        const tap t = m->taps[i];
        vint at = rows[MARGIN_TOP + t.dy] + t.dx;
        if (t.dy < 0)
            at = pick(top, splat(-4), at);
        at += t.source % MAX_PLANES * a->plane_size;
        vint bytes;
        if (t.source >= MAX_PLANES)
            bytes = gather(a->bytes, at + own + reference) & referenced;
        else if (t.source != m->plane)
            bytes = gather(a->bytes, at + own);
        else if (m->plane == 0)
            bytes = gather(a->bytes, at + own) & ~first;
        else /* the first pixel has only the plane before to go by */
            bytes = gather(a->bytes, at + own - (first & a->plane_size));
        c->taps[i] = (quad){(vshort)bytes & 255, (vshort)((vushort)bytes >> 8)};
    }
    vint side = pick(has_edge(place, EDGE_LEFT), splat(2), has_edge(place, EDGE_RIGHT) & 3);
    c->class_ = pick(top, splat(1), side) | (referenced & 4);
}

INLINE void predict_linear(const plane_model *m, context *c) {
    vshort west[SOURCES];
    for (int s = 0; s < SOURCES; s++) {
        if (m->sources >> s & 1)
            west[s] = both_halves(c->west[s] = tap_pixel(c, m->west[s]));
    }
    vint sum = c->west[m->plane] << LINEAR_BITS;
    for (int i = 0; i < m->tap_count; i++) {
        vshort anchor = west[m->taps[i].source];
        sum += dot2((vint)(c->taps[i].even - anchor), lookup8(m->linear[i][0], c->class_));
        sum += dot2((vint)(c->taps[i].odd - anchor), lookup8(m->linear[i][1], c->class_));
    }
    c->prediction = clamp32(sum >> (LINEAR_BITS - PREDICTION_BITS), 0, 255 << PREDICTION_BITS);
}

INLINE void find_spikes(const plane_model *m, context *c) {
    vshort low = (vshort)splat(0xff00ff), high = {0};
    for (int i = 0; i < m->tap_count; i++) {
        if (m->taps[i].source == m->plane) {
            low = min16(low, min16(c->taps[i].even, c->taps[i].odd));
            high = max16(high, max16(c->taps[i].even, c->taps[i].odd));
        }
    }
    vint west = c->west[m->plane], copy = splat(255);
    int before = m->plane - 1, reference = MAX_PLANES + m->plane;
    if (before >= 0 && m->sources >> before & 1)
        copy = clamp32(west + tap_pixel(c, m->centre[before]) - c->west[before], 0, 255);
    if (m->sources >> reference & 1)
        copy = pick(c->class_ >= 4, tap_pixel(c, m->centre[reference]), copy);
    c->spikes[0] = min32((vint)low & 255, (vint)low >> 16);
    c->spikes[1] = max32((vint)high & 255, (vint)high >> 16);
    c->spikes[2] = west;
    c->spikes[3] = tap_pixel(c, m->north);
    c->spikes[4] = copy;
}

/* Maps a difference to 1..127, finely near zero and coarsely far from it. */
INLINE vshort squashed(vshort difference) {
    vshort size = max16(difference, -difference), negative = difference >> 15;
    vshort f =
        min16(min16(size + size + size, size + 8), min16((size >> 1) + 16, (size >> 3) + 34));
    f = min16(f, (vshort)splat(0x3f003f));
    return ((f ^ negative) - negative) + 64;
}

/* Writes a vector for each input quad, VECTORS apart. */
INLINE void write_features(const plane_model *m, const context *c, vint place, vint *features) {
    vint guess = (c->prediction + (1 << (PREDICTION_BITS - 1))) >> PREDICTION_BITS;
    vshort centre[SOURCES];
    for (int s = 0; s < SOURCES; s++) {
        if (m->sources >> s & 1)
            centre[s] = both_halves(s == m->plane ? guess : tap_pixel(c, m->centre[s]));
    }
    for (const input *in = m->inputs; in < m->inputs + m->input_count; in++, features += VECTORS) {
        vshort base = centre[m->taps[in->tap].source];
        vshort even = c->taps[in->tap].even - base, odd = c->taps[in->tap].odd - base;
        if (in->minus != NO_TAP) {
            base = centre[m->taps[in->minus].source];
            even -= c->taps[in->minus].even - base;
            odd -= c->taps[in->minus].odd - base;
        }
        *features = (vint)(squashed(even) | squashed(odd) << 8);
    }
    vint fraction = c->prediction - (guess << PREDICTION_BITS) + 64;
    features[0] = guess >> 1 | (place & 0xffff00) | fraction << 24;
    vint side = 64 + (has_edge(place, EDGE_RIGHT) & 32) - (has_edge(place, EDGE_LEFT) & 32);
    vint copy = (vint)squashed((vshort)(c->spikes[4] - guess)) & 255;
    features[VECTORS] = side | (64 + (has_edge(place, EDGE_TOP) & 32)) << 8 |
                        (64 + ((c->class_ >= 4) & 32)) << 16 | copy << 24;
}

/* Turns the first `count` lanes into samples, and returns the place after them. */
INLINE sample *write_samples(sample *to, const vint *features, int quads, vint value,
                             vint prediction, const vint *spikes, vint class_, int count) {
    vint residual = (value << PREDICTION_BITS) - prediction, hits = {0};
    for (int k = 0; k < SPIKES; k++)
        hits |= (spikes[k] == value) & 1 << k;
    for (int lane = 0; lane < count; lane++, to++) {
        for (int q = 0; q < quads; q++)
            memcpy(to->features + 4 * q, (const int32_t *)&features[q * VECTORS] + lane, 4);
        to->residual = (int16_t)residual[lane];
        to->value = (uint8_t)value[lane];
        to->class_ = (uint8_t)class_[lane];
        to->spikes = (uint8_t)hits[lane];
    }
    return to;
}

INLINE void read_context(const arena *a, const plane_model *m, const batch *b, int lane, context *c,
                         vint *features) {
    read_taps(a, m, b, lane, c);
    predict_linear(m, c);
    find_spikes(m, c);
    write_features(m, c, load(b->place + lane), features);
}

#endif
