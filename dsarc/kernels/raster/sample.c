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
    const int count = s->pixels.count < STATES ? s->pixels.count : STATES;
    for (int first = 0; first < count; first += LANES) {
        context c;
        vint features[MAX_WIDTH / 4 * VECTORS];
        read_context(s->a, s->m, &s->pixels, first, &c, features);
        vint value = gather(plane, load(s->pixels.at + first)) & 255;
        const int lanes = count - first < LANES ? count - first : LANES;
        s->samples = write_samples(s->samples, features, quads, value, c.prediction, c.spikes,
                                   c.class_, lanes);
        for (int lane = 0; s->differences && lane < lanes; lane++)
            s->differences = write_differences(s->m, &c, lane, value[lane], s->differences);
    }
    drop_pixels(&s->pixels);
}

/* Keeps those of the visited pixels that would reach the net. Returns how many. */
static int keep_busy(sampler *s, const batch *visited) {
    const uint8_t *plane = s->a->bytes + (size_t)s->m->plane * s->a->plane_size;
    int kept = 0;
    for (int i = 0; i < visited->count; i += LANES) {
        vint at = load(visited->at + i), stride = load(visited->stride + i);
        vint place = load(visited->place + i), west = gather(plane, at - 4);
        unsigned lanes = (1u << (visited->count - i < LANES ? visited->count - i : LANES)) - 1;
        lanes &= ~(find_flat(plane, west, at, stride, place) &
                   lane_bits(((gather(plane, at) ^ west) & 255) == 0));
        add_pixels(&s->pixels, lanes, at, stride, load(visited->reference + i), place);
        kept += __builtin_popcount(lanes);
        if (s->pixels.count >= STATES)
            describe_batch(s);
    }
    return kept;
}

/* Visits one pixel at random in every run of `gap`, and returns how many samples that gave. */
int64_t IN_VARIANT(raster_sample)(const arena *a, const plane_model *m, uint64_t seed, int64_t gap,
                                  sample *samples, int16_t *differences, int64_t room) {
    sampler s = {.a = a, .m = m, .samples = samples, .differences = differences};
    const image *im = a->images, *end = im + a->count;
    int64_t kept = 0, passed = 0; /* passed: the pixels of the images before `im` */
    batch visited;
    start_batch(&s.pixels, im);
    start_batch(&visited, im);
    for (int64_t run = 0; kept + visited.count < room; run += gap) {
        int64_t index = run + (int64_t)((next_random(&seed) >> 32) * gap >> 32);
        for (; im < end && index - passed >= im->width * im->height; im++)
            passed += im->width * im->height;
        if (im == end)
            break;
        int32_t inside = (int32_t)(index - passed);
        set_pixel(&visited, visited.count++, im, inside % im->width, inside / im->width);
        if (visited.count == STATES) {
            kept += keep_busy(&s, &visited);
            visited.count = 0;
        }
    }
    kept += keep_busy(&s, &visited);
    describe_batch(&s);
    return kept;
}
