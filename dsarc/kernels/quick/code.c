/* Walks the strips of each run side by side, a row and a plane at a time. Loops over the strips
 * are what the compiler vectorises. */
#include "../variant.h"
#include "quick.h"
#include <stdlib.h>
#include <string.h>

enum { SURVEY, SYMBOLS, DECODE };
enum { SHORTEST_STRIP = 8, WEIGHT_BITS = 6, MOST_ACTIVITY = 511, SURVEY_GAP = 3 };

/* One pixel of each strip. */
typedef uint8_t cell[STRIPS];

/* The row being coded and the two above it, each with two cells before it and one after. */
typedef struct {
    cell *values[3], *errors[3];
} rows;

typedef struct {
    const quick_images *images;
    rows planes[QUICK_PLANES];
    int strips;                               /* that have this row */
    uint8_t *pixels[STRIPS];                  /* where it begins */
    int16_t tops[STRIPS];                     /* -1 where nothing of the image lies above it */
    uint8_t classes[2 * (MOST_ACTIVITY + 1)]; /* by twice the activity, plus whether it has a gap */
    int64_t (*sums)[QUICK_TAPS + 1][QUICK_TAPS + 1];
    uint16_t *symbols;
    uint32_t *counts;
    const share *shares;
    const uint8_t *residuals, *stream;
    size_t at, size;
    uint32_t states[STRIPS]; /* in the order in which they are next used */
} walker;

INLINE void read_taps(const rows *own, int guides, int x, int i, int16_t *taps) {
    const int16_t west = own->values[0][x - 1][i];
    taps[0] = own->values[1][x][i] - west;
    taps[1] = own->values[1][x - 1][i] - west;
    taps[2] = own->values[1][x + 1][i] - west;
    taps[3] = own->values[0][x - 2][i] - west;
    taps[4] = own->values[2][x][i] - west;
    UNROLL for (int g = 0; g < guides; g++) {
        const rows *guide = own - 1 - g;
        const int16_t base = guide->values[0][x - 1][i];
        taps[5 + 4 * g] = guide->values[0][x][i] - base;
        taps[6 + 4 * g] = guide->values[1][x][i] - base;
        taps[7 + 4 * g] = guide->values[1][x - 1][i] - base;
        taps[8 + 4 * g] = guide->values[1][x + 1][i] - base;
    }
}

INLINE void predict(const rows *own, int guides, const int16_t *weights, const int16_t *tops, int x,
                    int16_t *restrict guesses, int16_t *restrict activities) {
    cell *const *errors = own->errors;
    _Pragma("GCC unroll 1") for (int i = 0; i < STRIPS; i++) {
        int16_t taps[QUICK_TAPS], sum = 1 << (WEIGHT_BITS - 1);
        read_taps(own, guides, x, i, taps);
        UNROLL for (int t = 0; t < 5 + 4 * guides; t++) sum += taps[t] * weights[t];
        const int16_t west = own->values[0][x - 1][i], top = tops[i];
        /* Where following the pixel to the left and the one above give one value, it is taken. */
        const int16_t apart = taps[0] - (guides ? taps[6] : 0), opposite = -apart;
        const int16_t gap = ~top & (apart > opposite ? apart : opposite);
        const int16_t guess = west + (gap ? sum >> WEIGHT_BITS : guides ? taps[5] : 0);
        const int16_t low = guess < 0 ? 0 : guess;
        guesses[i] = low > 255 ? 255 : low;

        const int16_t behind = 2 * errors[0][x - 1][i] + errors[0][x - 2][i];
        const int16_t above =
            2 * errors[1][x][i] + errors[1][x - 1][i] + errors[1][x + 1][i] + errors[2][x][i];
        const int16_t activity = behind + ((top & 2 * behind) | (~top & above)) + 2 * gap +
                                 (guides ? own[-1].errors[0][x][i] >> 1 : 0);
        activities[i] = 2 * (activity > MOST_ACTIVITY ? MOST_ACTIVITY : activity) + (gap != 0);
    }
}

/* Smooth places weigh more, which brings least squares nearer to the least absolute error. */
static void survey(walker *w, int plane, int guides, int32_t width) {
    const rows *own = w->planes + plane;
    for (int32_t x = 2; x < width; x += SURVEY_GAP) {
        for (int i = 0; i < w->strips; i++) {
            int16_t taps[QUICK_TAPS + 1] = {0};
            read_taps(own, guides, x, i, taps);
            taps[QUICK_TAPS] = own->values[0][x][i] - own->values[0][x - 1][i];
            const int roughness = abs(taps[0]) + abs(taps[1]) + abs(taps[2]) + abs(taps[3]);
            const int emphasis = w->tops[i] || !roughness ? 0 : 2048 / (8 + roughness);
            for (int a = 0; emphasis && a <= QUICK_TAPS; a++) {
                for (int b = 0; b <= QUICK_TAPS; b++)
                    w->sums[plane][a][b] += emphasis * taps[a] * taps[b];
            }
        }
    }
}

INLINE void decode_cell(walker *w, int plane, const int16_t *activities, int strips,
                        int16_t *residuals) {
    const size_t last_word = w->size - 2;
    size_t at = w->at;
    uint32_t used[STRIPS];
    for (int i = 0; i < strips; i++) {
        const size_t class_ = plane * QUICK_CLASSES + w->classes[activities[i]];
        const uint32_t slot = w->states[i] % (1 << QUICK_BITS);
        const uint8_t residual = w->residuals[class_ << QUICK_BITS | slot];
        const share own = w->shares[class_ << 8 | residual];
        const uint32_t x = (w->states[i] >> QUICK_BITS) * own.size + slot - own.start;
        const uint32_t refill = -(x < 1 << 16);
        uint16_t word;
        memcpy(&word, w->stream + (at < last_word ? at : last_word), 2);
        used[i] = x << (refill & 16) | (word & refill);
        at += refill & 2;
        residuals[i] = residual;
    }
    memmove(w->states, w->states + strips, (STRIPS - strips) * sizeof *used);
    memcpy(w->states + STRIPS - strips, used, strips * sizeof *used);
    w->at = at;
}

INLINE void code_row(walker *w, int plane, int guides, int32_t width, int mode) {
    rows near[3];
    memcpy(near + 2 - guides, w->planes + plane - guides, (guides + 1) * sizeof *near);
    const rows *own = near + 2;
    const int strips = w->strips;
    int16_t weights[QUICK_TAPS];
    memcpy(weights, w->images->weights[plane], sizeof weights);
    for (int32_t x = 0; x < width; x++) {
        int16_t guesses[STRIPS], activities[STRIPS], residuals[STRIPS] = {0};
        cell values, errors;
        predict(own, guides, weights, w->tops, x, guesses, activities);
        if (mode == DECODE) {
            if (strips == STRIPS)
                decode_cell(w, plane, activities, STRIPS, residuals);
            else
                decode_cell(w, plane, activities, strips, residuals);
            for (int i = 0; i < STRIPS; i++)
                values[i] = (uint8_t)(guesses[i] + residuals[i]);
            memcpy(own->values[0][x], values, STRIPS);
        } else {
            memcpy(values, own->values[0][x], STRIPS);
            uint16_t *symbols = w->symbols;
            for (int i = 0; i < strips; i++) {
                symbols[i] = (uint16_t)((plane * QUICK_CLASSES + w->classes[activities[i]]) << 8 |
                                        (uint8_t)(values[i] - guesses[i]));
                w->counts[symbols[i]]++;
            }
            w->symbols += strips;
        }
        for (int i = 0; i < STRIPS; i++) {
            const uint8_t guess = (uint8_t)guesses[i];
            errors[i] =
                (values[i] > guess ? values[i] : guess) - (values[i] > guess ? guess : values[i]);
        }
        memcpy(own->errors[0][x], errors, STRIPS);
    }
}

/* The oldest row becomes the new one, and the margins are filled from the one above. */
static void begin_row(cell **three, int32_t width) {
    cell *row = three[2], *above = three[0];
    three[2] = three[1], three[1] = above, three[0] = row;
    memcpy(row[-1], above[0], STRIPS);
    memcpy(row[-2], above[0], STRIPS);
    memcpy(above[width], above[width - 1], STRIPS);
}

INLINE void move_row(const walker *w, int plane, int32_t width, int storing) {
    const size_t step = w->images->planes;
    cell *row = w->planes[plane].values[0];
    for (int i = 0; i < w->strips; i++) {
        uint8_t *pixel = w->pixels[i] + w->images->channels[plane];
        _Pragma("GCC unroll 4") for (int32_t x = 0; x < width; x++, pixel += step) {
            if (storing)
                *pixel = row[x][i];
            else
                row[x][i] = *pixel;
        }
    }
}

INLINE void code_planes(walker *w, int32_t width, int mode) {
    for (int plane = 0; plane < w->images->planes; plane++) {
        begin_row(w->planes[plane].values, width);
        begin_row(w->planes[plane].errors, width);
        if (mode != DECODE)
            move_row(w, plane, width, 0);
        if (mode == SURVEY)
            survey(w, plane, plane < 2 ? plane : 2, width);
        else if (plane == 0)
            code_row(w, plane, 0, width, mode);
        else if (plane == 1)
            code_row(w, plane, 1, width, mode);
        else
            code_row(w, plane, 2, width, mode);
        if (mode == DECODE)
            move_row(w, plane, width, 1);
    }
}

static void clear_rows(walker *w, int32_t width) {
    cell *spare = (cell *)memset(w->images->scratch, 0, quick_scratch(width)) + 2;
    for (int i = 0; i < 3 * QUICK_PLANES; i++, spare += 2 * (width + 3)) {
        w->planes[i / 3].values[i % 3] = spare;
        w->planes[i / 3].errors[i % 3] = spare + width + 3;
    }
}

INLINE void walk(walker *w, int mode) {
    static const int16_t LEAST_ACTIVITIES[] = {1,  3,  5,  8,   12,  17,  23,  31,
                                               42, 56, 76, 105, 150, 220, 340, INT16_MAX};
    for (int i = 0, level = 0; i < (int)sizeof w->classes; i++) {
        level += i / 2 >= LEAST_ACTIVITIES[level];
        w->classes[i] = (uint8_t)(2 * level + i % 2);
    }
    const quick_images *images = w->images;
    const uint8_t *tops = images->tops;
    uint8_t *pixels = images->pixels;
    for (const image_run *run = images->runs; run < images->runs + images->run_count; run++) {
        const size_t row_bytes = (size_t)run->width * images->planes;
        const int32_t even = (run->rows - 1) / STRIPS + 1;
        const int32_t height = even > SHORTEST_STRIP ? even : SHORTEST_STRIP;
        const int32_t walked = mode == SURVEY ? 3 + height / 64 : height;
        clear_rows(w, run->width);
        for (int32_t y = 0; y < walked && y < run->rows && w->at <= w->size; y++) {
            w->strips = (run->rows - 1 - y) / height + 1;
            for (int i = 0; i < w->strips; i++) {
                w->pixels[i] = pixels + (size_t)(i * height + y) * row_bytes;
                w->tops[i] = -(!y || tops[i * height + y]);
            }
            code_planes(w, run->width, mode);
        }
        tops += run->rows;
        pixels += run->rows * row_bytes;
    }
}

void IN_VARIANT(quick_survey)(const quick_images *images,
                              int64_t (*sums)[QUICK_TAPS + 1][QUICK_TAPS + 1]) {
    walk(&(walker){.images = images, .sums = sums}, SURVEY);
}

void IN_VARIANT(quick_symbols)(const quick_images *images, uint16_t *symbols, uint32_t *counts) {
    walk(&(walker){.images = images, .symbols = symbols, .counts = counts}, SYMBOLS);
}

int IN_VARIANT(quick_decode)(const quick_images *images, const share *shares,
                             const uint8_t *residuals, const uint8_t *stream, size_t size) {
    walker w = {.images = images,
                .shares = shares,
                .residuals = residuals,
                .stream = stream,
                .at = sizeof w.states,
                .size = size};
    if (size < sizeof w.states)
        return STREAM_CUT;
    memcpy(w.states, stream, sizeof w.states);
    walk(&w, DECODE);
    if (w.at > size)
        return STREAM_CUT;
    for (int i = 0; i < STRIPS; i++) {
        if (w.states[i] != 1 << 16)
            return STREAM_UNFINISHED;
    }
    return w.at == size ? OK : STREAM_UNFINISHED;
}
