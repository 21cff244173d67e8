/* Reads a real deflate stream beside the predictor, and notes where they differ. */
#include "deflate.h"

/* Corrections may run this far, and this many times, ahead of an even use of their room. */
enum { HEAD_START = 48, PACE = 4 };

typedef struct {
    matcher *m;
    const parameters *p;
    bit_reader stream;
    corrections *found;
    uint32_t right_blocks, right_tokens; /* since the last correction */
} analysis;

static void write_number(cursor *c, uint64_t number) {
    for (; number > 127; number >>= 7)
        write_byte(c, 128 | (number & 127));
    write_byte(c, (unsigned)number);
}

static int is_hopeless(const analysis *a, const cursor *c) {
    return c->at > c->size ||
           c->at > HEAD_START + PACE * (uint64_t)c->size * a->m->at / (a->m->size + 1);
}

static void correct_block(analysis *a, int head, uint32_t count) {
    write_number(&a->found->blocks, a->right_blocks);
    write_byte(&a->found->blocks, head);
    write_number(&a->found->blocks, count);
    a->right_blocks = 0;
}

/* The predictor pads with zeros, so other padding cannot be rebuilt. */
static int skip_padding(bit_reader *r) { return read_bits(r, -r->at & 7) ? BAD_SYMBOL : OK; }

static int analyse_stored(analysis *a, int head) {
    if (skip_padding(&a->stream))
        return BAD_SYMBOL;
    uint32_t size = read_bits(&a->stream, 16);
    if ((size ^ read_bits(&a->stream, 16)) != 0xffff || size > a->m->size - a->m->at)
        return BAD_STORED_LENGTH;
    a->stream.at += 8 * (size_t)size;
    matcher_skip(a->m, size);
    correct_block(a, head, size);
    return OK;
}

static int read_match(bit_reader *r, int symbol, const decoding_table *distances, token *t) {
    if (symbol > 285)
        return BAD_SYMBOL;
    int extra = extra_bits(symbol);
    int length = MIN_MATCH + ((symbol - 257 - 4 * extra) << extra) + (int)read_bits(r, extra);
    if (symbol == 284 && length == MAX_MATCH) /* a second spelling, which cannot be rebuilt */
        return BAD_SYMBOL;
    t->length = (uint16_t)(symbol == 285 ? MAX_MATCH : length);
    symbol = read_symbol(r, distances);
    if (symbol < 0 || symbol > 29)
        return BAD_SYMBOL;
    extra = extra_bits(LITERAL_CODES + symbol);
    t->distance = (uint16_t)(1 + ((symbol - 2 * extra) << extra) + read_bits(r, extra));
    return OK;
}

static int compare_token(analysis *a, token actual) {
    token predicted = matcher_predict(a->m);
    int right = predicted.length == actual.length && predicted.distance == actual.distance;
    matcher_accept(a->m, actual, right);
    if (right) {
        a->right_tokens++;
        return OK;
    }
    cursor *to = &a->found->tokens;
    write_number(to, a->right_tokens);
    write_number(to, actual.length);
    if (actual.length > 1)
        write_number(to, actual.distance);
    a->right_tokens = 0;
    return is_hopeless(a, to) ? OUTPUT_FULL : OK;
}

/* Returns how many tokens the block has. */
static int analyse_tokens(analysis *a, const uint8_t *lengths, uint32_t *counts) {
    decoding_table literals, distances;
    if (build_table(lengths, LITERAL_CODES, &literals) ||
        build_table(lengths + LITERAL_CODES, DISTANCE_CODES, &distances))
        return BAD_CODE_LENGTHS;
    for (int count = 0; count <= MAX_BLOCK_TOKENS; count++) {
        int symbol = read_symbol(&a->stream, &literals), status;
        token actual = {1, 0};
        if (symbol < 0 || symbol == END_OF_BLOCK)
            return symbol < 0 ? symbol : count;
        if (symbol > END_OF_BLOCK && (status = read_match(&a->stream, symbol, &distances, &actual)))
            return status;
        if (actual.length > a->m->size - a->m->at || actual.distance > a->m->at)
            return BAD_DISTANCE;
        count_token(counts, actual, (uint8_t)symbol);
        if ((status = compare_token(a, actual)))
            return status;
    }
    return OUTPUT_FULL;
}

static int analyse_coded(analysis *a, int head) {
    uint8_t lengths[SYMBOLS], header[MAX_HEADER_BYTES];
    bit_reader start = a->stream;
    int type = head >> 1, status;
    if (type == FIXED)
        fixed_lengths(lengths);
    else if ((status = read_header(&a->stream, lengths)))
        return status;
    size_t bits = a->stream.at - start.at, bytes = (bits + 7) / 8;
    for (size_t i = 0; i < bytes; i++)
        header[i] = (uint8_t)read_bits(&start, bits - 8 * i < 8 ? (int)(bits - 8 * i) : 8);

    uint32_t counts[SYMBOLS] = {[END_OF_BLOCK] = 1};
    int count = analyse_tokens(a, lengths, counts);
    if (count < 0)
        return count;
    block_plan plan;
    plan_block(counts, a->p->strategy, &plan);
    int own = type == DYNAMIC && (bits != plan.header_bits || memcmp(header, plan.header, bytes));
    int ended = a->m->at == a->m->size, full = (int)block_tokens(a->p);
    if (!own && type == plan.type && (head & 1) == ended &&
        (ended ? count <= full : count == full)) {
        a->right_blocks++;
        return OK;
    }
    correct_block(a, head | own * OWN_HEADER, count);
    for (size_t i = 0; own && i < bytes; i++)
        write_byte(&a->found->blocks, header[i]);
    return OK;
}

int64_t deflate_analyse(matcher *m, const parameters *p, bit_reader stream, corrections *found) {
    analysis a = {m, p, stream, found, 0, 0};
    for (int head = 0; !(head & 1);) {
        head = (int)read_bits(&a.stream, 3);
        if (head >> 1 > DYNAMIC)
            return BAD_BLOCK_TYPE;
        int status = head >> 1 == STORED ? analyse_stored(&a, head) : analyse_coded(&a, head);
        if (status)
            return status;
        if (a.stream.at > 8 * stream.size)
            return STREAM_CUT;
        if (is_hopeless(&a, &found->blocks))
            return OUTPUT_FULL;
    }
    if (skip_padding(&a.stream))
        return BAD_SYMBOL;
    return m->at == m->size ? (int64_t)(a.stream.at / 8) : STREAM_CUT;
}
