/* Recipes, which rebuild a deflate stream from its plain bytes. See spec/deflate.md.
 *
 * stream.c and huffman.c read and write deflate itself. A matcher predicts the tokens, and
 * tokens.c corrects them; blocks.c and header.c do the same for all else in a stream. explain.c
 * makes a recipe, and rebuild.c follows one. */
#ifndef DSARC_DEFLATE_H
#define DSARC_DEFLATE_H

#include "matcher.h"
#include "stream.h"

enum { PARAMETER_BYTES = 3, STREAM_PER_RECIPE_BYTE = 64, MAX_PLAIN = 1 << 30 };

/* No stream may be longer. Zeros in the block corrections buy room for one that would be. */
static inline size_t longest_stream(size_t plain, size_t block_corrections) {
    return 1024 + 2 * plain + STREAM_PER_RECIPE_BYTE * block_corrections;
}

typedef struct {
    parameters how;
    int block_level; /* zlib's memory level, as far as it sets the size of a block */
    buffer blocks, tokens;
} recipe;

/* recipe.c. Writing returns the size, or OUTPUT_FULL. */
int read_recipe(buffer bytes, recipe *r);
int64_t write_recipe(const recipe *r, buffer out);

/* What explained the streams before. Neighbours tend to come from one encoder. */
typedef struct {
    parameters last;
    uint32_t streak;
} history;

typedef struct {
    buffer stream, plain;
    int zlib_header; /* its two bytes, big-endian, or 0: only a hint */
    buffer out;
} request;

static inline size_t most_matches(size_t plain) { return plain / MIN_MATCH + 1; }

/* Stored blocks are listed among the matches. Each takes at least six bytes. */
static inline size_t most_entries(const request *r) {
    return most_matches(r->plain.size) + r->stream.size / 6;
}

/* explain.c: returns the recipe's size, or OUTPUT_FULL. `notes` has three times the room of `out`.
 */
int64_t deflate_explain(const request *r, history *h, matcher *m, match *entries, uint8_t *notes);

/* rebuild.c: returns the stream's size. */
int64_t deflate_rebuild(const recipe *r, buffer plain, matcher *m, match *matches, buffer out);

#endif
