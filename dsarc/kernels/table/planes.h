/* A series as planes of bytes, for the columnar codec. See spec/columnar.md. */
#ifndef DSARC_TABLE_PLANES_H
#define DSARC_TABLE_PLANES_H

#include <stddef.h>
#include <stdint.h>

enum { AS_THEY_ARE, AS_STEPS, AS_FIRSTS, WAYS };

/* Writes the numbers that stand for the values, less their least, which it returns. `all` gets
 * every bit that any of them has. */
static inline int64_t state_series(const int64_t *values, size_t count, int way, uint64_t *numbers,
                                   uint64_t *all) {
    int64_t least = count ? INT64_MAX : 0, before = 0, fresh = 0;
    for (size_t i = 0; i < count; before = values[i++]) {
        const int64_t step = values[i] - before;
        const int64_t number = way == AS_STEPS    ? (int64_t)((uint64_t)step << 1) ^ step >> 63
                               : way == AS_FIRSTS ? (values[i] == fresh ? 0 : values[i] + 1)
                                                  : values[i];
        fresh += values[i] == fresh;
        least = number < least ? number : least;
        numbers[i] = (uint64_t)number;
    }
    uint64_t bits = 0;
    for (size_t i = 0; i < count; i++)
        bits |= numbers[i] -= (uint64_t)least;
    *all = bits;
    return least;
}

/* The reverse, in place. */
static inline void restore_series(int64_t *values, size_t count, int way, int64_t least) {
    int64_t before = 0, fresh = 0;
    for (size_t i = 0; i < count; i++) {
        const int64_t number = values[i] + least;
        before = values[i] = way == AS_STEPS
                                 ? before + ((int64_t)((uint64_t)number >> 1) ^ -(number & 1))
                             : way == AS_FIRSTS ? (number ? number - 1 : fresh++)
                                                : number;
    }
}

#endif
