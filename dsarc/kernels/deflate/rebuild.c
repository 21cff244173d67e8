/* Writes the deflate stream that a recipe describes. */
#include "corrections.h"
#include "deflate.h"

static int decode_block(block_coder *blocks, token_coder *tokens, matcher *m, block *b) {
    extent e;
    b->start = b->end;
    b->match_count = 0;
    if (code_extent(blocks, b, &e))
        return BAD_CORRECTION;
    if (b->type == STORED)
        matcher_skip(m, (b->end = e.end) - b->start);
    else if (decode_tokens(tokens, m, b, e.tokens, e.end))
        return BAD_CORRECTION;
    return code_form(blocks, b);
}

int64_t deflate_rebuild(const recipe *r, buffer plain, matcher *m, match *matches, buffer out) {
    if (matcher_start(m, plain, &r->how))
        return BAD_PARAMETERS;
    block_coder blocks;
    token_coder tokens;
    start_blocks(&blocks, r->blocks, 1, plain, r->block_level);
    start_tokens(&tokens, r->tokens, 1);
    bit_writer w = {.out = out};
    for (block b = {.matches = matches}; !b.final;) {
        int status;
        if ((status = decode_block(&blocks, &tokens, m, &b)) ||
            (status = write_block(&w, plain.bytes, &b)))
            return status;
        if (w.at > out.size)
            return OUTPUT_FULL;
    }
    const uint32_t padding = code_padding(&blocks, 0);
    if (padding >> (-w.count & 7))
        return BAD_CORRECTION;
    write_bits(&w, padding, -w.count & 7);
    return w.at > out.size ? OUTPUT_FULL : (int64_t)w.at;
}
