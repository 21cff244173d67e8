/* From a sample's surroundings to the linear guesses and the net's features. */
#ifndef DSARC_DEEP_SIGHT_H
#define DSARC_DEEP_SIGHT_H

#include "learner.h"
#include "squares.h"

enum {
    NEIGHBOURS = 40,
    GUIDE_PLACES = 12,
    COLUMN_SUMS = FIT_SIZE(WIDE_TAPS) + FIT_SIZE(NARROW_TAPS)
};
enum centre { BLENDED, WIDE, NARROW, BROAD };
enum neighbour { WEST, NORTH, NORTH_WEST, NORTH_EAST, FAR_WEST, FAR_NORTH };

/* Rows up and columns right, nearest first. */
static const int8_t PLACES[NEIGHBOURS][2] = {
    {0, -1}, {1, 0}, {1, -1}, {1, 1}, {0, -2}, {2, 0}, {1, -2}, {1, 2}, {2, -1}, {2, 1},
    {2, -2}, {2, 2}, {0, -3}, {3, 0}, {1, -3}, {1, 3}, {3, -1}, {3, 1}, {2, -3}, {2, 3},
    {3, -2}, {3, 2}, {0, -4}, {4, 0}, {1, -4}, {1, 4}, {4, -1}, {4, 1}, {3, -3}, {3, 3},
    {2, -4}, {2, 4}, {4, -2}, {4, 2}, {0, -5}, {5, 0}, {3, -4}, {3, 4}, {4, -3}, {4, 3}};

/* Errors are scaled by 16: of the blended guess, and of each fit. */
typedef struct {
    int32_t value, errors[1 + FITS];
} cell;

/* A plane being coded. Its guides are whole: the planes before it, and then its reference's. */
typedef struct {
    cell *cells;
    const cell *guides[MAX_GUIDES];
    int guide_count, plane, top;
    const uint16_t *samples; /* of this channel, from the image's first */
    int32_t channels, number;
    ptrdiff_t at, behind[NEIGHBOURS], ahead[GUIDE_PLACES];
    int x, y, right, across, down; /* the last two in -256..255 */
} spot;

typedef struct {
    int32_t own[NEIGHBOURS], guides[MAX_GUIDES]; /* a missing guide gives 0 */
    int32_t before[MAX_GUIDES][GUIDE_PLACES], after[MAX_GUIDES][GUIDE_PLACES]; /* less the centre */
    int32_t broad[MOST_TAPS], wide[WIDE_TAPS], narrow[NARROW_TAPS];
    int rivals[FITS], base, activity, broad_taps;
    int centres[CURVES], scale; /* scaled by 16 */
} sight;

INLINE const cell *neighbour(const spot *s, const cell *cells, int i) {
    return cells + s->at + s->behind[i];
}

/* Each guide takes the place of some of the farthest taps. */
INLINE void read_guides(const spot *s, sight *v) {
    v->base = (v->own[WEST] + v->own[NORTH]) >> 1;
    for (int i = 0; i < WIDE_TAPS; i++)
        v->wide[i] = v->own[i] - v->base;
    memcpy(v->narrow, v->wide, sizeof v->narrow);
    memset(v->guides, 0, sizeof v->guides);
    for (int k = 0, end = WIDE_TAPS; k < s->guide_count; k++) {
        const cell *guide = s->guides[k];
        v->guides[k] = guide[s->at].value;
        for (int i = 0; i < GUIDE_PLACES; i++) {
            v->before[k][i] = neighbour(s, guide, i)->value - v->guides[k];
            v->after[k][i] = guide[s->at + s->ahead[i]].value - v->guides[k];
        }
        for (int i = 0; i < (k ? 4 : 6); i++)
            v->wide[--end] = v->before[k][i];
        for (int i = 0; !k && i < 2; i++)
            v->wide[--end] = v->after[k][i];
        for (int i = 0; !k && i < 4; i++)
            v->narrow[4 + i] = v->before[k][i];
    }
    v->broad_taps = s->guide_count ? 32 + 24 * s->guide_count + 8 * (s->guide_count & 1) : 32;
    const int own = v->broad_taps - 24 * s->guide_count;
    for (int i = 0; i < own; i++)
        v->broad[i] = v->own[i] - v->base;
    for (int k = 0; k < s->guide_count; k++) {
        memcpy(v->broad + own + 24 * k, v->before[k], sizeof *v->before);
        memcpy(v->broad + own + 24 * k + 12, v->after[k], sizeof *v->after);
    }
    v->activity = 0;
    for (int i = 0; i < WIDE_TAPS; i++)
        v->activity += size_of(v->wide[i]);
}

INLINE int errors_near(const spot *s, const cell *cells, int which) {
    static const uint8_t WEIGHTS[14] = {6, 6, 4, 4, 3, 3, 1, 1, 1, 1, 0, 0, 1, 1};
    int sum = 0;
    UNROLL for (int i = 0; i < 14; i++) sum +=
        WEIGHTS[i] * size_of(neighbour(s, cells, i)->errors[which]);
    return sum >> 5;
}

/* `running` and `column` each hold a wide fit and a narrow one. */
INLINE void guess(const spot *s, const broad_fit *broad, int32_t *running, const int32_t *column,
                  sight *v) {
    int32_t *narrow = running + FIT_SIZE(WIDE_TAPS);
    const int32_t *above = column + FIT_SIZE(WIDE_TAPS);
    slide(running, column + 4 * COLUMN_SUMS, column, WIDE_TAPS, 2);
    slide(narrow, above + COLUMN_SUMS, above, NARROW_TAPS, 1);
    improve(running, WIDE_TAPS, WIDE_RIDGE);
    improve(narrow, NARROW_TAPS, NARROW_RIDGE);
    int *centres = v->centres;
    centres[BROAD] =
        (int)within(16 * v->base + apply_fit(broad->fit, v->broad, v->broad_taps), 0, 16 * s->top);
    centres[WIDE] =
        (int)within(16 * v->base + apply_fit(running, v->wide, WIDE_TAPS), 0, 16 * s->top);
    centres[NARROW] =
        (int)within(16 * v->base + apply_fit(narrow, v->narrow, NARROW_TAPS), 0, 16 * s->top);
    int64_t sum = 0, total = 0;
    int errors[1 + FITS], least = INT32_MAX;
    for (int k = 1; k <= FITS; k++)
        errors[k] = errors_near(s, s->cells, k) + 2, least = errors[k] < least ? errors[k] : least;
    for (int k = 1; k <= FITS; k++) {
        const int64_t ratio = 64 * least / errors[k],
                      weight = ratio * ratio * ratio * ratio << (k == WIDE);
        sum += weight * centres[k], total += weight;
        v->rivals[k - 1] = errors[k] - least;
    }
    centres[BLENDED] = (int)(sum / total);
    v->scale = errors_near(s, s->cells, 0) + size_of(centres[WIDE] - centres[NARROW]) / 4 + 3;
}

INLINE void learn_fits(broad_fit *broad, int32_t *running, int32_t *column, const sight *v,
                       int value) {
    const int gain = (1 << 19) / (v->activity / 2 + 2 * v->scale + 100),
              narrow = FIT_SIZE(WIDE_TAPS);
    observe_broadly(broad, v->broad, value - v->base,
                    (1 << 18) / (v->activity / 4 + 3 * v->scale + 100), v->broad_taps);
    observe(running, column, v->wide, value - v->base, gain, WIDE_TAPS, 3);
    observe(running + narrow, column + narrow, v->narrow, value - v->base, gain, NARROW_TAPS, 1);
}

INLINE void guide_distances(const spot *s, const sight *v, int k, int32_t *to) {
    const cell *here = s->guides[k] + s->at;
    for (int i = 0; i < GUIDE_PLACES; i++) {
        to[i] = 16 * (v->own[i] - v->before[k][i]) - v->centres[BLENDED];
        to[GUIDE_PLACES + i] = 16 * v->after[k][i];
    }
    to += 2 * GUIDE_PLACES;
    to[0] = 16 * v->guides[k] - v->centres[BLENDED];
    to[1] = here->errors[0];
    to[2] = size_of(here->errors[0]);
    to[3] = errors_near(s, s->guides[k], 0);
    for (int i = 0; i < 2; i++) {
        to[4 + i] = neighbour(s, s->guides[k], i)->errors[0];
        to[6 + i] = here[s->ahead[i]].errors[0];
    }
}

/* Most features are distances, by their logarithms in units of the expected error. */
INLINE void write_features(const spot *s, const sight *v, int count, int16_t *features) {
    int32_t distances[MOST_FEATURES] = {0};
    const int mean = v->centres[BLENDED], *n = v->own;
    for (int i = 0; i < NEIGHBOURS; i++)
        distances[i] = 16 * n[i] - mean;
    for (int i = 0; i < 6; i++)
        distances[NEIGHBOURS + i] = neighbour(s, s->cells, i)->errors[0];
    for (int k = 0; k < FITS; k++)
        distances[46 + k] = v->centres[1 + k] - mean;
    distances[49] = v->rivals[0] - v->rivals[2];
    distances[50] = v->rivals[1] - v->rivals[2];
    for (int k = 0; k < s->guide_count; k++)
        guide_distances(s, v, k, distances + OWN_FEATURES + k * GUIDE_FEATURES);
    const eight unit = (eight){0} + v->scale + 1;
    for (int i = 0; i < count; i += 8) {
        const eight distance = *(const eight *)(distances + i), sign = distance >> 31;
        const eight size = (FLOAT_BITS((distance ^ sign) - sign + unit) - FLOAT_BITS(unit)) >> 16;
        *(eight *)(distances + i) = (3 * size >> 1 ^ sign) - sign;
    }
    for (int i = 0; i < count; i++)
        features[i] = (int16_t)distances[i];
    const int level = log_of(v->scale), range = 16 * s->top;
    int far_errors = 0;
    for (int i = 10; i < NEIGHBOURS; i++)
        far_errors += size_of(neighbour(s, s->cells, i)->errors[0]);
    const int others[] = {ONE,
                          level - 1280,
                          log_of(v->activity + 1) - level,
                          log_of(far_errors / 32 + 4) - level,
                          512 * mean / (range + 1) - 256,
                          s->across,
                          s->down,
                          512 * v->scale / (v->scale + mean),
                          512 * v->scale / (v->scale + range - mean),
                          256 * (n[WEST] == n[NORTH_WEST]),
                          256 * (n[NORTH] == n[NORTH_WEST]),
                          s->x < 3   ? 512 >> s->x
                          : s->right ? 0
                                     : -256,
                          s->y < 3 ? 512 >> s->y : 0};
    for (int i = 0; i < 13; i++)
        features[51 + i] = (int16_t)others[i];
}

/* To the edge below a value, from the centre of a curve. */
INLINE int distance_to(const sight *v, int k, int value, int inverse_scale) {
    return (int)within((int64_t)(16 * value - 8 - v->centres[k]) * inverse_scale >> 18, 1 - FAR,
                       FAR - 1);
}

INLINE void aim(const sight *v, int value, int top, target *t) {
    const int inverse = WHOLE / v->scale;
    for (int k = 0; k < CURVES; k++) {
        t->low[k] = value ? distance_to(v, k, value, inverse) : -FAR;
        t->high[k] = value < top ? distance_to(v, k, value + 1, inverse) : FAR;
    }
}

#endif
