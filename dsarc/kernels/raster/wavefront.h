/* The order of coding: the rows that are under way, each of which gives one pixel a step. */
#ifndef DSARC_WAVEFRONT_H
#define DSARC_WAVEFRONT_H

#include "context.h"

enum { AT, STRIDE, REFERENCE, PLACE, LEFT, COLUMN, COLUMN_STEP };

typedef struct {
    const arena *a;
    int32_t step, begun;
    /* The images that have rows still to begin, by the steps on which they begin them. */
    int32_t *images[ROW_LAG], image_counts[ROW_LAG], unfinished;
    int32_t *rows[ROW_FIELDS], row_count;
} wavefront;

INLINE void start_wavefront(wavefront *w, const arena *a, int32_t *scratch) {
    *w = (wavefront){.a = a, .step = -1};
    for (int phase = 0; phase < ROW_LAG; phase++, scratch += a->count)
        w->images[phase] = scratch;
    for (size_t field = 0, room = raster_row_room(a); field < ROW_FIELDS; field++, scratch += room)
        w->rows[field] = scratch;
}

INLINE void set_row(wavefront *w, int32_t row, const image *im, int32_t y) {
    w->rows[AT][row] = im->origin + y * image_stride(im);
    w->rows[STRIDE][row] = image_stride(im);
    w->rows[REFERENCE][row] = to_reference(im);
    w->rows[PLACE][row] = place_of(im, 0, y);
    w->rows[LEFT][row] = im->width;
    w->rows[COLUMN][row] = 0;
    w->rows[COLUMN_STEP][row] = (int32_t)place_scale(im->width);
}

/* Begins the next step's new rows. Returns 0 when no step is left. */
INLINE int next_step(wavefront *w) {
    const arena *a = w->a;
    if (w->row_count || w->unfinished)
        w->step++;
    else if (w->begun < a->count)
        w->step = a->images[w->begun].start;
    else
        return 0;
    int32_t *images = w->images[w->step % ROW_LAG], *count = &w->image_counts[w->step % ROW_LAG];
    for (; w->begun < a->count && a->images[w->begun].start == w->step; w->unfinished++)
        images[(*count)++] = w->begun++;
    int32_t kept = 0;
    for (int32_t i = 0; i < *count; i++) {
        const image *im = a->images + images[i];
        int32_t y = (w->step - im->start) / ROW_LAG;
        set_row(w, w->row_count++, im, y);
        images[kept] = images[i];
        kept += y + 1 < im->height;
    }
    w->unfinished -= *count - kept;
    *count = kept;
    for (int field = AT; field <= PLACE;
         field++) /* the last vector's spare lanes get a real pixel */
        store(w->rows[field] + w->row_count, splat(w->rows[field][0]));
    return 1;
}

/* Moves a vector of rows on by a pixel, to position `to`. Returns how many have not ended. */
INLINE int advance_rows(wavefront *w, int32_t from, int32_t to, unsigned lanes) {
    vint row[ROW_FIELDS];
    UNROLL for (int field = 0; field < ROW_FIELDS; field++) row[field] =
        load(w->rows[field] + from);
    row[AT] += 1;
    row[LEFT] -= 1;
    row[COLUMN] += row[COLUMN_STEP];
    row[PLACE] = (row[PLACE] & ~(0xff00 | EDGE_LEFT << EDGE_SHIFT)) |
                 (row[COLUMN] >> PLACE_BITS & 127) << 8 |
                 ((row[LEFT] == 1) & EDGE_RIGHT << EDGE_SHIFT);
    lanes &= lane_bits(row[LEFT] > 0);
    UNROLL for (int field = 0; field < ROW_FIELDS; field++)
        store(w->rows[field] + to, keep_lanes(row[field], lanes));
    return __builtin_popcount(lanes);
}

#endif
