/* What the bytes so far say about the next: contexts, matches and the votes of parity checks. */
#ifndef DSARC_BYTES_PAST_H
#define DSARC_BYTES_PAST_H

#include "../mixing.h"
#include "bytes.h"

enum { LONG_MATCH = 32 }; /* one this long is not replaced */

enum parity { SEEN_PARITY, CLEANED_PARITY }; /* the bits of a byte in `parities` */

typedef struct {
    uint32_t from, length, misses; /* `from` is 0 until there is a match */
} match;

typedef struct {
    const uint8_t *data;
    uint32_t at;
    uint64_t recent, older; /* ranks, the last one lowest */
    uint64_t word, words[2], shape;
    uint32_t letters, line, line_above;
    match matches[MATCHES];
} past;

INLINE int byte_back(const past *p, uint32_t lag) {
    return lag && lag <= p->at ? p->data[p->at - lag] : 0;
}

INLINE uint64_t last_bits(const past *p, int count) {
    return count < 64 ? p->recent & (((uint64_t)1 << count) - 1) : p->recent;
}

INLINE int expected_byte(const past *p, int k) {
    return p->matches[k].from ? p->data[p->matches[k].from] : 0;
}

INLINE void find_contexts(const past *p, const bootstrap *b, uint64_t *contexts) {
    static const int ORDERS[8] = {8, 16, 24, 32, 40, 48, 64, 0}, FINE[6] = {4, 6, 12, 18, 22, 28};
    const uint64_t last = byte_back(p, 1);
    const uint32_t lag = b->stride ? b->stride : p->line - p->line_above;
    const uint32_t column = b->stride ? p->at % b->stride : p->at - p->line;
    for (int k = 0; k < 8; k++)
        contexts[k] = last_bits(p, ORDERS[k]);
    if (b->width < 8) {
        for (int k = 0; k < 6; k++)
            contexts[8 + k] = last_bits(p, FINE[k]);
    } else {
        contexts[8] = mix_hash(p->word, last);
        contexts[9] = mix_hash(mix_hash(p->word, last), p->words[0]);
        contexts[10] = mix_hash(p->word, p->words[1]);
        contexts[11] = mix_hash(mix_hash(p->word, p->words[0]), p->words[1]);
        contexts[12] = mix_hash(p->shape & 0xffffffff, p->word);
        contexts[13] = p->recent & 0xffff00;
    }
    contexts[14] = (uint64_t)column << 16 | byte_back(p, lag) << 8 | (b->stride ? 0 : last);
    if (b->stride)
        contexts[7] = byte_back(p, lag) << 16 | byte_back(p, 2 * lag) << 8 | last;
    contexts[15] = expected_byte(p, 1) << 16 | expected_byte(p, 0) << 8 | last;
    for (int k = 0; k < BYTE_CONTEXTS; k++)
        contexts[k] = mix_hash(mix_hash(k, 0), contexts[k]);
}

/* Each check is the one before it with its lags doubled, which holds if that one does. */
INLINE int count_votes(const bootstrap *b, const uint8_t *parities, uint32_t at,
                       enum parity which) {
    int votes = 0;
    for (int k = 0; b->far_tap && k < CHECKS && b->far_tap << k <= at; k++) {
        const int vote = parities[at - (b->near_tap << k)] ^ parities[at - (b->far_tap << k)];
        votes += (vote >> which & 1) != (int)b->flip ? 1 : -1;
    }
    return votes;
}

INLINE void follow_match(const past *p, match *m, uint32_t *place) {
    if (m->from) {
        const int missed = p->data[m->from++] != p->data[p->at - 1];
        m->length = missed ? 0 : m->length + 1;
        m->misses = (m->misses << 1 | missed) & 0xffff;
    }
    const uint32_t offer = *place;
    *place = p->at;
    if (m->length >= LONG_MATCH)
        return;
    uint32_t length = 0;
    while (length < LONG_MATCH && length < offer &&
           p->data[offer - 1 - length] == p->data[p->at - 1 - length])
        length++;
    if (length > m->length)
        *m = (match){offer, length, 0};
}

INLINE int length_class(const match *m) {
    const int coarse = 11 + bit_length(m->length);
    return m->length < 16 ? (int)m->length : coarse < 23 ? coarse : 23;
}

INLINE void follow_text(past *p, int byte) {
    const int small = byte | 32, is_letter = (small >= 'a' && small <= 'z') || byte >= 128;
    if (is_letter) {
        p->word = mix_hash(p->word, byte < 128 ? small : byte);
        p->letters++;
    } else if (p->letters) {
        p->words[1] = p->words[0], p->words[0] = p->word;
        p->word = p->letters = 0;
    }
    const int is_digit = byte >= '0' && byte <= '9';
    const uint8_t kind = is_letter ? (byte < 'a' ? 'A' : 'a') : is_digit ? '0' : byte;
    if (kind != (uint8_t)p->shape)
        p->shape = p->shape << 8 | kind;
    if (byte == '\n')
        p->line_above = p->line, p->line = p->at;
}

/* Takes in the byte at `p->at`. */
INLINE void advance(past *p, const bootstrap *b, const byte_memory *memory) {
    const int byte = p->data[p->at++];
    p->older = p->older << b->width | p->recent >> (64 - b->width);
    p->recent = p->recent << b->width | b->ranks[byte];
    follow_text(p, byte);
    const uint64_t keys[MATCHES] = {mix_hash(0, last_bits(p, 32)),
                                    mix_hash(mix_hash(1, p->recent), (uint32_t)p->older)};
    /* No place is shared: a match that was offered `p->at` would read the byte being coded. */
    for (int k = 0; k < MATCHES; k++)
        follow_match(p, &p->matches[k], &memory->places[keys[k] >> (64 - memory->place_bits)][k]);
}

#endif
