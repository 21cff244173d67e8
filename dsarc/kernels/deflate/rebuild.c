/* Writes the deflate stream that the predictor and its corrections describe. */
#include "deflate.h"

#define NEVER UINT64_MAX

typedef struct {
    matcher *m;
    const parameters *p;
    corrections *fixes;
    token *tokens;
    bit_writer w;
    uint64_t right_blocks, right_tokens; /* until the next correction */
} builder;

/* A number that is cut short leaves the cursor past its end, which is checked at the finish. */
static uint64_t read_number(cursor *c) {
    uint64_t number = 0;
    for (int shift = 0; shift < 35; shift += 7) {
        unsigned byte = c->at < c->size ? c->bytes[c->at] : 0;
        c->at++;
        number |= (uint64_t)(byte & 127) << shift;
        if (byte < 128)
            return number;
    }
    c->at = c->size + 1;
    return 0;
}

static uint64_t read_gap(cursor *c) { return c->at < c->size ? read_number(c) : NEVER; }

static int read_token(builder *b, token *t) {
    const matcher *m = b->m;
    uint64_t length = read_number(&b->fixes->tokens);
    uint64_t distance = length > 1 ? read_number(&b->fixes->tokens) : 0;
    if (length != 1 && (length < MIN_MATCH || length > MAX_MATCH || length > m->size - m->at ||
                        distance < 1 || distance > WINDOW || distance > m->at))
        return BAD_CORRECTION;
    *t = (token){(uint16_t)length, (uint16_t)distance};
    b->right_tokens = read_gap(&b->fixes->tokens);
    return OK;
}

/* Returns how many tokens it made: `wanted`, unless the plain bytes end first. */
static int make_tokens(builder *b, int wanted, uint32_t *counts) {
    matcher *m = b->m;
    int count = 0;
    for (; count < wanted && m->at < m->size; count++) {
        int right = b->right_tokens-- > 0;
        token t = matcher_predict(m);
        if (!right && read_token(b, &t))
            return BAD_CORRECTION;
        count_token(counts, b->tokens[count] = t, m->plain[m->at]);
        matcher_accept(m, t, right);
    }
    return count;
}

static int write_tokens(builder *b, const uint8_t *plain, int count, const uint8_t *lengths) {
    uint16_t codes[SYMBOLS];
    if (assign_codes(lengths, LITERAL_CODES, codes) ||
        assign_codes(lengths + LITERAL_CODES, DISTANCE_CODES, codes + LITERAL_CODES))
        return BAD_CODE_LENGTHS;
    bit_writer w = b->w;
    for (const token *t = b->tokens; t < b->tokens + count; plain += t++->length) {
        if (t->length == 1) {
            write_bits(&w, codes[*plain], lengths[*plain]);
            continue;
        }
        const int symbols[2] = {length_symbol(t->length), distance_symbol(t->distance)};
        const int values[2] = {t->length - MIN_MATCH, t->distance - 1};
        for (int i = 0; i < 2; i++) {
            int s = symbols[i], extra = extra_bits(s);
            write_bits(&w, codes[s] | (uint64_t)(values[i] & ((1 << extra) - 1)) << lengths[s],
                       lengths[s] + extra);
        }
    }
    write_bits(&w, codes[END_OF_BLOCK], lengths[END_OF_BLOCK]);
    b->w = w;
    return OK;
}

static int write_stored(builder *b, int head, uint64_t size) {
    if (size > 0xffff || size > b->m->size - b->m->at)
        return BAD_CORRECTION;
    write_bits(&b->w, head, 3);
    write_bits(&b->w, 0, -b->w.count & 7);
    write_bits(&b->w, size | (size ^ 0xffff) << 16, 32);
    for (uint32_t i = 0; i < size; i++)
        write_byte(&b->w.out, b->m->plain[b->m->at + i]);
    matcher_skip(b->m, (uint32_t)size);
    return head;
}

static int take_own_header(cursor *fixes, block_plan *plan) {
    if (fixes->at > fixes->size)
        return BAD_CORRECTION;
    bit_reader r = {fixes->bytes + fixes->at, fixes->size - fixes->at, 0};
    if (read_header(&r, plan->lengths))
        return BAD_CODE_LENGTHS;
    plan->header_bits = r.at;
    memcpy(plan->header, r.bytes, (r.at + 7) / 8);
    fixes->at += (r.at + 7) / 8;
    return OK;
}

/* `head` is negative for a block that is as predicted. Returns the block's header bits. */
static int write_coded(builder *b, int head, uint64_t wanted) {
    const uint8_t *plain = b->m->plain + b->m->at;
    uint32_t counts[SYMBOLS] = {[END_OF_BLOCK] = 1};
    int count = wanted <= MAX_BLOCK_TOKENS ? make_tokens(b, (int)wanted, counts) : BAD_CORRECTION;
    if (count < 0 || (head >= 0 && count != (int)wanted))
        return BAD_CORRECTION;
    block_plan plan;
    plan_block(counts, b->p->strategy, &plan);
    if (head < 0)
        head = plan.type << 1 | (b->m->at == b->m->size);
    else if (head & OWN_HEADER && take_own_header(&b->fixes->blocks, &plan))
        return BAD_CODE_LENGTHS;
    write_bits(&b->w, head & 7, 3);
    if (head >> 1 == FIXED) {
        fixed_lengths(plan.lengths);
    } else {
        bit_reader header = {plan.header, (plan.header_bits + 7) / 8, 0};
        for (size_t left = plan.header_bits, bits; (bits = left < 24 ? left : 24); left -= bits)
            write_bits(&b->w, read_bits(&header, (int)bits), (int)bits);
    }
    for (int s = 0; s < SYMBOLS; s++) {
        if (counts[s] && !plan.lengths[s])
            return BAD_CODE_LENGTHS;
    }
    return write_tokens(b, plain, count, plan.lengths) ? BAD_CODE_LENGTHS : head;
}

static int write_block(builder *b) {
    if (b->right_blocks-- > 0)
        return write_coded(b, -1, block_tokens(b->p));
    uint64_t head = read_number(&b->fixes->blocks), count = read_number(&b->fixes->blocks);
    if (head >> 1 > DYNAMIC && head >> 1 != (DYNAMIC | OWN_HEADER >> 1))
        return BAD_BLOCK_TYPE;
    int status = (head >> 1 == STORED ? write_stored : write_coded)(b, (int)head, count);
    b->right_blocks = read_gap(&b->fixes->blocks);
    return status;
}

int64_t deflate_rebuild(matcher *m, const parameters *p, corrections *fixes, token *tokens,
                        cursor out) {
    builder b = {
        m, p, fixes, tokens, {.out = out}, read_gap(&fixes->blocks), read_gap(&fixes->tokens)};
    for (int head = 0; !(head & 1);) {
        if ((head = write_block(&b)) < 0)
            return head;
        if (b.w.out.at > out.size)
            return OUTPUT_FULL;
    }
    write_bits(&b.w, 0, -b.w.count & 7);
    if (m->at != m->size || fixes->blocks.at != fixes->blocks.size ||
        fixes->tokens.at != fixes->tokens.size)
        return BAD_CORRECTION;
    return b.w.out.at > out.size ? OUTPUT_FULL : (int64_t)b.w.out.at;
}
