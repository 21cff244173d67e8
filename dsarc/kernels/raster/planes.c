/* The arena: checking what Python laid out, and moving pixels in and out. */
#include "raster.h"
#include <string.h>

static int lies_inside(const arena *a, const image *im, int64_t origin) {
    int64_t stride = (int64_t)im->width + 2 * MARGIN_SIDE;
    return origin >= MARGIN_TOP * stride + MARGIN_SIDE &&
           origin - MARGIN_SIDE + ((int64_t)im->height + MARGIN_BOTTOM) * stride <= a->plane_size;
}

int raster_check(const arena *a) {
    for (const image *im = a->images; im < a->images + a->count; im++) {
        if (im->width < 1 || im->height < 1 || im->start < (im == a->images ? 0 : im[-1].start) ||
            !lies_inside(a, im, im->origin) ||
            (im->reference && !lies_inside(a, im, im->reference)) ||
            (int64_t)im->start + im->width + (int64_t)im->height * ROW_LAG > INT32_MAX)
            return BAD_IMAGE;
    }
    return OK;
}

static int tap_is_known(const tap *t, int plane) {
    int channel = t->source % MAX_PLANES;
    if (t->source < 0 || t->source >= SOURCES || channel > plane || t->dy < -MARGIN_TOP ||
        t->dy > MARGIN_BOTTOM || t->dx < -MARGIN_SIDE || t->dx + 3 > MARGIN_SIDE)
        return 0;
    return t->source != plane || t->dy < 0 || (t->dy == 0 && t->dx == -4);
}

static int find_pixel(const plane_model *m, int source, int dy, int dx, tap_byte *found) {
    for (int i = 0; i < m->tap_count; i++) {
        const tap *t = &m->taps[i];
        if (t->source == source && t->dy == dy && t->dx <= dx && dx < t->dx + 4) {
            *found = (tap_byte){i, 8 * (dx - t->dx)};
            return 1;
        }
    }
    return 0;
}

static int find_landmarks(plane_model *m) {
    for (int s = 0; s < SOURCES; s++) {
        if (m->sources >> s & 1 && !(find_pixel(m, s, 0, -1, &m->west[s]) &&
                                     (s == m->plane || find_pixel(m, s, 0, 0, &m->centre[s]))))
            return 0;
    }
    return find_pixel(m, m->plane, -1, 0, &m->north);
}

void prepare_layer(layer *l, int inputs) {
    memset(l->narrow, 1, sizeof l->narrow);
    for (int n = 0; n < l->width; n++) {
        int32_t span[2] = {0}, start[2] = {INT16_MIN, INT16_MIN};
        for (int i = 0; i < inputs; i++) {
            const int weight = l->weights[n * inputs + i], half = i / 2 % 2;
            span[half] += weight < 0 ? -weight : weight;
            start[half] -= weight < 0 ? 127 * weight : 0;
        }
        l->narrow[n / 4] &= span[0] <= NARROW_SPAN && span[1] <= NARROW_SPAN;
        l->starts[n] = (int32_t)((uint16_t)start[0] | (uint32_t)start[1] << 16);
        memcpy(&l->rests[n], l->biases + 4 * n, 4);
        l->rests[n] -= start[0] + start[1];
    }
}

/* `linear` is int16[CLASSES][tap_count][4]. */
int raster_prepare(plane_model *m, const uint8_t *linear, int planes) {
    if (m->plane < 0 || m->plane >= planes)
        return BAD_MODEL;
    m->sources = 0;
    for (int i = 0; i < m->tap_count; i++) {
        if (!tap_is_known(&m->taps[i], m->plane))
            return BAD_MODEL;
        m->sources |= 1u << m->taps[i].source;
        for (int c = 0; c < CLASSES; c++) {
            uint16_t w[4];
            memcpy(w, linear + sizeof w * (c * m->tap_count + i), sizeof w);
            m->linear[i][0][c] = (int32_t)(w[0] | (uint32_t)w[2] << 16);
            m->linear[i][1][c] = (int32_t)(w[1] | (uint32_t)w[3] << 16);
        }
    }
    for (const input *in = m->inputs; in < m->inputs + m->input_count; in++) {
        if (in->tap >= m->tap_count || (in->minus != NO_TAP && in->minus >= m->tap_count))
            return BAD_MODEL;
    }
    return find_landmarks(m) ? OK : BAD_MODEL;
}

/* Room for the most rows that can be under way at once, and for a vector beyond them. */
size_t raster_row_room(const arena *a) {
    size_t rows = STATES;
    for (const image *im = a->images; im < a->images + a->count; im++)
        rows += im->width / ROW_LAG < im->height ? im->width / ROW_LAG + 1 : im->height;
    return rows;
}

void raster_load(const arena *a, const image *im, const uint8_t *order, const uint8_t *pixels) {
    const int32_t width = im->width, height = im->height, planes = a->planes;
    for (int p = 0; p < planes; p++) {
        uint8_t *plane = a->bytes + (size_t)p * a->plane_size;
        for (int32_t y = 0; y < height; y++) {
            uint8_t *row = plane + im->origin + (size_t)y * image_stride(im);
            const uint8_t *from = pixels + (size_t)y * width * planes + order[p];
            if (planes == 1)
                memcpy(row, from, width);
            else
                for (size_t x = 0; x < (size_t)width; x++)
                    row[x] = from[x * planes];
            int32_t skip = y == 0 || y == height - 1 || width == 1 ? 1 : width - 1;
            for (int32_t x = 0; x < width; x += skip)
                fill_margins(row + x, image_stride(im), edges_of(im, x, y));
        }
    }
}

void raster_store(const arena *a, const image *im, const uint8_t *order, uint8_t *pixels) {
    const int32_t width = im->width, planes = a->planes;
    for (int32_t y = 0; y < im->height; y++) {
        for (int p = 0; p < planes; p++) {
            const uint8_t *row =
                a->bytes + (size_t)p * a->plane_size + im->origin + (size_t)y * image_stride(im);
            uint8_t *to = pixels + (size_t)y * width * planes + order[p];
            if (planes == 1)
                memcpy(to, row, width);
            else
                for (size_t x = 0; x < (size_t)width; x++)
                    to[x * planes] = row[x];
        }
    }
}
