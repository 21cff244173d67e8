/* An adaptive binary arithmetic coder, carry-less, on a range of 32 bits. */
#ifndef DSARC_BITS_H
#define DSARC_BITS_H

#include <stddef.h>
#include <stdint.h>

/* The chance of a 1 in the top 22 bits, and in the low 10 how many bits it has seen. */
typedef uint32_t chance;
#define EVEN_CHANCE 0x80000000u
enum { CHANCE_MEMORY = 1023 };

typedef struct {
    uint32_t low, high, code;
    uint8_t *bytes;
    size_t at, size; /* `at` runs on past `size`: reads there give 0, and writes are dropped */
} bit_coder;

static inline void shift_in(bit_coder *c) {
    c->code = c->code << 8 | (c->at < c->size ? c->bytes[c->at] : 0);
    c->at++;
}

static inline void shift_out(bit_coder *c, uint32_t byte) {
    if (c->at < c->size)
        c->bytes[c->at] = (uint8_t)byte;
    c->at++;
}

static inline bit_coder start_bits(uint8_t *bytes, size_t size, int decoding) {
    bit_coder c = {0, UINT32_MAX, 0, bytes, 0, size};
    for (int i = 0; decoding && i < 4; i++)
        shift_in(&c);
    return c;
}

/* Ends the encoder's stream with the one byte that, followed by zeros, lies in the range. */
static inline void finish_bits(bit_coder *c) {
    if (c->low)
        shift_out(c, (c->low >> 24) + 1);
}

/* Encodes `bit`, or ignores it and decodes one. `p` is the chance of a 1, in 22 bits. */
static inline int code_under(bit_coder *c, uint32_t p, int bit, int decoding) {
    uint32_t middle = c->low + (uint32_t)((uint64_t)(c->high - c->low) * p >> 22);
    if (decoding)
        bit = c->code <= middle;
    c->high = bit ? middle : c->high;
    c->low = bit ? c->low : middle + 1;
    while ((c->low ^ c->high) >> 24 == 0) {
        if (decoding)
            shift_in(c);
        else
            shift_out(c, c->low >> 24);
        c->low <<= 8;
        c->high = c->high << 8 | 255;
    }
    return bit;
}

static inline int code_even(bit_coder *c, int bit, int decoding) {
    return code_under(c, EVEN_CHANCE >> 10, bit, decoding);
}

static inline void teach_chance(chance *state, int bit) {
    uint32_t p = *state >> 10, seen = *state & CHANCE_MEMORY;
    int rate = 31 - __builtin_clz(seen + 2);
    p = bit ? p + (((1u << 22) - 1 - p) >> rate) : p - (p >> rate);
    *state = p << 10 | (seen + (seen < CHANCE_MEMORY));
}

static inline int code_bit(bit_coder *c, chance *state, int bit, int decoding) {
    bit = code_under(c, *state >> 10, bit, decoding);
    teach_chance(state, bit);
    return bit;
}

static inline int bit_length(uint64_t x) { return x ? 64 - __builtin_clzll(x) : 0; }

#endif
