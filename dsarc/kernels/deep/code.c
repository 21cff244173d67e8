/* Walks the images a plane at a time, and spares flat areas the work of a whole sample. */
#include "sample.h"

enum { FLAT_NEIGHBOURS = 8, SURE = 64000 };

/* The chance that a flat area goes on, or NULL outside one. `surprise` gets a place that tells
 * whether it ever failed to among just these neighbours, or NULL if they are all alike. */
INLINE chance *find_flat(deep_state *st, const spot *s, const int32_t *own, uint8_t **surprise) {
    int near = 0, far = 0, changes = 0;
    for (int i = 0; i < FLAT_NEIGHBOURS; i++)
        near |= own[i] ^ own[WEST];
    if (near)
        return NULL;
    for (int i = FLAT_NEIGHBOURS; i < NEIGHBOURS; i++)
        far |= own[i] ^ own[WEST];
    for (int k = 0; k < s->guide_count; k++) {
        const cell *here = s->guides[k] + s->at;
        changes |= here->value != neighbour(s, s->guides[k], WEST)->value;
        changes |=
            (here->value != here[s->ahead[0]].value || here->value != here[s->ahead[1]].value) << 1;
    }
    *surprise = far ? st->surprises +
                          (mix_hash(hash_of(changes, own, NEIGHBOURS), s->plane) & st->tables.mask)
                    : NULL;
    const int place = (s->across + 256) >> 6 << 3 | (s->down + 256) >> 6;
    return st->planes[s->plane].flats +
           (place << 5 | changes << 3 | (far != 0) << 2 | (own[WEST] != 0) << 1 | (s->y == 0));
}

INLINE int code_place(deep_state *st, const spot *s, int value) {
    sight v;
    uint8_t *surprise = NULL;
    for (int i = 0; i < NEIGHBOURS; i++)
        v.own[i] = neighbour(s, s->cells, i)->value;
    chance *flat = find_flat(st, s, v.own, &surprise);
    const int west = v.own[WEST], is_usual = flat && !(surprise && *surprise);
    const int is_sure = is_usual && *flat >> 16 >= SURE;
    if (is_sure && code_bit(&st->judge.m.coder, flat, value == west, st->decoding)) {
        s->cells[s->at] = (cell){0};
        return west;
    }
    value = code_sample(st, s, &v, value);
    if (is_usual && !is_sure)
        teach_chance(flat, value == west);
    if (surprise && value != west)
        *surprise = 1;
    return value;
}

/* Margins repeat the cells beside them. The left one is needed first, so it has the row above's. */
INLINE void end_row(cell *row, int y, const deep_image *im) {
    const ptrdiff_t stride = im->width + 2 * DEEP_MARGIN;
    for (int i = 0; i < DEEP_MARGIN; i++) {
        row[im->width + i] = row[im->width - 1];
        row[stride - 1 - i] = row[0];
        if (!y)
            row[-1 - i] = row[0];
    }
    for (int i = 1; i <= DEEP_MARGIN; i++) {
        if (!y)
            memcpy(row - DEEP_MARGIN - i * stride, row - DEEP_MARGIN, stride * sizeof *row);
        if (y == im->height - 1)
            memcpy(row - DEEP_MARGIN + i * stride, row - DEEP_MARGIN, stride * sizeof *row);
    }
}

static void load_reference(cell *cells, const deep_image *im, const uint16_t *samples,
                           int channels) {
    const ptrdiff_t stride = im->width + 2 * DEEP_MARGIN;
    for (int y = 0; y < im->height; y++) {
        cell *row = cells + (y + DEEP_MARGIN) * stride + DEEP_MARGIN;
        for (int x = 0; x < im->width; x++, samples += channels)
            row[x] = (cell){.value = *samples};
        end_row(row, y, im);
    }
}

/* On the top row, the place to the left stands in for those above. */
INLINE void start_row(spot *s, const deep_image *im) {
    const ptrdiff_t stride = im->width + 2 * DEEP_MARGIN;
    s->at = (s->y + DEEP_MARGIN) * stride + DEEP_MARGIN;
    s->down = (int)(512 * (int64_t)s->y / im->height) - 256;
    for (int i = 0; s->y < 2 && i < NEIGHBOURS; i++) {
        s->behind[i] = !s->y && PLACES[i][0] ? -1 : PLACES[i][1] - PLACES[i][0] * stride;
        if (i < GUIDE_PLACES)
            s->ahead[i] = PLACES[i][0] * stride - PLACES[i][1];
    }
    for (int i = 1; !s->y && i <= DEEP_MARGIN; i++)
        s->cells[s->at - i] = (cell){.value = s->guide_count ? s->guides[0][s->at].value : 0};
}

/* Green goes first, since it is the best guide to both red and blue. */
static void code_plane(deep_state *st, const deep_job *job, const deep_image *im, int plane,
                       pulse *progress) {
    const int channel = job->channels > 2 && plane < 2 ? 1 - plane : plane;
    spot s = {.cells = st->planes[plane].cells, .plane = plane, .top = job->top};
    for (; s.guide_count < plane && s.guide_count < 2; s.guide_count++)
        s.guides[s.guide_count] = st->planes[s.guide_count].cells;
    if (im->parent_place >= 0) {
        load_reference(st->reference, im, job->samples + im->parent_place + channel, job->channels);
        s.guides[s.guide_count++] = st->reference;
    }
    st->planes[plane].along = (track){0};
    memset(st->planes[plane].downwards, 0, im->width * sizeof(track));
    if (st->judge.teacher)
        IN_VARIANT(lead_teacher)(st->judge.teacher, im - job->images, plane);
    uint16_t *sample = job->samples + im->place + channel;
    s.samples = sample, s.channels = job->channels;
    for (s.y = 0; s.y < im->height && beat(progress, im->width); s.y++) {
        start_row(&s, im);
        for (s.x = 0; s.x < im->width; s.x++, s.at++, s.number++, sample += job->channels) {
            s.right = im->width - 1 - s.x;
            s.across = 512 * s.x / im->width - 256;
            s.cells[s.at].value = *sample = (uint16_t)code_place(st, &s, *sample);
            if (st->judge.teacher)
                IN_VARIANT(show_teacher)(st->judge.teacher, s.x, s.y, *sample);
        }
        end_row(s.cells + s.at - im->width, s.y, im);
    }
}

/* Takes the next stretch of memory, on a line of the cache. */
INLINE void *take(uintptr_t *next, size_t bytes) {
    const uintptr_t at = (*next + LINE_BYTES - 1) & ~(uintptr_t)(LINE_BYTES - 1);
    *next = at + bytes;
    return (void *)at;
}

/* Returns the end of the memory. Without a state, it only measures. */
static uintptr_t lay_out(const deep_job *job, deep_state *st, uintptr_t next) {
    const size_t slots = (size_t)1 << job->table_bits, cells = job->most_cells * sizeof(cell);
#define TAKE(field, bytes) (st ? st->field = take(&next, bytes) : take(&next, bytes))
    TAKE(judge.m.lines, slots / 2 * LINE_BYTES);
    TAKE(tables.recollections, slots * sizeof(recollection));
    TAKE(tables.memories, slots * NODES * sizeof(int16_t));
    TAKE(surprises, slots);
    if (job->teaching)
        TAKE(judge.teacher, IN_VARIANT(teacher_size)());
    TAKE(reference, job->has_references * cells);
    for (int plane = 0; plane < job->channels; plane++) {
        TAKE(planes[plane].cells, cells);
        TAKE(planes[plane].downwards, job->widest * sizeof(track));
        TAKE(planes[plane].columns, (job->widest + DEEP_MARGIN) * COLUMN_SUMS * sizeof(int32_t));
        TAKE(planes[plane].net.features,
             KEPT_LESSONS * deep_features(job, plane) * sizeof(int16_t));
        TAKE(planes[plane].net.targets, KEPT_LESSONS * sizeof(target));
    }
#undef TAKE
    return next;
}

size_t IN_VARIANT(deep_memory)(const deep_job *job) {
    return lay_out(job, NULL, sizeof(deep_state)) + 2 * LINE_BYTES;
}

void IN_VARIANT(deep_code)(const deep_job *job, void *memory, bit_coder *coder, int decoding,
                           pulse *progress) {
    uintptr_t next = (uintptr_t)memory;
    deep_state *st = take(&next, sizeof *st);
    lay_out(job, st, next);
    st->pace = job->pace, st->judge.parts = job->parts, st->decoding = decoding;
    st->tables.mask = (1u << job->table_bits) - 1;
    lend_lines(&st->judge.m, st->judge.m.lines, job->table_bits - 1);
    use_contexts(&st->judge.m, MAX_CONTEXTS);
    for (int bank = 0; bank < BANKS; bank++)
        use_contexts(&st->judge.recall[bank], MAX_CONTEXTS);
    for (int plane = 0; plane < job->channels; plane++) {
        start_learner(&st->planes[plane].net, job, plane);
        for (int i = 0; i < FLAT_CONTEXTS; i++)
            st->planes[plane].flats[i] = EVEN_CHANCE;
    }
    if (job->teaching)
        IN_VARIANT(start_teacher)(st->judge.teacher, job->teaching);
    st->judge.m.coder = *coder;
    for (size_t number = 0; number < job->count && !progress->has_failed; number++) {
        for (int plane = 0; plane < job->channels; plane++)
            code_plane(st, job, job->images + number, plane, progress);
    }
    *coder = st->judge.m.coder;
}
