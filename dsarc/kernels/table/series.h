/* A series is one integer for each cell of a column. Its predictor is made of terms. */
#ifndef DSARC_SERIES_H
#define DSARC_SERIES_H

#include "table.h"

enum { MAX_TERMS = 8, SERIES_CONTEXTS = 8, MAX_CURVES = 2, MAX_LINE_BITS = 20 };
enum term_kind { VALUE, STEP, KIN, AGE, PLACE, HITS, RECENT, CENTRE, TERM_KINDS };
enum view { NONZERO = 64, LENGTH, BUCKET, VIEWS }; /* those below shift right */
enum { HAS_BASE = 1, HAS_GUESS = 2, NUMBERS_WORDS = 4, BY_MAGNITUDE = 8 };
enum { HALF_BUCKETS = 128, BUCKETS = 2 * HALF_BUCKETS };

typedef struct {
    const int64_t *of; /* for KIN and AGE: the last place with the same key, or -1 */
    int kind, view;
    size_t lag;
} term;

typedef struct {
    int count;
    term terms[MAX_TERMS];
} context;

typedef struct {
    context of;
    int64_t weights[MAX_TERMS], bias;
    int shifts[MAX_TERMS];
} formula;

typedef struct {
    formula centre;
    term scale;
} curve;

typedef struct {
    int64_t *values;
    size_t count;
    const uint8_t *present; /* or NULL. A value that is absent repeats the one before. */
    const int64_t *levels;  /* or NULL: the symbols, in order */
    size_t level_count;
    int64_t low, high;
    int flags, raw_bits, line_bits, context_count, curve_count;
    formula base, guess;
    context contexts[SERIES_CONTEXTS];
    curve curves[MAX_CURVES];
} series;

/* What a term can see beside the series: it is 0 where a term has no use for it. */
typedef struct {
    int64_t hits, recent, centre;
} moment;

/* Half octaves: 0, 1, 2, 3, 4-5, 6-7, 8-11 and so on. */
static inline int bucket_of(uint64_t size) {
    const int top = bit_length(size) - 1;
    return size < 4   ? (int)size
           : top > 62 ? HALF_BUCKETS - 2
                      : 2 * top + (int)(size >> (top - 1) & 1);
}

static inline int signed_bucket(int64_t x) {
    return x < 0 ? -bucket_of(magnitude(x)) : bucket_of(x);
}

static inline int64_t before(const int64_t *values, size_t i, size_t lag) {
    return lag > i ? 0 : values[i - lag];
}

static inline int64_t term_value(const term *t, const int64_t *own, size_t i, const moment *now) {
    int64_t x;
    switch (t->kind) {
    case VALUE:
        x = before(t->of, i, t->lag);
        break;
    case STEP:
        x = before(t->of, i, t->lag) - before(t->of, i, t->lag + 1);
        break;
    case KIN:
        x = (uint64_t)t->of[i] < i ? own[t->of[i]] : before(own, i, 1);
        break;
    case AGE:
        x = (uint64_t)t->of[i] < i ? (int64_t)i - t->of[i] : 0;
        break;
    case PLACE:
        x = (uint32_t)i % (uint32_t)t->lag;
        break;
    case HITS:
        x = now->hits & ((1 << (t->lag & 15)) - 1);
        break;
    case RECENT:
        x = now->recent;
        break;
    default:
        x = now->centre;
    }
    return t->view < NONZERO    ? x >> t->view
           : t->view == NONZERO ? x != 0
           : t->view == LENGTH  ? bit_length(magnitude(x))
                                : signed_bucket(x);
}

/* The sum is scaled by 65536 until the end. */
static inline int64_t formula_value(const formula *f, const int64_t *own, size_t i) {
    static const moment none;
    if (f->of.count == 1 && f->weights[0] == 1 && !f->shifts[0])
        return term_value(f->of.terms, own, i, &none) + f->bias;
    __int128 sum = 1 << 15;
    for (int k = 0; k < f->of.count; k++)
        sum += (__int128)(f->weights[k] * 65536) * term_value(f->of.terms + k, own, i, &none) >>
               f->shifts[k];
    return (int64_t)(sum >> 16) + f->bias;
}

/* `memory` is zeroed, and has `series_memory` bytes. */
typedef int series_code_fn(const series *s, void *memory, bit_coder *coder);
enum { SERIES_STATE_BYTES = 1 << 18 };
static inline size_t series_memory(int line_bits) {
    return SERIES_STATE_BYTES + ((size_t)64 << line_bits);
}

/* spell.c: the text of words, under a state that lasts from column to column. */

enum { SPELL_HINTS = 2, SPELL_CONTEXTS = 8, SPELL_STATE_BYTES = 1 << 19 };

typedef struct {
    uint8_t *text; /* of all the words so far and to come, each followed by a zero */
    size_t at, size;
    uint32_t *edges; /* of this column's words, as they would lie without the zeros */
    size_t count;
    strings hints[SPELL_HINTS]; /* for each word, cells of its row; or none */
    const int64_t *topics;      /* for each word; or NULL */
    int contexts, line_bits;
} spelling;

typedef int spell_fn(spelling *s, void *memory, bit_coder *coder);
static inline size_t spell_memory(int line_bits) {
    return SPELL_STATE_BYTES + ((size_t)72 << line_bits);
}

#endif
