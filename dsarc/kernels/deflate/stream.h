/* Deflate as RFC 1951 has it: bits, symbols, headers and blocks. */
#ifndef DSARC_DEFLATE_STREAM_H
#define DSARC_DEFLATE_STREAM_H

#include "../status.h"
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum block_type { STORED, FIXED, DYNAMIC };
enum run_symbol { COPY_PREVIOUS = 16, FEW_ZEROS, MANY_ZEROS };

enum {
    MIN_MATCH = 3,
    MAX_MATCH = 258,
    WINDOW = 32768,
    MAX_STORED = 65535,
    END_OF_BLOCK = 256,
    LITERAL_CODES = 288,
    DISTANCE_CODES = 32,
    SYMBOLS = LITERAL_CODES + DISTANCE_CODES, /* the two alphabets, one after the other */
    RUN_CODES = 19,
    MAX_CODE_BITS = 15,
    MAX_RUN_CODE_BITS = 7,
};

static const uint8_t RUN_CODE_ORDER[RUN_CODES] = {16, 17, 18, 0, 8,  7, 9,  6, 10, 5,
                                                  11, 4,  12, 3, 13, 2, 14, 1, 15};
static const uint8_t REPEAT_BITS[3] = {2, 3, 7}, SHORTEST_REPEAT[3] = {3, 3, 11};

typedef struct {
    uint8_t *bytes;
    size_t size;
} buffer;

/* Literals are not listed: they are the plain bytes between matches. */
typedef struct {
    uint32_t at : 31, spelled_long : 1; /* 258 as symbol 284 with all its extra bits set */
    uint16_t length, distance;
} match;

typedef struct {
    uint8_t symbol, count;
} run;

/* A dynamic block's header. */
typedef struct {
    int literals, distances, given, run_count;
    uint8_t lengths[SYMBOLS], run_lengths[RUN_CODES];
    run runs[SYMBOLS];
} header;

typedef struct {
    int type, final;
    uint32_t padding;    /* before a stored block's length */
    uint32_t start, end; /* in the plain bytes */
    uint32_t tokens, match_count;
    match *matches;
    header header;
} block;

/* `at` counts bits, lowest first, and runs on past the end, where reads give 0. */
typedef struct {
    buffer in;
    size_t at;
} bit_reader;

/* `at` counts bytes and runs on past the end, where writes are dropped. */
typedef struct {
    buffer out;
    size_t at;
    uint64_t held;
    int count;
} bit_writer;

static inline int lesser(int a, int b) { return a < b ? a : b; }
static inline int greater(int a, int b) { return a > b ? a : b; }
static inline int top_bit(uint32_t x) { return 31 - __builtin_clz(x); }

static inline uint64_t load_word(const uint8_t *bytes) {
    uint64_t word;
    memcpy(&word, bytes, 8);
    return word;
}

static inline uint64_t load_padded(buffer s, size_t at) {
    if (__builtin_expect(at + 8 <= s.size, 1))
        return load_word(s.bytes + at);
    uint64_t word = 0;
    for (size_t i = at; i < s.size; i++)
        word |= (uint64_t)s.bytes[i] << 8 * (i - at);
    return word;
}

static inline uint64_t peek_bits(const bit_reader *r) {
    return load_padded(r->in, r->at / 8) >> r->at % 8;
}

static inline uint32_t read_bits(bit_reader *r, int count) {
    uint32_t value = (uint32_t)peek_bits(r) & ((1u << count) - 1);
    r->at += count;
    return value;
}

/* Up to 48 bits. */
static inline void write_bits(bit_writer *w, uint64_t value, int count) {
    w->held |= value << w->count;
    w->count += count;
    if (__builtin_expect(w->at + 8 <= w->out.size, 1))
        memcpy(w->out.bytes + w->at, &w->held, 8);
    else
        for (size_t i = w->at; i < w->out.size; i++)
            w->out.bytes[i] = (uint8_t)(w->held >> 8 * (i - w->at));
    w->at += (unsigned)w->count / 8;
    w->held >>= w->count & ~7;
    w->count &= 7;
}

static inline int extra_bits(int symbol) {
    if (symbol >= LITERAL_CODES)
        return symbol < LITERAL_CODES + 4 ? 0 : (symbol - LITERAL_CODES) / 2 - 1;
    return symbol < 265 || symbol == 285 ? 0 : (symbol - 261) / 4;
}

/* stream.c. A block is read from `b->start` on, into `b->matches`, and checked against `plain`. */
int read_block(bit_reader *r, buffer plain, block *b);
int write_block(bit_writer *w, const uint8_t *plain, const block *b);
void count_symbols(const uint8_t *plain, const block *b, uint32_t *counts);

/* huffman.c */
void fixed_lengths(uint8_t *lengths);
int assign_codes(const uint8_t *lengths, int count, uint16_t *codes);
int choose_lengths(const uint32_t *counts, int symbols, int max_bits, uint8_t *lengths);
void choose_run_lengths(const header *h, uint32_t *counts, uint8_t *run_lengths);
int fewest_given(const uint8_t *run_lengths);
/* The header that zlib gives a block with these counts. Returns the type that zlib prefers. */
int plan_block(const uint32_t *counts, header *h);

#endif
