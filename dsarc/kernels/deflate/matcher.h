/* Predicts each token of a stream by imitating its encoder. */
#ifndef DSARC_DEFLATE_MATCHER_H
#define DSARC_DEFLATE_MATCHER_H

#include "finder.h"

enum encoder { ZLIB, ZLIB_FAR, ZLIB_NG, GO, LIBDEFLATE, WIDE, OPTIMISER, RUNS, LITERALS, ENCODERS };
enum { LOOKAHEAD = MAX_MATCH + MIN_MATCH + 1, MAX_SHORTEST = 15, OUTLOOKS = 8 };

typedef struct {
    int encoder, level, window_bits, memory_level;
    int shortest;  /* match */
    uint32_t feed; /* the bytes that zlib-ng was given at a time, or 0 for all at once */
} parameters;

typedef struct {
    int good, lazy, nice, chain;
} effort;

/* The encoder's own chains, for the levels that leave positions out of them. */
typedef struct {
    uint32_t heads[HASHES], earlier[WINDOW];
    uint32_t fed, base; /* the end and the start of what zlib-ng has in its buffer */
    uint32_t entered;   /* one past the last position that has been entered */
    uint32_t settled;   /* the same, as of the last correction */
    uint32_t ahead_found_at;
    int looked_ahead;
} sparse_chains;

typedef struct matcher {
    token (*predict)(struct matcher *);
    buffer plain;
    uint32_t at;
    parameters how;
    effort effort;
    int is_sparse, first_chain;
    int far_length, far_distance; /* a match so short and any farther is dropped */
    token best;                   /* the match at `at`, even if a literal is predicted */
    int outlook;                  /* how the matches just after `at` compare with it */
    token ahead;
    int wait; /* literals before `ahead` */
    finder finder;
    sparse_chains sparse;
} matcher;

/* matcher.c */
int matcher_start(matcher *m, buffer plain, const parameters *p);
void matcher_skip(matcher *m, uint32_t bytes);

/* sparse.c */
void sparse_start(matcher *m);
token predict_greedy(matcher *m);
token predict_medium(matcher *m);
void sparse_accept(matcher *m, int length, int predicted);
void sparse_skip(matcher *m, uint32_t bytes);

/* Each prediction is followed by `matcher_accept`. */
static inline token matcher_predict(matcher *m) {
    m->outlook = 0;
    if (m->how.encoder < RUNS && !m->is_sparse && !m->ahead.distance &&
        is_new(&m->finder, m->first_chain, m->at))
        return m->best = LITERAL;
    return m->predict(m);
}

static inline void matcher_accept(matcher *m, token actual, int predicted) {
    if (!predicted)
        m->ahead = LITERAL;
    if (m->is_sparse)
        sparse_accept(m, actual.length, predicted);
    m->at += actual.length;
}

/* How many bytes from `at` on surely begin no run of MIN_MATCH or more, up to `most`. */
static inline uint32_t count_runless(buffer plain, uint32_t at, uint32_t most) {
    enum { STEP = 6 };
    const uint64_t ones = 0x0101010101010101u;
    uint32_t count = 0;
    for (uint64_t now, before; at && count < most && at + count + 8 <= plain.size; count += STEP) {
        memcpy(&now, plain.bytes + at + count, 8);
        memcpy(&before, plain.bytes + at + count - 1, 8);
        const uint64_t changes = now ^ before, any = changes | changes >> 8 | changes >> 16;
        const uint64_t runs = (any - ones) & ~any & ones << 7 & (UINT64_MAX >> 8 * (8 - STEP));
        if (runs) {
            count += __builtin_ctzll(runs) / 8;
            break;
        }
    }
    return count < most ? count : most;
}

/* Accepts up to `most` tokens that are plainly predicted to be literals. Returns how many. */
static inline uint32_t matcher_accept_literals(matcher *m, uint32_t most) {
    uint32_t count = 0;
    if (m->how.encoder == LITERALS)
        count = most;
    else if (m->how.encoder == RUNS)
        count = count_runless(m->plain, m->at, most);
    else if (!m->is_sparse && !m->ahead.distance)
        while (count < most && is_new(&m->finder, m->first_chain, m->at + count))
            count++;
    m->at += count;
    return count;
}

#endif
