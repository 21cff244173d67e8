/* From a pixel's surroundings to the linear prediction, the spikes and the net's inputs. */
#ifndef DSARC_CONTEXT_H
#define DSARC_CONTEXT_H

#include "../simd.h"
#include "raster.h"

enum { VECTORS = STATES / LANES };
enum { EDGE_TOP = 1, EDGE_LEFT = 2, EDGE_RIGHT = 4, EDGE_BOTTOM = 8, EDGE_SHIFT = 24 };

/* Pixels that do not depend on each other. Lanes past `count` keep an earlier, valid pixel. */
typedef struct {
    int count;
    int32_t at[STATES], stride[STATES];
    int32_t reference[STATES]; /* the same pixel of the reference, or 0 */
    int32_t place[STATES];     /* column << 8 | row << 16 | edges << EDGE_SHIFT */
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

INLINE int32_t place_of(const image *im, int32_t x, int32_t y, uint32_t x_scale, uint32_t y_scale) {
    int edges = (y == 0) * EDGE_TOP | (x == 0) * EDGE_LEFT | (x == im->width - 1) * EDGE_RIGHT |
                (y == im->height - 1) * EDGE_BOTTOM;
    return (int32_t)(x * x_scale >> PLACE_BITS << 8 | y * y_scale >> PLACE_BITS << 16) |
           edges << EDGE_SHIFT;
}

INLINE void add_pixel(batch *b, const image *im, int32_t at, int32_t place) {
    int lane = b->count++;
    b->at[lane] = at;
    b->stride[lane] = image_stride(im);
    b->reference[lane] = im->reference ? at - im->origin + im->reference : 0;
    b->place[lane] = place;
}

INLINE void start_batch(batch *b, const image *im) {
    for (b->count = 0; b->count < STATES;)
        add_pixel(b, im, im->origin, 0);
    b->count = 0;
}

/* Whether the pixels to the left of and above `pixel` all have one value. */
INLINE int is_flat(const uint8_t *pixel, ptrdiff_t stride, int32_t x, int32_t y) {
    uint64_t same = pixel[-1] * 0x0101010101010101u, above[2];
    if (y == 0)
        return x > 0 && (uint32_t)load_quad(pixel - 4) == (uint32_t)same;
    memcpy(&above[0], pixel - stride - 3, 8);
    memcpy(&above[1], pixel - 2 * stride - 3, 8);
    return !((above[0] ^ same) | (above[1] ^ same) | (uint32_t)(load_quad(pixel - 4) ^ same));
}

INLINE vint has_edge(vint place, int edge) { return (place & edge << EDGE_SHIFT) != 0; }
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
            bytes = gather(a->bytes, (at + reference) & referenced) & referenced;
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
INLINE vshort squash(vshort difference) {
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
        *features = (vint)(squash(even) | squash(odd) << 8);
    }
    vint fraction = c->prediction - (guess << PREDICTION_BITS) + 64;
    features[0] = guess >> 1 | (place & 0xffff00) | fraction << 24;
    vint side = 64 + (has_edge(place, EDGE_RIGHT) & 32) - (has_edge(place, EDGE_LEFT) & 32);
    vint copy = (vint)squash((vshort)(c->spikes[4] - guess)) & 255;
    features[VECTORS] = side | (64 + (has_edge(place, EDGE_TOP) & 32)) << 8 |
                        (64 + ((c->class_ >= 4) & 32)) << 16 | copy << 24;
}

INLINE void read_context(const arena *a, const plane_model *m, const batch *b, int lane, context *c,
                         vint *features) {
    read_taps(a, m, b, lane, c);
    predict_linear(m, c);
    find_spikes(m, c);
    write_features(m, c, load(b->place + lane), features);
}

#endif
