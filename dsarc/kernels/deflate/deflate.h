/* The deflate predictor: it rebuilds a deflate stream from the plain bytes, zlib's parameters and
 * corrections for the places where the stream departs from them. See spec/deflate.md. */
#ifndef DSARC_DEFLATE_H
#define DSARC_DEFLATE_H

#include "../status.h"
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum strategy { DEFAULT, FILTERED, HUFFMAN_ONLY, RUNS, FIXED_ONLY };
enum block_type { STORED, FIXED, DYNAMIC };

enum {
    MIN_MATCH = 3,
    MAX_MATCH = 258,
    WINDOW = 32768,
    END_OF_BLOCK = 256,
    LITERAL_CODES = 288,
    DISTANCE_CODES = 32,
    LENGTH_CODES = 19,
    MAX_CODE_BITS = 15,
    MAX_BLOCK_TOKENS = 1 << 20,
    MAX_HEADER_BYTES = 640,
    OWN_HEADER = 8, /* in a block correction, beside the block's own three header bits */
    CHAINS = 3,
};

typedef struct {
    int level, strategy, memory_level, window_bits;
} parameters;

/* A literal has length 1 and distance 0. */
typedef struct {
    uint16_t length, distance;
} token;

typedef struct {
    const uint8_t *plain;
    uint32_t size, at;
    uint32_t linked, ranked; /* the positions before these are in the chains, and have ranks */
    int first_chain;
    int strategy, lazy, good_length, lazy_length, nice_length, max_chain, max_distance;
    int hash_shift, hash_mask, long_hash_shift;
    token ahead; /* the match at `at`, if looking ahead has found it */
    uint32_t heads[CHAINS][1 << 16];
    uint16_t links[CHAINS][WINDOW];
    uint16_t counts[1 << 16], ranks[WINDOW];
} matcher;

/* The literal and length symbols, then the distance symbols. */
enum { SYMBOLS = LITERAL_CODES + DISTANCE_CODES };

/* Bytes being written or read. `at` runs on past `size`, where writes are dropped and reads are 0.
 */
typedef struct {
    uint8_t *bytes;
    size_t size, at;
} cursor;

/* The same for bits, lowest first; `at` counts bits. */
typedef cursor bit_reader;

typedef struct {
    cursor out;
    uint64_t held;
    int count;
} bit_writer;

typedef struct {
    cursor blocks, tokens;
} corrections;

static inline uint64_t load_padded(const uint8_t *bytes, size_t size, size_t at) {
    uint64_t word = 0;
    if (at + 8 <= size)
        memcpy(&word, bytes + at, 8);
    else if (at < size)
        memcpy(&word, bytes + at, size - at);
    return word;
}

static inline uint64_t peek_bits(const bit_reader *r) {
    return load_padded(r->bytes, r->size, r->at / 8) >> r->at % 8;
}

static inline uint32_t read_bits(bit_reader *r, int count) {
    uint32_t value = (uint32_t)peek_bits(r) & ((1u << count) - 1);
    r->at += count;
    return value;
}

static inline void write_byte(cursor *c, unsigned byte) {
    if (c->at < c->size)
        c->bytes[c->at] = (uint8_t)byte;
    c->at++;
}

/* Up to 48 bits. */
static inline void write_bits(bit_writer *w, uint64_t value, int count) {
    w->held |= value << w->count;
    w->count += count;
    if (w->out.at + 8 <= w->out.size)
        memcpy(w->out.bytes + w->out.at, &w->held, 8);
    else if (w->out.at < w->out.size)
        memcpy(w->out.bytes + w->out.at, &w->held, w->out.size - w->out.at);
    w->out.at += w->count / 8;
    w->held >>= w->count & ~7;
    w->count &= 7;
}

static inline int top_bit(uint32_t x) { return 31 - __builtin_clz(x); }

static inline int length_symbol(int length) {
    int x = length - MIN_MATCH, extra = top_bit(x | 4) - 2;
    return length == MAX_MATCH ? 285 : 257 + 4 * extra + (x >> extra);
}

static inline int distance_symbol(int distance) {
    int x = distance - 1, extra = top_bit(x | 2) - 1;
    return LITERAL_CODES + 2 * extra + (x >> extra);
}

static inline int extra_bits(int symbol) {
    if (symbol >= LITERAL_CODES)
        return symbol < LITERAL_CODES + 4 ? 0 : (symbol - LITERAL_CODES) / 2 - 1;
    return symbol < 265 || symbol == 285 ? 0 : (symbol - 261) / 4;
}

static inline void count_token(uint32_t *counts, token t, uint8_t byte) {
    if (t.length == 1) {
        counts[byte]++;
    } else {
        counts[length_symbol(t.length)]++;
        counts[distance_symbol(t.distance)]++;
    }
}

static inline uint32_t block_tokens(const parameters *p) { return (64u << p->memory_level) - 1; }

/* matcher.c */
int matcher_start(matcher *m, const uint8_t *plain, size_t size, const parameters *p);
token matcher_search(matcher *m);
void matcher_leave_out(matcher *m, uint32_t length);

static const token LITERAL = {1, 0};

static inline token matcher_predict(matcher *m) {
    int hopeless = m->at < m->linked && m->links[m->first_chain][m->at % WINDOW] == WINDOW;
    return hopeless ? LITERAL : matcher_search(m);
}

static inline void matcher_accept(matcher *m, token actual, int predicted) {
    if (!predicted)
        m->ahead = LITERAL;
    if (!m->lazy && actual.length > m->lazy_length)
        matcher_leave_out(m, actual.length);
    m->at += actual.length;
}

static inline void matcher_skip(matcher *m, uint32_t bytes) {
    if (bytes)
        m->ahead = LITERAL;
    m->at += bytes;
}

/* huffman.c */
enum { QUICK_BITS = 9 };
typedef struct {
    uint16_t quick[1 << QUICK_BITS]; /* symbol << 4 | length, or 0 for a longer code */
    uint16_t counts[MAX_CODE_BITS + 1], sorted[LITERAL_CODES];
} decoding_table;

void fixed_lengths(uint8_t *lengths);
int assign_codes(const uint8_t *lengths, int count, uint16_t *codes);
int build_table(const uint8_t *lengths, int count, decoding_table *table);
int read_long_symbol(bit_reader *r, const decoding_table *table);
int read_header(bit_reader *r, uint8_t *lengths);

/* The code that zlib would choose for a block with these counts. */
typedef struct {
    int type; /* FIXED or DYNAMIC; the rest describes the dynamic code either way */
    uint8_t lengths[SYMBOLS], header[MAX_HEADER_BYTES];
    size_t header_bits;
} block_plan;
void plan_block(const uint32_t *counts, int strategy, block_plan *plan);

static inline int read_symbol(bit_reader *r, const decoding_table *table) {
    int entry = table->quick[peek_bits(r) & ((1 << QUICK_BITS) - 1)];
    r->at += entry & 15;
    return entry ? entry >> 4 : read_long_symbol(r, table);
}

/* analyse.c: returns the stream's length, or OUTPUT_FULL once the corrections outgrow their room
 * or get far ahead of it. */
int64_t deflate_analyse(matcher *m, const parameters *p, bit_reader stream, corrections *found);

/* rebuild.c: returns the stream's length. `tokens` has room for the longest possible block. */
int64_t deflate_rebuild(matcher *m, const parameters *p, corrections *fixes, token *tokens,
                        cursor out);

#endif
