/* From a tile's surroundings to the inputs of the nets for its bound and for its values.
 *
 * A tile's *bound* is the last diagonal that has a coefficient other than 0. Its values are coded
 * from there back to DC, so that the lowest frequencies can be predicted from the edges. */
#ifndef DSARC_JPEG_CONTEXT_H
#define DSARC_JPEG_CONTEXT_H

#include "../raster/mixture.h"
#include "jpeg.h"

enum { LEFT, ABOVE, THIRD, FOURTH, NEIGHBOURS };
enum { HAS_LEFT = 1, HAS_ABOVE = 2, HAS_REFERENCE = 4, IS_LATE = 8, IS_ALIGNED = 16 };
enum { PITCH = 10, PADDED = 11 * PITCH + 1, CAP = 4095 };

static const uint8_t PLACES_UP_TO[LAST_DIAGONAL + 1] = {1,  3,  6,  10, 15, 21, 28, 36,
                                                        43, 49, 54, 58, 61, 63, 64};

/* What each frequency adds to a tile's level and slope at its near edge, in 64ths. */
static const int16_t EDGE_LEVEL[8] = {64, 92, 92, 88, 80, 66, 48, 25};
static const int16_t EDGE_SLOPE[8] = {0, 27, 84, 116, 90, 23, -35, -41};

typedef struct {
    int32_t tile, steps, flags, bound, component;
    int32_t neighbours[NEIGHBOURS]; /* -1 for none */
} site;

/* A vector of tiles while their values are coded. Grids have a border of zeros. */
typedef struct {
    vint near[PADDED], far[PADDED];  /* LEFT and ABOVE, and THIRD and FOURTH, as pairs of int16 */
    vint own[PADDED], steps[TILE];   /* steps: reciprocal << 16 | step */
    vint levels[2][8], slopes[2][8]; /* what is unexplained at the left and at the upper edge */
    vint rows[8], columns[8], total, near_total, far_total, agreement[2], missed;
    vint at, flags, bound, reference_dc, centre;
} tile_vector;

static inline int padded(int z) { return (ZIGZAG[z] / 8 + 1) * PITCH + ZIGZAG[z] % 8 + 1; }

static inline int32_t tile_near(const tile_grid *g, const tile_grid *own, int32_t x, int32_t y) {
    return g->first + y * g->height / own->height * g->width + x * g->width / own->width;
}

static inline site site_of(const tile_set *t, const component *c, int32_t x, int32_t y) {
    const int32_t width = c->own.width, tile = c->own.first + y * width + x;
    const int32_t above = y ? tile - width : x ? tile - 1 : -1, left = x ? tile - 1 : above;
    const int32_t right = y && x + 1 < width ? above + 1 : above;
    site s = {tile,
              c->steps * TILE,
              (x > 0) * HAS_LEFT | (y > 0) * HAS_ABOVE,
              0,
              (int32_t)(c - t->components),
              {left, above, right, x && y ? above - 1 : left}};
    if (c->plane) {
        const tile_grid *first = &c->guides[0];
        s.neighbours[THIRD] = tile_near(first, &c->own, x, y);
        s.neighbours[FOURTH] = c->plane > 1 ? tile_near(&c->guides[1], &c->own, x, y) : right;
        s.flags |= (c->plane > 1) * IS_LATE |
                   (first->width == width && first->height == c->own.height) * IS_ALIGNED;
    }
    if (c->reference >= 0) {
        s.neighbours[FOURTH] = tile - c->own.first + c->reference;
        s.flags |= HAS_REFERENCE;
    }
    return s;
}

/* The sum of a tile's capped AC magnitudes << 8 | its bound. */
static inline int32_t summarise(const int16_t *tile) {
    uint16_t sizes[TILE], bound = 0;
    static const uint16_t DIAGONALS[TILE] = {
        0, 1, 1, 2, 2, 2,  3,  3,  3,  3,  4,  4,  4,  4,  4,  5,  5,  5,  5,  5, 5, 6,
        6, 6, 6, 6, 6, 6,  7,  7,  7,  7,  7,  7,  7,  7,  8,  8,  8,  8,  8,  8, 8, 9,
        9, 9, 9, 9, 9, 10, 10, 10, 10, 10, 11, 11, 11, 11, 12, 12, 12, 13, 13, 14};
    int32_t sum = 0;
    for (int z = 0; z < TILE; z++) {
        uint16_t size = (uint16_t)(tile[z] < 0 ? -tile[z] : tile[z]),
                 diagonal = DIAGONALS[z] & -(size != 0);
        sum += sizes[z] = size < CAP ? size : CAP;
        bound = diagonal > bound ? diagonal : bound;
    }
    return (sum - sizes[0]) << 8 | bound;
}

/* 8 * log2(1 + x), linear between powers of two and rounded down, for x in 0..2^24 - 1. The
 * conversion is exact there, and only serves to find the top bit. */
INLINE vint log_size(vint x) {
    return ((vint) __builtin_convertvector(x + 1, vfloat) >> 20) - 8 * 127;
}
INLINE vint size_input(vint x) { return log_size(x) + 48; }
INLINE vint signed_input(vint x) { return 64 + ((log_size(abs32(x)) ^ x >> 31) - (x >> 31)); }
INLINE vint low_of(vint pair) { return (vint)((vuint)pair << 16) >> 16; }
INLINE vint size_of(vint x) { return min32(abs32(x), splat(CAP)); }
INLINE vint sizes_of(vint pair) {
    vshort held = max16((vshort)pair, (vshort)splat((int32_t)(0x10001u * (uint16_t)-CAP)));
    return (vint)min16(max16(held, -held), (vshort)splat(CAP * 0x10001));
}
INLINE vint has_flag(vint flags, int flag) { return (flags & flag) != 0; }

/* A field of the sites of one vector. Lanes past `count` repeat the last site. */
#define SITE_FIELD(sites, count, field)                                                            \
    ({                                                                                             \
        vint lanes_;                                                                               \
        for (int i_ = 0; i_ < LANES; i_++)                                                         \
            lanes_[i_] = (sites)[i_ < (count) ? i_ : (count) - 1].field;                           \
        lanes_;                                                                                    \
    })

INLINE vint summaries_of(const tile_set *t, vint tiles) {
    vint found;
    for (int i = 0; i < LANES; i++) {
        int32_t fresh = tiles[i] < 0,
                *kept = t->summaries && !fresh ? t->summaries + tiles[i] : &fresh;
        if (!*kept)
            *kept = summarise(t->tiles + (size_t)tiles[i] * TILE) + 1;
        found[i] = *kept - 1;
    }
    return found;
}

INLINE vint step_at(const tile_set *t, vint tables, int z) {
    return max32(gather(t->steps, tables + (z & ~3)) >> 8 * (z & 3) & 255, splat(1));
}

INLINE void bound_context(const tile_set *t, const site *sites, int count, vint *features,
                          anchors *x) {
    vint bounds[NEIGHBOURS], sums[NEIGHBOURS], flags = SITE_FIELD(sites, count, flags);
    for (int n = 0; n < NEIGHBOURS; n++) {
        vint summary = summaries_of(t, SITE_FIELD(sites, count, neighbours[n]));
        bounds[n] = summary & 255;
        sums[n] = log_size(summary >> 8) + 24;
    }
    vint tables = SITE_FIELD(sites, count, steps);
    features[0] = pack_activations(bounds[0] * 4 + 36, bounds[1] * 4 + 36, bounds[2] * 4 + 36,
                                   bounds[3] * 4 + 36);
    features[VECTORS] = pack_activations(sums[0], sums[1], sums[2], sums[3]);
    features[2 * VECTORS] =
        pack_activations(size_input(step_at(t, tables, 4)), size_input(step_at(t, tables, 24)),
                         size_input(step_at(t, tables, 48)), size_input(step_at(t, tables, 63)));
    features[3 * VECTORS] = pack_activations(
        64 + ((flags & 3) << 3), 64 + (has_flag(flags, HAS_REFERENCE) & 16),
        64 + (has_flag(flags, IS_LATE) & 16), 64 + (has_flag(flags, IS_ALIGNED) & 16));
    x->prediction = (bounds[LEFT] + bounds[ABOVE]) << (PREDICTION_BITS - 1);
    const vint spikes[SPIKES] = {
        {0}, splat(LAST_DIAGONAL), bounds[LEFT], bounds[ABOVE], bounds[FOURTH]};
    memcpy(x->spikes, spikes, sizeof spikes);
}

/* A coefficient times its step, in the low half of each lane. */
INLINE vint dequantised(vint value, vint steps) { return dot2(value & 0xffff, steps) & 0xffff; }

INLINE void read_steps(const tile_set *t, vint tables, tile_vector *c) {
    for (int z = 0; z < TILE; z += 4) {
        vint four = gather(t->steps, tables + z);
        for (int i = 0; i < 4; i++) {
            vint step = max32(four >> 8 * i & 255, splat(1));
            /* 16384 / step rounded down: a float quotient this small is never rounded past that. */
            vfloat reciprocal = 16384 / __builtin_convertvector(step, vfloat);
            c->steps[z + i] = __builtin_convertvector(reciprocal, vint) << 16 | step;
        }
    }
}

INLINE void start_tiles(const tile_set *t, const site *sites, int count, tile_vector *c) {
    const uint8_t *bytes = (const uint8_t *)t->tiles;
    vint at[NEIGHBOURS], known[NEIGHBOURS];
    for (int n = 0; n < NEIGHBOURS; n++) {
        vint tile = SITE_FIELD(sites, count, neighbours[n]);
        known[n] = tile >= 0;
        at[n] = (tile & known[n]) * (2 * TILE);
    }
    memset(c->levels, 0, (char *)&c->at - (char *)c->levels);
    c->at = SITE_FIELD(sites, count, tile) * (2 * TILE);
    c->flags = SITE_FIELD(sites, count, flags);
    c->bound = SITE_FIELD(sites, count, bound);
    read_steps(t, SITE_FIELD(sites, count, steps), c);
    /* The edges need all of the nearest two. Of the others, one diagonal past the bound is used. */
    const int used = PLACES_UP_TO[sites[0].bound + (sites[0].bound < LAST_DIAGONAL)];
    for (int z = 0; z < TILE; z += 2) {
        vint pairs[NEIGHBOURS] = {{0}};
        for (int n = 0; n < (z < used ? NEIGHBOURS : THIRD); n++)
            pairs[n] = gather(bytes + 2 * z, at[n]) & known[n];
        for (int half = 0; half < 2; half++) {
            const int place = padded(z + half), v = ZIGZAG[z + half] / 8, u = ZIGZAG[z + half] % 8;
            vint values[NEIGHBOURS];
            UNROLL for (int n = 0; n < NEIGHBOURS; n++) values[n] =
                (vint)((vuint)pairs[n] >> 16 * half) & 0xffff;
            c->near[place] = values[LEFT] | values[ABOVE] << 16;
            c->far[place] = values[THIRD] | values[FOURTH] << 16;
            c->own[place] = (vint){0};
            UNROLL for (int side = LEFT; side <= ABOVE; side++) {
                const int line = side == LEFT ? v : u, f = side == LEFT ? u : v,
                          sign = f % 2 ? -1 : 1;
                vint size = dequantised(values[side], c->steps[z + half]);
                c->levels[side][line] += dot2(size, splat(sign * EDGE_LEVEL[f]));
                c->slopes[side][line] -= dot2(size, splat(sign * EDGE_SLOPE[f]));
            }
        }
    }
    c->reference_dc = c->far[padded(0)] >> 16;
    c->near[padded(0)] = c->far[padded(0)] = (vint){0}; /* a DC says nothing of the sizes near it */
}

/* The value that would close the gap at one edge, in quarters. */
INLINE vint edge_guess(const tile_vector *c, int side, int line, int frequency, int z) {
    vint gap = frequency ? c->slopes[side][line] : c->levels[side][line];
    vint guess = ((gap >> 4) * (c->steps[z] >> 16) + (1 << 13)) >> 14;
    return clamp32(guess, -32767, 32767) & has_flag(c->flags, side == LEFT ? HAS_LEFT : HAS_ABOVE);
}

INLINE vint around(const vint *grid) {
    return sizes_of(grid[-1]) + sizes_of(grid[1]) + sizes_of(grid[-PITCH]) + sizes_of(grid[PITCH]);
}

INLINE vint times_sign(vint x, vint sign) {
    return ((x ^ sign >> 31) - (sign >> 31)) & (sign != 0);
}

/* The symbol is the value less `centre`, plus 128. */
INLINE void value_context(tile_vector *c, int z, vint *features, anchors *x) {
    const int place = padded(z), v = ZIGZAG[z] / 8, u = ZIGZAG[z] % 8;
    const vint *own = c->own + place, near = c->near[place], far = c->far[place];
    const vint third = low_of(far), fourth = far >> 16,
               referenced = has_flag(c->flags, HAS_REFERENCE);
    const vint left = edge_guess(c, LEFT, v, u, z), above = edge_guess(c, ABOVE, u, v, z);
    const vint copy = z ? fourth : c->reference_dc;

    vint guess = (left & splat(u ? 0 : -1)) + (above & splat(v ? 0 : -1)); /* in eighths */
    if (z == 0)
        guess += guess & ((c->flags & 3) != 3);
    guess = pick(referenced, z ? copy * 6 + (guess >> 2) : copy * 8, guess);
    const vint centre = c->centre = (guess + 4) >> 3, base = z ? (vint){0} : centre * 4;
    x->prediction = (128 << PREDICTION_BITS) + (guess - centre * 8) * 8;
    const vint zero = z ? 128 - centre : splat(128);
    const vint spikes[SPIKES] = {zero, zero + 1, zero - 1, zero + 2,
                                 pick(referenced, copy - centre + 128, zero - 2)};
    UNROLL for (int k = 0; k < SPIKES; k++) x->spikes[k] = clamp32(spikes[k], 0, 255);

    const vint near_size = sizes_of(near), far_size = sizes_of(far);
    const vint near_sum = around(c->near + place), far_sum = around(c->far + place);
    const vint ends_diagonal = splat(z && z == PLACES_UP_TO[u + v - 1] ? 32 : 0);
    const vint quads[VALUE_QUADS][4] = {
        {signed_input(low_of(near)), signed_input(near >> 16), signed_input(third),
         signed_input(fourth)},
        {size_input(near_size & 0xffff), size_input(near_size >> 16), size_input(far_size & 0xffff),
         size_input(far_size >> 16)},
        {size_input(near_sum & 0xffff), size_input(near_sum >> 16), size_input(far_sum & 0xffff),
         size_input(far_sum >> 16)},
        {size_input(size_of(own[1])), size_input(size_of(own[PITCH])),
         size_input(size_of(own[2]) + size_of(own[2 * PITCH]) + size_of(own[PITCH + 1])),
         size_input(size_of(own[PITCH - 1]) + size_of(own[1 - PITCH]))},
        {log_size(c->total) + 32, log_size(c->near_total) + 24, size_input(c->rows[v]),
         size_input(c->columns[u])},
        {signed_input(left - base), signed_input(above - base), size_input(abs32(left - base)),
         size_input(abs32(above - base))},
        {splat(48 + 6 * u), splat(48 + 6 * v), log_size(c->bound - (u + v)) * 2 + 48,
         log_size(c->far_total) + 24},
        {size_input(c->steps[z] & 255), size_input(c->steps[z + (z < 56 ? 8 : 0)] & 255),
         signed_input(times_sign(c->agreement[0], third)),
         pick(referenced, size_input(c->missed),
              signed_input(times_sign(c->agreement[1], fourth)))},
        {signed_input(own[2]), signed_input(own[2 * PITCH]), splat(64 + (u ? 0 : 24)),
         splat(64 + (v ? 0 : 24))},
        {64 + ((c->total == 0) & (16 + ends_diagonal)), 64 + (referenced & 32),
         64 + (has_flag(c->flags, IS_LATE) & 16), 64 + (has_flag(c->flags, IS_ALIGNED) & 16)},
    };
    UNROLL for (int q = 0; q < VALUE_QUADS; q++) features[q * VECTORS] =
        pack_activations(quads[q][0], quads[q][1], quads[q][2], quads[q][3]);
}

/* Lanes whose bound lies before this place are left as they are. */
INLINE void take_value(tile_vector *c, int z, vint value) {
    const int place = padded(z), v = ZIGZAG[z] / 8, u = ZIGZAG[z] % 8;
    const vint inside = c->bound >= u + v, far = c->far[place] & inside;
    const vint size = size_of(value &= inside), scaled = dequantised(value, c->steps[z]);
    const vint far_size = sizes_of(far);
    c->own[place] = value;
    c->levels[LEFT][v] -= dot2(scaled, splat(EDGE_LEVEL[u]));
    c->slopes[LEFT][v] -= dot2(scaled, splat(EDGE_SLOPE[u]));
    c->levels[ABOVE][u] -= dot2(scaled, splat(EDGE_LEVEL[v]));
    c->slopes[ABOVE][u] -= dot2(scaled, splat(EDGE_SLOPE[v]));
    c->rows[v] += size;
    c->columns[u] += size;
    c->total += size;
    c->near_total += dot2(sizes_of(c->near[place] & inside), splat(0x10001));
    c->far_total += dot2(far_size, splat(0x10001));
    c->agreement[0] += times_sign(min32(size, far_size & 0xffff), (value ^ low_of(far)) | 1);
    c->agreement[1] += times_sign(min32(size, far_size >> 16), (value ^ far) | 1);
    c->missed += size_of(value - (far >> 16));
}

INLINE vint true_values(const tile_set *t, const tile_vector *c, int z) {
    vint pair = gather((const uint8_t *)t->tiles + 4 * (z / 2), c->at);
    return z % 2 ? pair >> 16 : low_of(pair);
}

/* The highest bound first, and otherwise in order. Every bound is at most LAST_DIAGONAL. */
static inline void sort_sites(const site *sites, int count, site *sorted) {
    int places[LAST_DIAGONAL + 2] = {0};
    for (int i = 0; i < count; i++)
        places[LAST_DIAGONAL - sites[i].bound + 1]++;
    for (int i = 1; i <= LAST_DIAGONAL; i++)
        places[i] += places[i - 1];
    for (int i = 0; i < count; i++)
        sorted[places[LAST_DIAGONAL - sites[i].bound]++] = sites[i];
}

/* How many of the sorted sites have a value at this place. */
static inline int sites_at(const site *sites, int count, int known, int z) {
    while (known < count && PLACES_UP_TO[sites[known].bound] > z)
        known++;
    return known;
}

#endif
