/* Which encoders could have written a stream, judging by one pass over its matches. */
#ifndef DSARC_DEFLATE_GUESS_H
#define DSARC_DEFLATE_GUESS_H

#include "matcher.h"

enum { MAX_GUESSES = 96 };

typedef struct {
    buffer plain;
    int zlib_header;
    int memory_level; /* if the first block has the size that one gives it, and otherwise 0 */
    uint32_t matches;
    int shortest, farthest, farthest_of_three;
} evidence;

typedef struct {
    parameters list[MAX_GUESSES];
    int count;
} guesses;

static inline void note_match(evidence *e, const match *m) {
    e->matches++;
    e->shortest = lesser(e->shortest, m->length);
    e->farthest = greater(e->farthest, m->distance);
    e->farthest_of_three = greater(e->farthest_of_three, m->length == MIN_MATCH ? m->distance : 0);
}

int is_possible(const evidence *e, const parameters *p);

/* The likeliest come first. */
void guess_parameters(const evidence *e, guesses *g);

#endif
