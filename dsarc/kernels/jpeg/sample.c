/* Draws tiles to train on, described exactly as the codec will see them. */
#include "detail.h"

typedef struct {
    const tile_set *t;
    sample *bounds, *values;
    tile_vector vectors[VECTORS];
    detail *details; /* for each vector, if the model is thorough */
    vint features[(VALUE_QUADS + DETAIL_QUADS) * VECTORS];
    anchors x;
} sampler;

static sample *describe(const sampler *s, int quads, vint symbol, int count, sample *to) {
    return write_samples(to, s->features, quads, symbol, s->x.prediction, s->x.spikes, (vint){0},
                         count);
}

/* Up to STATES sites, place by place, so that the order is the same for any LANES. */
static void describe_batch(sampler *s, const site *sites, int count) {
    for (int i = 0; i < count; i += LANES) {
        const int lanes = count - i < LANES ? count - i : LANES;
        tile_vector *c = &s->vectors[i / LANES];
        start_tiles(s->t, sites + i, lanes, c);
        if (s->details)
            IN_VARIANT(start_detail)(s->t, sites + i, lanes, &s->details[i / LANES]);
        bound_context(s->t, sites + i, lanes, s->features, &s->x);
        s->bounds = describe(s, BOUND_QUADS, c->bound, lanes, s->bounds);
    }
    for (int z = PLACES_UP_TO[sites[0].bound] - 1, active = 0; z >= 0; z--) {
        active = sites_at(sites, count, active, z);
        for (int i = 0; i < active; i += LANES) {
            tile_vector *c = &s->vectors[i / LANES];
            vint value = true_values(s->t, c, z);
            value_context(c, z, s->features, &s->x);
            if (s->details)
                IN_VARIANT(detail_context)(&s->details[i / LANES], c, z, s->features);
            s->values = describe(s, VALUE_QUADS + (s->details ? DETAIL_QUADS : 0),
                                 clamp32(value - c->centre + 128, 0, 255),
                                 active - i < LANES ? active - i : LANES, s->values);
            take_value(c, z, value);
            if (s->details)
                IN_VARIANT(take_detail)(&s->details[i / LANES], c, z);
        }
    }
}

static void describe_sites(sampler *s, const site *unsorted, int total) {
    site sorted[GROUP];
    sort_sites(unsorted, total, sorted);
    for (int i = 0; i < total; i += STATES)
        describe_batch(s, sorted + i, total - i < STATES ? total - i : STATES);
}

void IN_VARIANT(jpeg_sample)(const tile_set *t, jpeg_draw *d) {
    detail details[VECTORS];
    sampler s = {
        .t = t, .bounds = d->bounds, .values = d->values, .details = d->thorough ? details : NULL};
    const component *c = t->components, *end = c + t->count;
    site sites[GROUP];
    int count = 0;
    for (int64_t run = 0, passed = 0, tiles = 0, values = 0;
         tiles < d->bound_count && values + TILE <= d->value_count; run += d->gap) {
        int64_t index = run + (int64_t)((next_random(&d->seed) >> 32) * d->gap >> 32), size = 0;
        for (; c < end; passed += size, c++) {
            size = (c->plane > 0) == d->later_planes ? c->own.width * c->own.height : 0;
            if (index - passed < size)
                break;
        }
        if (c == end)
            break;
        site *chosen = &sites[count++];
        *chosen = site_of(t, c, (int32_t)(index - passed) % c->own.width,
                          (int32_t)(index - passed) / c->own.width);
        chosen->bound = summarise(t->tiles + (size_t)chosen->tile * TILE) & 255;
        tiles++;
        values += PLACES_UP_TO[chosen->bound];
        if (count == GROUP) {
            describe_sites(&s, sites, count);
            count = 0;
        }
    }
    describe_sites(&s, sites, count);
    d->bound_count = s.bounds - d->bounds;
    d->value_count = s.values - d->values;
}
