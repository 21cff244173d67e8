/* The two streams of corrections. One function both encodes and decodes each thing: a decoder
 * ignores the value that it is given, and fills in what it is pointed to. */
#ifndef DSARC_DEFLATE_CORRECTIONS_H
#define DSARC_DEFLATE_CORRECTIONS_H

#include "../bits.h"
#include "matcher.h"

enum { NUMBER_BITS = 31, MODELLED_BITS = 3, LENGTH_CLASSES = 12, RANKS = 24 };

typedef struct {
    bit_coder bits;
    int decoding;
} coder;

typedef struct {
    chance longer[NUMBER_BITS], top[NUMBER_BITS][1 << MODELLED_BITS];
} number_model;

static inline void start_chances(void *model, size_t bytes, chance start) {
    for (size_t i = 0; i < bytes / sizeof start; i++)
        ((chance *)model)[i] = start;
}

static inline coder start_coder(buffer bytes, int decoding) {
    return (coder){start_bits(bytes.bytes, bytes.size, decoding), decoding};
}

/* A 1 always means "as predicted". Nothing but 1s encodes to zeros, and those are left off. */
static inline int code_flag(coder *c, chance *context, int flag) {
    return code_bit(&c->bits, context, flag, c->decoding);
}

/* Below 2^31 - 1. */
static inline int code_number(coder *c, number_model *model, int number) {
    const uint32_t whole = (uint32_t)number + 1;
    int bits = 0;
    while (bits < NUMBER_BITS - 1 && !code_flag(c, model->longer + bits, whole >> bits == 1))
        bits++;
    uint32_t value = 1;
    for (int i = bits - 1; i >= 0; i--) {
        const int bit = whole >> i & 1;
        value = 2 * value + (value >> MODELLED_BITS ? code_even(&c->bits, bit, c->decoding)
                                                    : code_flag(c, model->top[bits] + value, bit));
    }
    return (int)(value - 1);
}

/* Returns the size of what was encoded, which may be more than there was room for. */
static inline size_t finish_coder(coder *c) {
    finish_bits(&c->bits);
    size_t size = c->bits.at;
    while (size && size <= c->bits.size && !c->bits.bytes[size - 1])
        size--;
    return size;
}

/* tokens.c */
typedef struct {
    coder coder;
    uint32_t right; /* tokens before the first correction: so far, or still to come */
    int started;    /* whether the first correction has come */
    token last;
    int last_distance;
    struct {
        chance kind[LENGTH_CLASSES][OUTLOOKS][4][2], length[LENGTH_CLASSES][OUTLOOKS], distance;
    } agrees;
    struct {
        chance shorter[LENGTH_CLASSES], rank[3][4][2][2];
        number_model first, change[LENGTH_CLASSES][2], distance;
    } differs;
} token_coder;

void start_tokens(token_coder *t, buffer bytes, int decoding);
/* Encodes the tokens up to the end of `entry`: literals, then a match or stored bytes. */
void encode_tokens(token_coder *t, matcher *m, const match *entry);
/* Decodes up to `most` tokens into the block, or until they get to `end`. */
int decode_tokens(token_coder *t, matcher *m, block *b, uint32_t most, uint32_t end);

/* header.c */
typedef struct {
    chance same, differs[3][5][4], unused[2];
} lengths_model;

typedef struct {
    lengths_model symbols, runs;
    chance repeats[3][2], longest[3][2];
    number_model spare[3], shortfall;
} header_model;

/* `plan` is what `plan_block` made of `counts`. */
int code_header(coder *c, header_model *model, const uint32_t *counts, const header *plan,
                header *h);

/* blocks.c */
typedef struct {
    coder coder;
    buffer plain;
    uint32_t usual_tokens, usual_bytes[2]; /* of the last block of each kind: coded, and stored */
    int last_stored;
    struct {
        chance coded[2], usual_tokens, to_end[2], usual_bytes[2], final, no_padding;
        chance all_short, spelled_short, type[2], header;
        number_model size[2], padding;
        header_model own;
    } model;
} block_coder;

/* A block ends at whichever of these comes first. */
typedef struct {
    uint32_t tokens, end;
} extent;

static inline uint32_t tokens_per_block(int block_level) { return (64u << block_level) - 1; }

void start_blocks(block_coder *c, buffer bytes, int decoding, buffer plain, int block_level);
/* What comes before a block's tokens, and what comes after them. */
int code_extent(block_coder *c, block *b, extent *e);
int code_form(block_coder *c, block *b);
uint32_t code_padding(block_coder *c, uint32_t padding);

#endif
