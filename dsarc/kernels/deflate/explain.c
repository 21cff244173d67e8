/* Makes a stream's recipe: reads it once, then lets the likely matchers race along its tokens. */
#include "corrections.h"
#include "deflate.h"
#include "guess.h"

/* A trial stops when its corrections pass an allowance, plus a byte for so many matches. */
enum {
    LEAST_ALLOWANCE = 64,
    MOST_ALLOWANCE = 512,
    STREAM_PER_ALLOWANCE = 256,
    MATCHES_PER_BYTE = 256
};
/* Corrections that are so small a part of their stream end the race. */
enum { NEGLIGIBLE_SHARE = 2048 };
/* After so many wins in a row, a matcher has rivals only now and then. */
enum { TRUSTED_STREAK = 4, RACE_INTERVAL = 16 };

typedef struct {
    const request *request;
    matcher *matcher;
    match *entries; /* matches and stored blocks, then an empty one at the end */
    size_t count;
    evidence evidence;
    uint8_t *spare; /* where the next trial writes */
} analysis;

typedef struct {
    parameters how;
    size_t progress; /* in entries */
    buffer corrections;
} trial;

static int memory_level_of(const block *b) {
    for (int level = 1; level <= 9; level++) {
        if (b->tokens == tokens_per_block(level))
            return level;
    }
    return 0;
}

static void note_block(analysis *a, const block *b) {
    for (uint32_t i = 0; i < b->match_count; i++)
        note_match(&a->evidence, b->matches + i);
    a->count += b->match_count;
    if (b->type == STORED && b->end > b->start)
        a->entries[a->count++] = (match){b->start, 0, (uint16_t)(b->end - b->start), 0};
    if (!a->evidence.memory_level)
        a->evidence.memory_level = memory_level_of(b);
}

/* Lists the entries, and makes the block corrections, which do not depend on the matcher. */
static int read_stream(analysis *a, recipe *made) {
    const request *r = a->request;
    bit_reader reader = {r->stream, 0};
    block_coder blocks;
    block b = {0};
    for (int first = 1, status; !b.final; first = 0) {
        b.start = b.end;
        b.matches = a->entries + a->count;
        if ((status = read_block(&reader, r->plain, &b)))
            return status;
        if (b.final && b.end != r->plain.size)
            return STREAM_CUT;
        note_block(a, &b);
        if (first) {
            made->block_level = a->evidence.memory_level ? a->evidence.memory_level : 9;
            start_blocks(&blocks, made->blocks, 0, r->plain, made->block_level);
        }
        extent ignored;
        if ((status = code_extent(&blocks, &b, &ignored)) || (status = code_form(&blocks, &b)))
            return status;
    }
    a->entries[a->count++] = (match){.at = b.end};
    code_padding(&blocks, read_bits(&reader, -reader.at & 7));
    if (reader.at != 8 * r->stream.size)
        return STREAM_UNFINISHED;

    const size_t room = made->blocks.size;
    size_t size = finish_coder(&blocks.coder);
    for (; size < room && longest_stream(r->plain.size, size) < r->stream.size; size++)
        made->blocks.bytes[size] = 0;
    made->blocks.size = size;
    return size < room ? OK : OUTPUT_FULL;
}

static int is_finished(const analysis *a, const trial *t) { return t->progress == a->count; }

/* `pace` is 1 if the allowance grows on the way, and otherwise 0. */
static trial run_trial(analysis *a, const parameters *p, size_t allowance, int pace) {
    const size_t room = a->request->out.size;
    trial t = {*p, 0, {a->spare, 0}};
    token_coder tokens;
    if (matcher_start(a->matcher, a->request->plain, p))
        return t;
    start_tokens(&tokens, (buffer){a->spare, room}, 0);
    for (; t.progress < a->count; t.progress++) {
        encode_tokens(&tokens, a->matcher, a->entries + t.progress);
        if (tokens.coder.bits.at > allowance + pace * t.progress / MATCHES_PER_BYTE)
            return t;
    }
    t.corrections.size = finish_coder(&tokens.coder);
    if (tokens.started && !t.corrections.size) /* none at all would mean that all is predicted */
        a->spare[t.corrections.size++] = 0;
    return t;
}

/* Keeps the better of the two. Returns whether that is good enough to end the race. */
static int challenge(analysis *a, trial *best, const parameters *p) {
    const size_t size = a->request->stream.size;
    const int finished = is_finished(a, best);
    const size_t allowance =
        finished
            ? best->corrections.size
            : (size_t)lesser(LEAST_ALLOWANCE + (int)(size / STREAM_PER_ALLOWANCE), MOST_ALLOWANCE);
    const trial t = run_trial(a, p, allowance, !finished);
    if (t.progress > best->progress ||
        (is_finished(a, &t) && t.corrections.size < best->corrections.size)) {
        a->spare = best->corrections.bytes;
        *best = t;
    }
    return is_finished(a, best) && best->corrections.size <= size / NEGLIGIBLE_SHARE;
}

static int is_same(const parameters *a, const parameters *b) { return !memcmp(a, b, sizeof *a); }

/* The last winner goes first. For a large stream it must also be among the guesses. */
static void race(analysis *a, const history *h, trial *best) {
    enum { TELLING_SIZE = 1 << 13 };
    const int follows =
        h->streak && a->request->stream.size < TELLING_SIZE && is_possible(&a->evidence, &h->last);
    if (follows && challenge(a, best, &h->last))
        return;
    if (follows && h->streak >= TRUSTED_STREAK && h->streak % RACE_INTERVAL && is_finished(a, best))
        return;
    guesses g;
    guess_parameters(&a->evidence, &g);
    for (const parameters *p = g.list; p < g.list + g.count; p++) {
        if (is_same(p, &h->last) && !follows && challenge(a, best, p))
            return;
    }
    for (const parameters *p = g.list; p < g.list + g.count; p++) {
        if (!is_same(p, &h->last) && challenge(a, best, p))
            return;
    }
}

int64_t deflate_explain(const request *r, history *h, matcher *m, match *entries, uint8_t *notes) {
    const size_t room = r->out.size;
    analysis a = {r,           m, entries, 0, {r->plain, r->zlib_header, .shortest = MAX_SHORTEST},
                  notes + room};
    recipe made = {.blocks = {notes, room}};
    const int status = read_stream(&a, &made);
    if (status)
        return status;
    trial best = {{OPTIMISER, 9, 15, 8, MIN_MATCH, 0}, 0, {notes + 2 * room, 0}};
    race(&a, h, &best);
    if (!is_finished(&a, &best))
        best = run_trial(&a, &best.how, room, 0);
    if (!is_finished(&a, &best))
        return OUTPUT_FULL;
    *h = (history){best.how, is_same(&best.how, &h->last) ? h->streak + 1 : 1};
    made.how = best.how;
    made.tokens = best.corrections;
    return write_recipe(&made, r->out);
}
