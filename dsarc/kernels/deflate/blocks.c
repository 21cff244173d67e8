/* Codes where each block ends and how it is written, against what zlib would do. */
#include "corrections.h"

void start_blocks(block_coder *c, buffer bytes, int decoding, buffer plain, int block_level) {
    c->coder = start_coder(bytes, decoding);
    c->plain = plain;
    c->usual_tokens = tokens_per_block(block_level);
    c->usual_bytes[0] = c->usual_bytes[1] = 0;
    c->last_stored = 0;
    start_chances(&c->model, sizeof c->model, EVEN_CHANCE);
}

uint32_t code_padding(block_coder *c, uint32_t padding) {
    if (code_flag(&c->coder, &c->model.no_padding, !padding))
        return 0;
    return 1 + code_number(&c->coder, &c->model.padding, (int)padding - 1);
}

int code_extent(block_coder *c, block *b, extent *e) {
    coder *bits = &c->coder;
    const uint32_t size = (uint32_t)c->plain.size, bytes = b->end - b->start;
    const int stored = !code_flag(bits, c->model.coded + c->last_stored, b->type != STORED);
    const int is_usual =
        b->tokens == c->usual_tokens || (b->tokens < c->usual_tokens && b->end == size);
    if (bits->decoding)
        b->type = stored ? STORED : DYNAMIC;
    c->last_stored = stored;
    *e = (extent){UINT32_MAX, size};
    if (!stored && code_flag(bits, &c->model.usual_tokens, is_usual))
        e->tokens = c->usual_tokens;
    else if (code_flag(bits, c->model.to_end + stored, b->end == size))
        e->end = size;
    else if (code_flag(bits, c->model.usual_bytes + stored, bytes == c->usual_bytes[stored]))
        e->end = b->start + c->usual_bytes[stored];
    else if (stored)
        e->end = b->start + code_number(bits, c->model.size + 1, (int)bytes);
    else
        e->tokens = c->usual_tokens = code_number(bits, c->model.size, (int)b->tokens);
    return e->end > size || (stored && e->end - b->start > MAX_STORED) ? BAD_CORRECTION : OK;
}

static void code_spellings(block_coder *c, block *b) {
    match *const last = b->matches + b->match_count;
    int any_long = 0;
    for (const match *m = b->matches; m < last; m++)
        any_long |= m->spelled_long;
    if (code_flag(&c->coder, &c->model.all_short, !any_long))
        return;
    for (match *m = b->matches; m < last; m++) {
        if (m->length == MAX_MATCH)
            m->spelled_long = !code_flag(&c->coder, &c->model.spelled_short, !m->spelled_long);
    }
}

static int is_same_header(const header *a, const header *b) {
    return a->literals == b->literals && a->distances == b->distances && a->given == b->given &&
           a->run_count == b->run_count && !memcmp(a->run_lengths, b->run_lengths, RUN_CODES) &&
           !memcmp(a->runs, b->runs, a->run_count * sizeof *a->runs);
}

int code_form(block_coder *c, block *b) {
    coder *bits = &c->coder;
    b->final = b->end == c->plain.size && code_flag(bits, &c->model.final, b->final);
    c->usual_bytes[b->type == STORED] = b->end - b->start;
    if (b->type == STORED) {
        b->padding = code_padding(c, b->padding);
        return OK;
    }
    code_spellings(c, b);
    uint32_t counts[SYMBOLS];
    header plan;
    count_symbols(c->plain.bytes, b, counts);
    const int type = plan_block(counts, &plan);
    const int agrees = code_flag(bits, c->model.type + (type == FIXED), b->type == type);
    b->type = agrees ? type : FIXED + DYNAMIC - type;
    if (b->type == FIXED)
        fixed_lengths(b->header.lengths);
    else if (code_flag(bits, &c->model.header,
                       !bits->decoding && is_same_header(&b->header, &plan)))
        b->header = plan;
    else
        return code_header(bits, &c->model.own, counts, &plan, &b->header);
    return OK;
}
