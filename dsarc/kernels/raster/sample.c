/* Draws pixels to train on, described exactly as the codec will see them. */
#include "context.h"

typedef struct {
    const arena *a;
    const plane_model *m;
    batch pixels;
    sample *samples;
    int16_t *differences;
} sampler;

/* Each tap's pixels less its source's west pixel, then the same for the value itself. */
static int16_t *write_differences(const plane_model *m, const context *c, int lane, int value,
                                  int16_t *to) {
    for (int i = 0; i < m->tap_count; i++) {
        int west = c->west[m->taps[i].source][lane];
        for (int half = 0; half < 2; half++) {
            *to++ = (int16_t)(c->taps[i].even[2 * lane + half] - west);
            *to++ = (int16_t)(c->taps[i].odd[2 * lane + half] - west);
        }
    }
    *to++ = (int16_t)(value - c->west[m->plane][lane]);
    return to;
}

static void describe_batch(sampler *s) {
    const uint8_t *plane = s->a->bytes + (size_t)s->m->plane * s->a->plane_size;
    const int quads = s->m->input_count + EXTRA_INPUTS;
    for (int first = 0; first < s->pixels.count; first += LANES) {
        context c;
        vint features[MAX_WIDTH / 4 * VECTORS], hits = {0};
        read_context(s->a, s->m, &s->pixels, first, &c, features);
        vint value = gather(plane, load(s->pixels.at + first)) & 255;
        vint residual = (value << PREDICTION_BITS) - c.prediction;
        for (int k = 0; k < SPIKES; k++)
            hits |= (c.spikes[k] == value) & 1 << k;
        for (int lane = 0; lane < LANES && first + lane < s->pixels.count; lane++) {
            sample *to = s->samples++;
            for (int q = 0; q < quads; q++)
                memcpy(to->features + 4 * q, (int32_t *)&features[q * VECTORS] + lane, 4);
            to->residual = (int16_t)residual[lane];
            to->value = (uint8_t)value[lane];
            to->class_ = (uint8_t)c.class_[lane];
            to->spikes = (uint8_t)hits[lane];
            if (s->differences)
                s->differences = write_differences(s->m, &c, lane, value[lane], s->differences);
        }
    }
    s->pixels.count = 0;
}

/* Visits one pixel at random in every run of `gap`, and keeps those that would reach the net.
 * Returns how many it kept. */
int64_t IN_VARIANT(raster_sample)(const arena *a, const plane_model *m, uint64_t seed, int64_t gap,
                                  sample *samples, int16_t *differences, int64_t room) {
    sampler s = {.a = a, .m = m, .samples = samples, .differences = differences};
    const uint8_t *plane = a->bytes + (size_t)m->plane * a->plane_size;
    const image *im = a->images;
    int64_t kept = 0, passed = 0; /* passed: the pixels of the images before `im` */
    start_batch(&s.pixels, im);
    for (int64_t run = 0; kept < room; run += gap) {
        int64_t index = run + (int64_t)((next_random(&seed) >> 32) * gap >> 32);
        for (; im < a->images + a->count && index - passed >= im->width * im->height; im++)
            passed += im->width * im->height;
        if (im == a->images + a->count)
            break;
        int32_t y = (int32_t)(index - passed) / im->width,
                x = (int32_t)(index - passed) % im->width;
        int32_t at = im->origin + y * image_stride(im) + x;
        if (is_flat(plane + at, image_stride(im), x, y) && plane[at] == plane[at - 1])
            continue;
        add_pixel(&s.pixels, im, at,
                  place_of(im, x, y, place_scale(im->width), place_scale(im->height)));
        kept++;
        if (s.pixels.count == STATES)
            describe_batch(&s);
    }
    describe_batch(&s);
    return kept;
}
