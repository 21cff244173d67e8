/* The predictions of encoders that leave positions out of their chains: zlib's levels 1 to 3, and
 * zlib-ng's 1 to 6. Their walks are short, so these are the very chains that they keep. */
#include "matcher.h"

enum { NG_KEY = 4, LONGEST_GROWN = 256, MEDIUM_LAZY_FACTOR = 16 };

static inline uint32_t window_size(const matcher *m) { return 1u << m->how.window_bits; }

void sparse_start(matcher *m) {
    sparse_chains *c = &m->sparse;
    memset(c->heads, 0, sizeof *c->heads * hash_count(m->finder.sight.hash));
    memset(c->earlier, 0, sizeof *c->earlier * lesser((int)m->plain.size + 1, WINDOW));
    c->fed = m->how.encoder == ZLIB_NG ? 0 : (uint32_t)m->plain.size;
    c->base = c->entered = c->settled = 0;
    c->looked_ahead = 0;
}

/* Returns the first candidate for `at`. */
static inline uint32_t enter(matcher *m, uint32_t at) {
    sparse_chains *c = &m->sparse;
    uint32_t *earlier = c->earlier + (at & (window_size(m) - 1));
    if (at < c->settled)
        return *earlier;
    uint32_t *head = c->heads + hash_of(m->finder.sight.hash, (uint32_t)load_padded(m->plain, at));
    const uint32_t first = *head;
    if (first != at)
        *earlier = first;
    *head = at;
    if (at >= c->entered)
        c->entered = at + 1;
    return first;
}

static inline void enter_all(matcher *m, uint32_t from, uint32_t end) {
    for (; from < end; from++)
        enter(m, from);
}

static inline token search(matcher *m, uint32_t at) {
    const uint8_t *plain = m->plain.bytes, *here = plain + at;
    const uint32_t reach = m->finder.sight.reach, mask = window_size(m) - 1;
    const uint32_t too_old = at > reach ? at - reach : 0;
    const int limit = longest_possible(m->plain, at), nice = lesser(m->effort.nice, limit);
    uint32_t from = enter(m, at);
    int to_beat = m->how.shortest - 1, budget = m->effort.chain;
    token best = LITERAL;
    if (to_beat >= limit || from < too_old || (!from && budget > 1))
        return best;
    while (from < at) {
        if (!memcmp(plain + from + to_beat - 1, here + to_beat - 1, 2)) {
            const int length = common_length(here, plain + from, limit);
            if (length > to_beat) {
                best = (token){(uint16_t)(to_beat = length), (uint16_t)(at - from)};
                if (length >= nice)
                    break;
            }
        }
        if (!--budget || (from = m->sparse.earlier[from & mask]) <= too_old)
            break;
    }
    return best;
}

/* zlib-ng forgets what it saw ahead whenever its buffer runs low, so how it was fed matters. */
static inline void refill(matcher *m) {
    sparse_chains *c = &m->sparse;
    const uint32_t size = (uint32_t)m->plain.size, window = window_size(m), feed = m->how.feed;
    if (c->fed >= m->at + LOOKAHEAD)
        return;
    c->looked_ahead = 0;
    while (m->at + LOOKAHEAD >= c->base + 2 * window)
        c->base += window;
    if (c->fed == size)
        return;
    const uint64_t wanted = feed ? ((uint64_t)m->at + LOOKAHEAD + feed - 1) / feed * feed : size;
    c->fed = lesser(wanted < size ? (int)wanted : (int)size, (int)(c->base + 2 * window));
    if (m->at)
        enter(m, m->at - 1);
}

token predict_greedy(matcher *m) {
    refill(m);
    return m->best = search(m, m->at);
}

/* Lets the match ahead grow backwards if that leaves at most a literal of `now`. Returns the
 * length that is left. */
static int give_way(matcher *m, token now) {
    const uint32_t at = m->at + now.length, from = at - m->ahead.distance;
    const int most = lesser(lesser(now.length, LONGEST_GROWN - m->ahead.length), (int)from - 1);
    int grown = 0;
    while (grown < most && m->plain.bytes[at - grown - 1] == m->plain.bytes[from - grown - 1])
        grown++;
    if (grown < now.length - 1)
        return now.length;
    m->ahead.length += grown;
    return now.length - grown;
}

token predict_medium(matcher *m) {
    sparse_chains *c = &m->sparse;
    for (;;) {
        refill(m);
        const token now = c->looked_ahead ? m->ahead : search(m, m->at);
        const uint32_t found_at = c->looked_ahead ? c->ahead_found_at : m->at;
        const uint32_t end = m->at + now.length;
        if (now.distance && end + NG_KEY < c->fed) {
            const int is_long = now.length > MEDIUM_LAZY_FACTOR * m->effort.lazy;
            enter_all(m, is_long ? end - 1 : found_at + 1, end);
        }
        m->best = now;
        c->looked_ahead = m->how.level >= 5 && m->at + LOOKAHEAD < c->fed &&
                          end + LOOKAHEAD < c->base + 2 * window_size(m);
        if (!c->looked_ahead)
            return now;
        m->ahead = search(m, c->ahead_found_at = end);
        const int left = now.distance && m->ahead.distance ? give_way(m, now) : now.length;
        if (left)
            return left == now.length ? now : LITERAL;
    }
}

/* Enters what has not been, and keeps what has been from being entered again. */
void sparse_skip(matcher *m, uint32_t bytes) {
    sparse_chains *c = &m->sparse;
    c->looked_ahead = 0;
    c->settled = c->entered;
    enter_all(m, m->at, m->at + bytes);
}

void sparse_accept(matcher *m, int length, int predicted) {
    const uint32_t end = m->at + length;
    if (m->predict == predict_medium) {
        if (!predicted)
            sparse_skip(m, length);
    } else if (length <= m->effort.lazy) {
        enter_all(m, m->at + 1, end);
    } else if (m->how.encoder == ZLIB_NG && m->how.level == 2) {
        enter(m, end - 1);
    }
}
