/* Small functions of whole numbers, for the codecs of images. */
#ifndef DSARC_NUMBERS_H
#define DSARC_NUMBERS_H

#include "bits.h"
#include "variant.h"

INLINE int size_of(int x) { return x < 0 ? -x : x; }
INLINE int clamped(int x, int low, int high) { return x < low ? low : x > high ? high : x; }
INLINE int64_t within(int64_t x, int64_t low, int64_t high) {
    return x < low ? low : x > high ? high : x;
}

INLINE int median_guess(int west, int north, int corner) {
    return west < north ? clamped(west + north - corner, west, north)
                        : clamped(west + north - corner, north, west);
}

/* Half octaves, and octaves with a sign. */
INLINE int fine(int size) {
    const int top = 31 - __builtin_clz(size | 2);
    return size < 4 ? size : 2 * top + (size >> (top - 1) & 1);
}
INLINE int rough(int x) { return (bit_length(size_of(x)) << 1 | (x < 0)) & 63; }

#endif
