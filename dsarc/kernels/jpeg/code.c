/* Codes a set of tiles, a wavefront at a time. Encoder and decoder share the walk. */
#include "../bits.h"
#include "../raster/symbols.h"
#include "detail.h"
#include "learner.h"

enum { TILE_LAG = 2, ESCAPE_BITS = 17 };

typedef struct {
    const tile_set *t;
    const net *bound_net, *value_net;
    symbol_coder symbols;
    bit_coder escapes;
    chance escape_chances[ESCAPE_BITS + 1][2];
    site sites[GROUP];
    int site_count, status;
    int16_t reach; /* for the next symbols */
    tile_vector vectors[VECTORS];
    activations layers[2];
    learner *learner;       /* if the model is thorough */
    detail *details;        /* for each vector */
    const component *plane; /* the first of the plane being coded */
} coder;

/* A vector's first site and how many follow it, or the last site for a vector that is spare. */
#define SITES_OF(sites, count, v)                                                                  \
    (sites) + ((v) * LANES < (count) ? (v) * LANES : (count) - 1),                                 \
        ((v) * LANES < (count) ? (count) - (v) * LANES : 1)

static void code_thoroughly(coder *k, const site *sites, int z, int32_t *symbols, int count,
                            int decoding) {
    symbol_batch b = {.count = count, .place = z, .mixtures = k->symbols.mixtures};
    for (int i = 0; i < count; i++) {
        b.zeros[i] = z < TILE ? 128 - k->vectors[i / LANES].centre[i % LANES] : 0;
        b.memories[i] = (k->t->components + sites[i].component - k->plane) % MEMORIES;
    }
    IN_VARIANT(code_learning)(k->learner, &k->escapes, &b, symbols, decoding);
}

/* Values are seldom more than twice as large as those of the place before. */
static void get_near(coder *k, int32_t *symbols, int count) {
    get_symbols(&k->symbols, symbols, count, k->reach);
    int32_t sizes = 1;
    for (int i = 0; i < STATES; i++)
        sizes |= (symbols[i] < 128 ? 127 - symbols[i] : symbols[i] - 128) & -(i < count);
    k->reach = (int16_t)(sizes < 16 ? 2 << bit_length(sizes) : 0);
}

/* `z` is TILE for bounds. */
INLINE void code_symbols(coder *k, const site *sites, int z, int32_t *symbols, int count,
                         int decoding) {
    const net *n = z < TILE ? k->value_net : k->bound_net;
    run_net(&k->symbols, n, k->layers, count);
    if (k->learner)
        code_thoroughly(k, sites, z, symbols, count, decoding);
    else if (decoding)
        get_near(k, symbols, count);
    else
        put_symbols(&k->symbols, symbols, count);
}

INLINE void code_bounds(coder *k, site *sites, int count, int decoding) {
    int32_t bounds[STATES] = {0};
    for (int v = 0; v < vectors_for(count); v++)
        bound_context(k->t, SITES_OF(sites, count, v), k->layers[0] + v, &k->symbols.anchors[v]);
    for (int i = 0; !decoding && i < count; i++)
        bounds[i] = summarise(k->t->tiles + (size_t)sites[i].tile * TILE) & 255;
    code_symbols(k, sites, TILE, bounds, count, decoding);
    for (int i = 0; i < count; i++) {
        sites[i].bound = bounds[i] <= LAST_DIAGONAL ? bounds[i] : 0;
        k->status = bounds[i] <= LAST_DIAGONAL ? k->status : BAD_SYMBOL;
    }
}

/* How far a value lies beyond the symbols: an Exp-Golomb code, each bit under its own chance. */
static int32_t code_escape(coder *k, int32_t excess, int decoding) {
    int bits = 0, number = 1;
    while (bits < ESCAPE_BITS && code_bit(&k->escapes, &k->escape_chances[bits][0],
                                          (excess + 1) >> (bits + 1) != 0, decoding))
        bits++;
    for (int bit = bits - 1; bit >= 0; bit--)
        number = 2 * number + code_bit(&k->escapes, &k->escape_chances[bits][1],
                                       (excess + 1) >> bit & 1, decoding);
    return number - 1;
}

INLINE void code_place(coder *k, const site *sites, int count, int z, int decoding) {
    int32_t symbols[STATES] = {0}, values[STATES];
    const int vectors = vectors_for(count);
    for (int v = 0; v < vectors; v++) {
        tile_vector *c = &k->vectors[v];
        value_context(c, z, k->layers[0] + v, &k->symbols.anchors[v]);
        if (k->learner)
            IN_VARIANT(detail_context)(&k->details[v], c, z, k->layers[0] + v);
        if (!decoding) {
            store(values + v * LANES, true_values(k->t, c, z) - c->centre + 128);
            store(symbols + v * LANES, clamp32(load(values + v * LANES), 0, 255));
        }
    }
    code_symbols(k, sites, z, symbols, count, decoding);
    for (int v = 0; v < vectors; v++) {
        vint symbol = load(symbols + v * LANES);
        for (unsigned left = lane_bits((symbol == 0) | (symbol == 255)); left; left &= left - 1) {
            int i = v * LANES + __builtin_ctz(left), sign = symbols[i] ? 1 : -1;
            if (i < count)
                symbols[i] +=
                    sign * code_escape(k, decoding ? 0 : sign * (values[i] - symbols[i]), decoding);
        }
        vint value = low_of(load(symbols + v * LANES) - 128 + k->vectors[v].centre);
        take_value(&k->vectors[v], z, value);
        if (k->learner)
            IN_VARIANT(take_detail)(&k->details[v], &k->vectors[v], z);
        store(values + v * LANES, value);
    }
    int16_t *tiles = k->t->tiles + z;
    for (int i = 0; decoding && i < count; i++)
        tiles[(size_t)sites[i].tile * TILE] = (int16_t)values[i];
}

INLINE void code_sites(coder *k, int decoding) {
    const int total = k->site_count;
    site sorted[GROUP];
    for (int i = 0; i < total; i += STATES)
        code_bounds(k, k->sites + i, total - i < STATES ? total - i : STATES, decoding);
    sort_sites(k->sites, total, sorted);
    for (const site *sites = sorted; sites < sorted + total; sites += STATES) {
        const int count = sorted + total - sites < STATES ? (int)(sorted + total - sites) : STATES;
        for (int v = 0; v < vectors_for(count); v++) {
            start_tiles(k->t, SITES_OF(sites, count, v), &k->vectors[v]);
            if (k->learner)
                IN_VARIANT(start_detail)(k->t, SITES_OF(sites, count, v), &k->details[v]);
        }
        for (int z = PLACES_UP_TO[sites[0].bound] - 1, active = 0; z >= 0; z--)
            code_place(k, sites, active = sites_at(sites, count, active, z), z, decoding);
    }
    k->site_count = 0;
    if (k->symbols.coded < SEGMENT_SYMBOLS || k->status)
        return;
    if (!decoding)
        k->status = flush_symbols(&k->symbols);
    else if (!(k->status = check_states(&k->symbols, 0)))
        k->status = read_states(&k->symbols);
}

static void encode_sites(coder *k) { code_sites(k, 0); }
static void decode_sites(coder *k) { code_sites(k, 1); }

/* `first` to `end` are the components of one plane. */
static void code_plane(coder *k, const component *first, const component *end, int32_t *active,
                       void (*code)(coder *)) {
    for (int32_t step = 0, begun = 0, count = 0; (first + begun < end || count) && !k->status;
         step++) {
        if (!count)
            step = first[begun].start;
        while (first + begun < end && first[begun].start <= step)
            active[count++] = begun++;
        int32_t kept = 0;
        for (int32_t i = 0; i < count; i++) {
            const component *c = first + active[i];
            const int32_t age = step - c->start, width = c->own.width, height = c->own.height;
            int32_t y = age < width ? 0 : (age - width) / TILE_LAG + 1;
            for (int32_t x = age - y * TILE_LAG; x >= 0 && y < height && !k->status;
                 x -= TILE_LAG, y++) {
                k->sites[k->site_count++] = site_of(k->t, c, x, y);
                if (k->site_count == GROUP)
                    code(k);
            }
            if (age < width - 1 + (height - 1) * TILE_LAG)
                active[kept++] = active[i];
        }
        count = kept;
        if (k->site_count)
            code(k);
    }
}

static int code_planes(coder *k, const jpeg_model *m, raster_streams *s, int decoding) {
    detail details[VECTORS];
    k->details = details;
    k->escapes = start_bits(s->flags, s->flags_size, decoding);
    for (int i = 0; i <= ESCAPE_BITS; i++)
        k->escape_chances[i][0] = k->escape_chances[i][1] = EVEN_CHANCE;
    const component *all = k->t->components, *last = all + k->t->count;
    for (const component *first = all, *end = all; first < last; first = end) {
        while (end < last && end->plane == first->plane)
            end++;
        k->bound_net = &m->bounds[first->plane > 0];
        k->value_net = &m->values[first->plane > 0];
        k->plane = first;
        if (k->learner)
            memset(k->learner, 0, sizeof *k->learner);
        code_plane(k, first, end, s->scratch, decoding ? decode_sites : encode_sites);
    }
    k->details = NULL;
    return k->status;
}

int IN_VARIANT(jpeg_encode)(const tile_set *t, const jpeg_model *m, raster_streams *s, learner *l) {
    coder k = {.t = t,
               .learner = l,
               .symbols = {.ranges = s->ranges, .bytes = s->symbols, .size = s->symbols_size}};
    int status = code_planes(&k, m, s, 0);
    finish_bits(&k.escapes);
    if (status || k.escapes.at > s->flags_size || (!l && flush_symbols(&k.symbols)))
        return OUTPUT_FULL;
    s->flags_size = k.escapes.at;
    s->symbols_size = k.symbols.at;
    return OK;
}

int IN_VARIANT(jpeg_decode)(const tile_set *t, const jpeg_model *m, raster_streams *s, learner *l) {
    coder k = {.t = t, .learner = l, .symbols = {.bytes = s->symbols, .size = s->symbols_size}};
    if (l)
        return s->symbols_size ? STREAM_UNFINISHED : code_planes(&k, m, s, 1);
    int status = read_states(&k.symbols);
    status = status ? status : code_planes(&k, m, s, 1);
    return status ? status : check_states(&k.symbols, 1);
}
