/* Chooses the matches that zlib chooses, without searching as zlib does.
 *
 * zlib walks one chain of positions that share a three-byte hash, and gives up after `max_chain`.
 * Here chains on four and six bytes pass over candidates too short to win. A position's *rank* in
 * its zlib chain tells whether zlib would have got that far. */
#include "deflate.h"

enum { LOOKAHEAD = MAX_MATCH + MIN_MATCH + 1, TOO_FAR = 4096, FILTERED_TOO_SHORT = 5 };
enum { LINK_AHEAD = 256 }; /* within what the ring of links has to spare */

/* good, lazy and nice lengths and the longest chain, for levels 1 to 9. */
static const int LEVELS[9][4] = {{4, 4, 8, 4},      {4, 5, 16, 8},        {4, 6, 32, 32},
                                 {4, 4, 16, 16},    {8, 16, 32, 32},      {8, 16, 128, 128},
                                 {8, 32, 128, 256}, {32, 128, 258, 1024}, {32, 258, 258, 4096}};

int matcher_start(matcher *m, const uint8_t *plain, size_t size, const parameters *p) {
    if (p->level < 1 || p->level > 9 || p->strategy < DEFAULT || p->strategy > FIXED_ONLY ||
        p->memory_level < 1 || p->memory_level > 9 || p->window_bits < 9 || p->window_bits > 15 ||
        size > INT32_MAX)
        return BAD_PARAMETERS;
    const int *level = LEVELS[p->level - 1], hash_bits = p->memory_level + 7;
    const int long_bits = size < 1 << 13 ? top_bit((uint32_t)size | 1) + 3 : 16;
    m->plain = plain;
    m->size = (uint32_t)size;
    m->at = m->linked = m->ranked = 0;
    m->strategy = p->strategy;
    m->lazy = p->level > 3;
    m->good_length = level[0];
    m->lazy_length = level[1];
    m->nice_length = level[2];
    m->max_chain = level[3];
    m->max_distance = (1 << p->window_bits) - LOOKAHEAD;
    m->hash_shift = (hash_bits + 2) / 3;
    m->hash_mask = (1 << hash_bits) - 1;
    m->long_hash_shift = 64 - long_bits;
    m->ahead = LITERAL;
    m->first_chain = m->lazy && m->strategy == FILTERED ? CHAINS - 1 : 0;
    for (int chain = m->first_chain; chain < CHAINS; chain++)
        memset(m->heads[chain], 0, sizeof(uint32_t) << long_bits);
    return OK;
}

static void link_chain(matcher *m, int chain, uint32_t end) {
    const int bytes = chain == 0 ? 3 : 2 + 2 * chain, shift = m->long_hash_shift;
    const uint64_t multiplier = 0x9e3779b97f4a7c15u << (64 - 8 * bytes); /* drops the other bytes */
    const uint8_t *plain = m->plain;
    uint32_t *heads = m->heads[chain];
    uint16_t *links = m->links[chain];
    for (uint32_t at = m->linked, size = m->size; at < end; at++) {
        uint32_t *head = heads + (load_padded(plain, size, at) * multiplier >> shift);
        /* An empty chain leads to position 0, which zlib never matches. */
        uint32_t back = (at - *head) | -(uint32_t)(*head == 0);
        links[at % WINDOW] = (uint16_t)(back < WINDOW ? back : WINDOW);
        *head = at;
    }
}

static void link_before(matcher *m, uint32_t end) {
    for (int chain = m->first_chain; chain < CHAINS; chain++)
        link_chain(m, chain, end);
    m->linked = end;
}

/* Ranks are worked out only once a match is so far back that they could matter. */
static void rank_linked(matcher *m) {
    const uint8_t *plain = m->plain;
    const uint32_t size = m->size, end = m->linked, shift = m->hash_shift, mask = m->hash_mask;
    if (m->ranked == 0)
        memset(m->counts, 0, sizeof *m->counts * (mask + 1));
    for (uint32_t at = m->ranked; at < end; at++) {
        uint32_t word = (uint32_t)load_padded(plain, size, at);
        uint32_t hash = ((word & 255) << shift ^ (word >> 8 & 255)) << shift ^ (word >> 16 & 255);
        m->ranks[at % WINDOW] = ++m->counts[hash & mask];
    }
    m->ranked = end;
}

/* Whether zlib's walk from `at` reaches `from`, which begins with the same three bytes. */
static inline int is_reached(matcher *m, uint32_t at, uint32_t from, int budget) {
    int distance = (int)(at - from);
    if (distance <= budget && distance < m->max_distance)
        return 1;
    if (m->ranked <= at)
        rank_linked(m);
    int rank = (uint16_t)(m->ranks[at % WINDOW] - m->ranks[from % WINDOW]);
    return rank <= (distance == m->max_distance ? 1 : budget);
}

static inline int common_length(const uint8_t *a, const uint8_t *b, int limit) {
    int length = 0;
    for (uint64_t x, y; length + 8 <= limit; length += 8) {
        memcpy(&x, a + length, 8);
        memcpy(&y, b + length, 8);
        if (x != y)
            return length + __builtin_ctzll(x ^ y) / 8;
    }
    while (length < limit && a[length] == b[length])
        length++;
    return length;
}

static inline int longest_possible(const matcher *m, uint32_t at) {
    return m->size - at < MAX_MATCH ? (int)(m->size - at) : MAX_MATCH;
}

/* The chain that holds every match longer than `length`. */
static inline int chain_for(int length) { return (length >= 3) + (length >= 5); }

/* The match at `at` that zlib finds when it must beat `length`, or a literal. */
static inline token find(matcher *m, uint32_t at, int length) {
    const int budget = length >= m->good_length ? m->max_chain / 4 : m->max_chain;
    const int limit = longest_possible(m, at),
              nice = m->nice_length < limit ? m->nice_length : limit;
    if (m->first_chain && length < FILTERED_TOO_SHORT)
        length = FILTERED_TOO_SHORT;
    token best = LITERAL;
    if (length >= limit)
        return best;
    if (at >= m->linked)
        link_before(m, !m->lazy ? at + 1 : m->size - at > LINK_AHEAD ? at + LINK_AHEAD : m->size);
    const uint8_t *here = m->plain + at;
    const int64_t oldest = at > (uint32_t)m->max_distance ? at - m->max_distance : 1;
    int chain = chain_for(length), steps = 0;
    for (int64_t from = at; (from -= m->links[chain][(uint32_t)from % WINDOW]) >= oldest;) {
        const uint8_t *there = m->plain + from;
        if (++steps <= budget && (chain ? memcmp(there + length - 3, here + length - 3, 4)
                                        : memcmp(there + 1, here + 1, 2)))
            continue;
        int found = common_length(here, there, limit);
        if (found < MIN_MATCH)
            continue;
        if (!is_reached(m, at, (uint32_t)from, budget))
            break;
        if (found <= length)
            continue;
        best = (token){(uint16_t)(length = found), (uint16_t)(at - from)};
        if (length >= nice)
            break;
        if (chain != chain_for(length)) {
            chain = chain_for(length);
            from = at;
        }
    }
    return m->lazy && best.length == MIN_MATCH && best.distance > TOO_FAR ? LITERAL : best;
}

static token find_run(const matcher *m) {
    const uint8_t *here = m->plain + m->at;
    int length = m->at ? common_length(here, here - 1, longest_possible(m, m->at)) : 0;
    return length >= MIN_MATCH ? (token){(uint16_t)length, 1} : LITERAL;
}

token matcher_search(matcher *m) {
    if (m->strategy == HUFFMAN_ONLY || m->strategy == RUNS)
        return m->strategy == RUNS ? find_run(m) : LITERAL;
    token now = m->ahead.length > 1 ? m->ahead : find(m, m->at, MIN_MATCH - 1);
    m->ahead = LITERAL;
    if (m->lazy && now.length > 1 && now.length < m->lazy_length)
        m->ahead = find(m, m->at + 1, now.length);
    return m->ahead.length > 1 ? LITERAL : now;
}

/* The fast levels leave the inside of a long match out of their chains. */
void matcher_leave_out(matcher *m, uint32_t length) {
    if (m->strategy == HUFFMAN_ONLY || m->strategy == RUNS)
        return;
    link_before(m, m->at + 1);
    rank_linked(m);
    m->linked = m->ranked = m->at + length;
}
