/* Finds earlier occurrences of the bytes at a position, nearest first. */
#ifndef DSARC_DEFLATE_FINDER_H
#define DSARC_DEFLATE_FINDER_H

#include "stream.h"

enum { CHAINS = 3, RING = 2 * WINDOW, HASHES = 1 << 16, NO_LINK = UINT16_MAX, UNLIMITED = WINDOW };

/* A literal has length 1 and distance 0. */
typedef struct {
    uint16_t length, distance;
} token;

static const token LITERAL = {1, 0};

/* How an encoder hashes: three bytes by shifts to `bits` bits, or with `bits` 0 four bytes. */
typedef struct {
    int bits, shift;
} hashing;

/* What an encoder's own search can see. */
typedef struct {
    hashing hash;
    int reach;
    int like_zlib; /* it never matches position 0, and at its reach only the first candidate */
} sight;

typedef struct {
    buffer plain;
    sight sight;
    int link_shift;
    uint32_t linked[CHAINS], ranked; /* the positions before these have links, and ranks */
    uint32_t heads[CHAINS][HASHES];  /* a position plus RING, so that 0 is out of reach */
    uint16_t links[CHAINS][RING], counts[HASHES], ranks[RING];
} finder;

static inline uint32_t hash_of(hashing h, uint32_t word) {
    if (!h.bits)
        return word * 2654435761u >> 16;
    return (((word & 255) << h.shift ^ (word >> 8 & 255)) << h.shift ^ (word >> 16 & 255)) &
           ((1u << h.bits) - 1);
}

static inline size_t hash_count(hashing h) { return h.bits ? (size_t)1 << h.bits : HASHES; }

static inline int common_length(const uint8_t *a, const uint8_t *b, int limit) {
    int length = 0;
    for (uint64_t difference; length + 8 <= limit; length += 8) {
        if ((difference = load_word(a + length) ^ load_word(b + length)))
            return length + __builtin_ctzll(difference) / 8;
    }
    while (length < limit && a[length] == b[length])
        length++;
    return length;
}

static inline int longest_possible(buffer plain, uint32_t at) {
    return lesser((int)(plain.size - at), MAX_MATCH);
}

/* The chain that holds every match of this length or more. */
static inline int chain_for(int length) { return (length >= 4) + (length >= 6); }

/* True only if nothing in the window begins as `at` does. */
static inline int is_new(const finder *f, int chain, uint32_t at) {
    return at < f->linked[chain] && f->links[chain][at % RING] == NO_LINK;
}

/* Positions must be asked about in order, give or take a few bytes. */
void finder_start(finder *f, buffer plain, sight s);

/* The nearest match of `length` or more that lies beyond `after`, which is 0 or the distance of
 * one such. It ignores the sight. Gives a literal if there is none. */
token find_next(finder *f, uint32_t at, int length, int after);

/* The match longer than `to_beat` that the encoder finds among `budget` candidates, if it is
 * content with one of length `nice`. Gives a literal if there is none. */
token find_best(finder *f, uint32_t at, int to_beat, int nice, int budget);

#endif
