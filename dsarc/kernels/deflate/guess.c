/* Lists the parameters that are worth a trial. */
#include "guess.h"

enum { FILTERED_SHORTEST = 6, TOO_FAR = 4096, PNG_FILTERS = 5, FEEDS = 3, ENOUGH_MATCHES = 1000 };

/* The levels that each value of a zlib header's level field stands for; then those for no header.
 */
static const uint8_t LEVELS[5][10] = {
    {1}, {4, 5, 3, 2}, {6}, {9, 7, 8}, {6, 9, 1, 5, 4, 7, 8, 3, 2}};
static const uint8_t LIBDEFLATE_LEVELS[5][10] = {
    {1}, {5, 4, 3, 2}, {6, 7}, {9, 8}, {6, 9, 7, 5, 4, 2, 1}};

int is_possible(const evidence *e, const parameters *p) {
    if (p->shortest > e->shortest || p->window_bits < 9 || p->window_bits > 15)
        return 0;
    if (p->encoder == LITERALS || p->encoder == RUNS)
        return e->farthest <= (p->encoder == RUNS);
    if (p->encoder == ZLIB && p->level > 3 && e->farthest_of_three > TOO_FAR)
        return 0;
    return p->encoder > ZLIB_NG || e->farthest <= (1 << p->window_bits) - LOOKAHEAD;
}

static void add(const evidence *e, guesses *g, parameters p) {
    if (g->count < MAX_GUESSES && is_possible(e, &p))
        g->list[g->count++] = p;
}

static int guess_window(const evidence *e) {
    if (e->zlib_header) {
        const int stated = lesser((e->zlib_header >> 12) + 8, 15);
        /* libpng states less than it used if the image is small. */
        return e->plain.size > (size_t)1 << stated ? greater(stated, 9) : 15;
    }
    return e->matches < ENOUGH_MATCHES ? 15 : lesser(top_bit(e->farthest + LOOKAHEAD - 1) + 1, 15);
}

/* Whether the plain bytes could be PNG rows of this size, each led by its filter. */
static int has_rows(buffer plain, size_t row) {
    size_t at = 0;
    while (at < plain.size && plain.bytes[at] < PNG_FILTERS)
        at += row;
    return at == plain.size;
}

/* PNG writers feed their rows one at a time. The list ends with 0, for all at once. */
static void guess_feeds(buffer plain, uint32_t *feeds) {
    enum { MAX_ROW = 1 << 17 };
    const uint32_t size = (uint32_t)plain.size;
    int count = 0;
    for (uint32_t row = 2; count < FEEDS - 1 && row <= size / 2 && row < MAX_ROW; row++) {
        if (plain.bytes[row] < PNG_FILTERS && size % row == 0 && has_rows(plain, row))
            feeds[count++] = row;
    }
    feeds[count] = 0;
}

static void add_zlib(const evidence *e, guesses *g, parameters p) {
    p.encoder = p.level > 3 && e->farthest_of_three > TOO_FAR ? ZLIB_FAR : ZLIB;
    add(e, g, p);
    if (!e->memory_level) {
        p.memory_level = 9;
        add(e, g, p);
    } else if (e->memory_level == 9 && !e->zlib_header) {
        p.memory_level = 8; /* GNU gzip */
        add(e, g, p);
    }
}

static void add_zlib_ng(const evidence *e, guesses *g, parameters p, const uint32_t *feeds) {
    p.encoder = ZLIB_NG;
    p.shortest = p.level == 9 ? MIN_MATCH : 4;
    if (p.level > 6 && e->shortest >= FILTERED_SHORTEST) {
        parameters filtered = p;
        filtered.shortest = FILTERED_SHORTEST;
        add(e, g, filtered);
    }
    do {
        p.feed = p.level > 6 ? 0 : *feeds++;
        add(e, g, p);
    } while (p.feed);
}

void guess_parameters(const evidence *e, guesses *g) {
    const int group = e->zlib_header ? e->zlib_header >> 6 & 3 : 4, window = guess_window(e);
    const int memory = e->memory_level ? e->memory_level : 8, shortest = e->shortest;
    uint32_t feeds[FEEDS] = {0};
    if (e->zlib_header && shortest > MIN_MATCH)
        guess_feeds(e->plain, feeds);
    g->count = 0;
    add(e, g, (parameters){LITERALS, 1, 15, 8, MIN_MATCH, 0});
    add(e, g, (parameters){RUNS, 1, 15, 8, MIN_MATCH, 0});
    for (const uint8_t *level = LEVELS[group]; *level; level++) {
        const parameters p = {ZLIB, *level, window, memory, MIN_MATCH, 0};
        if (*level > 3)
            add_zlib(e, g, (parameters){ZLIB, *level, window, memory, FILTERED_SHORTEST, 0});
        if (shortest == MIN_MATCH || e->matches < ENOUGH_MATCHES)
            add_zlib(e, g, p);
        add_zlib_ng(e, g, p, feeds);
    }
    for (const uint8_t *level = LEVELS[group]; *level; level++) {
        if (*level == 1 || *level == 4 || *level == 6 || *level == 9) {
            add(e, g, (parameters){GO, *level, 15, 8, 4, 0});
            add(e, g, (parameters){WIDE, *level, 15, 8, shortest, 0});
        }
    }
    for (const uint8_t *level = LIBDEFLATE_LEVELS[group]; *level; level++)
        add(e, g, (parameters){LIBDEFLATE, *level, 15, 8, shortest, 0});
    add(e, g, (parameters){OPTIMISER, 9, 15, 8, shortest, 0});
    /* Some writers put any level in the header, and some streams have no short matches by chance.
     */
    for (int level = 6; level <= 9; level += 3) {
        if (group != 4 && LEVELS[group][0] != level)
            add_zlib(e, g, (parameters){ZLIB, level, window, memory, shortest, 0});
    }
    for (const uint8_t *level = LEVELS[group]; *level; level++) {
        if (shortest > MIN_MATCH && e->matches >= ENOUGH_MATCHES)
            add_zlib(e, g, (parameters){ZLIB, *level, window, memory, MIN_MATCH, 0});
    }
}
