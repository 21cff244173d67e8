#include "png.h"
#include <stdlib.h>
#include <string.h>

enum { NONE, SUB, UP, AVERAGE, PAETH };

/* Each rule takes the first of its filters with the least sum of magnitudes. They are libpng's,
 * Pillow's, and Pillow's when it optimises. */
static const uint8_t CANDIDATES[RULES][FILTERS] = {{NONE, SUB, UP, AVERAGE, PAETH},
                                                   {NONE, UP, SUB, PAETH, PAETH},
                                                   {NONE, UP, SUB, AVERAGE, PAETH}};

static inline int16_t magnitude(int16_t x) { return x > (int16_t)-x ? x : (int16_t)-x; }

static inline uint8_t predict(int filter, uint8_t left, uint8_t up, uint8_t corner) {
    if (filter != PAETH)
        return filter == SUB ? left : filter == UP ? up : filter == AVERAGE ? (left + up) / 2 : 0;
    int16_t to_left = magnitude(up - corner), to_up = magnitude(left - corner);
    int16_t to_corner = magnitude(left + up - 2 * corner);
    uint8_t other = to_up <= to_corner ? up : corner;
    return ((to_left <= to_up) & (to_left <= to_corner)) ? left : other;
}

static inline __attribute__((always_inline)) void subtract(int filter, const png_shape *s,
                                                           const uint8_t *restrict row,
                                                           const uint8_t *restrict above,
                                                           uint8_t *restrict to) {
    const size_t step = s->pixel_bytes, size = s->row_bytes;
    for (size_t i = 0; i < step; i++)
        to[i] = row[i] - predict(filter, 0, above[i], 0);
    for (size_t i = step; i < size; i++)
        to[i] = row[i] - predict(filter, row[i - step], above[i], above[i - step]);
}

static inline __attribute__((always_inline)) void
add(int filter, const png_shape *s, const uint8_t *from, const uint8_t *above, uint8_t *row) {
    const size_t step = s->pixel_bytes, size = s->row_bytes;
    for (size_t i = 0; i < step; i++)
        row[i] = from[i] + predict(filter, 0, above[i], 0);
    for (size_t i = step; i < size; i++)
        row[i] = from[i] + predict(filter, row[i - step], above[i], above[i - step]);
}

/* Calls `loop` with a constant filter, so that each gets a loop of its own. */
#define WITH_FILTER(filter, loop, ...)                                                             \
    ((filter) == NONE      ? loop(NONE, __VA_ARGS__)                                               \
     : (filter) == SUB     ? loop(SUB, __VA_ARGS__)                                                \
     : (filter) == UP      ? loop(UP, __VA_ARGS__)                                                 \
     : (filter) == AVERAGE ? loop(AVERAGE, __VA_ARGS__)                                            \
                           : loop(PAETH, __VA_ARGS__))

static uint64_t sum_magnitudes(const uint8_t *bytes, size_t size) {
    enum { STRETCH = 1 << 20 }; /* short enough for a 32-bit sum, which vectorises better */
    uint64_t total = 0;
    for (size_t start = 0; start < size; start += STRETCH) {
        int sum = 0;
        for (size_t i = start, end = size - start < STRETCH ? size : start + STRETCH; i < end; i++)
            sum += abs((uint8_t)(bytes[i] ^ 128) - 128);
        total += sum;
    }
    return total;
}

/* Leaves the row under each filter in the scratch rows, and says what each rule picks. */
static void try_filters(const png_shape *s, const uint8_t *row, const uint8_t *above, int *picks) {
    uint64_t sums[FILTERS];
    for (int filter = 0; filter < FILTERS; filter++) {
        uint8_t *to = s->scratch + filter * s->row_bytes;
        WITH_FILTER(filter, subtract, s, row, above, to);
        sums[filter] = sum_magnitudes(to, s->row_bytes);
    }
    for (int rule = 0; rule < RULES; rule++) {
        picks[rule] = NONE;
        for (int i = 1; i < FILTERS; i++) {
            if (sums[CANDIDATES[rule][i]] < sums[picks[rule]])
                picks[rule] = CANDIDATES[rule][i];
        }
    }
}

static const uint8_t *blank_row(const png_shape *s) {
    return memset(s->scratch + FILTERS * s->row_bytes, 0, s->row_bytes);
}

int png_filter(const png_shape *s, const uint8_t *pixels, const uint8_t *choices,
               size_t choice_step, uint8_t *filtered) {
    const uint8_t *above = blank_row(s);
    for (size_t y = 0; y < s->rows; y++, above = pixels, pixels += s->row_bytes) {
        int filter = choices[y * choice_step], picks[RULES];
        uint8_t *to = filtered + y * (s->row_bytes + 1);
        if (filter >= FILTERS + RULES)
            return BAD_FILTER;
        if (filter < FILTERS) {
            WITH_FILTER(filter, subtract, s, pixels, above, to + 1);
        } else {
            try_filters(s, pixels, above, picks);
            filter = picks[filter - FILTERS];
            memcpy(to + 1, s->scratch + filter * s->row_bytes, s->row_bytes);
        }
        *to = (uint8_t)filter;
    }
    return OK;
}

int png_unfilter(const png_shape *s, const uint8_t *filtered, uint8_t *pixels, uint8_t *fits) {
    const uint8_t *above = blank_row(s);
    for (size_t y = 0; y < s->rows; y++, above = pixels, pixels += s->row_bytes) {
        const uint8_t *from = filtered + y * (s->row_bytes + 1);
        int filter = *from, picks[RULES];
        if (filter >= FILTERS)
            return BAD_FILTER;
        WITH_FILTER(filter, add, s, from + 1, above, pixels);
        try_filters(s, pixels, above, picks);
        fits[y] = (uint8_t)(1 << filter);
        for (int rule = 0; rule < RULES; rule++)
            fits[y] |= (picks[rule] == filter) << (FILTERS + rule);
    }
    return OK;
}
