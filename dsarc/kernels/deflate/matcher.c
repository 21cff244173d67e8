/* The encoders' settings, and the predictions of those that have every position in their chains. */
#include "matcher.h"

static const effort ZLIB_LEVELS[9] = {
    {4, 4, 8, 4},      {4, 5, 16, 8},        {4, 6, 32, 32},
    {4, 4, 16, 16},    {8, 16, 32, 32},      {8, 16, 128, 128},
    {8, 32, 128, 256}, {32, 128, 258, 1024}, {32, 258, 258, 4096}};
static const effort NG_LEVELS[4] = {{0, 0, 258, 1}, {0, 4, 8, 4}, {0, 6, 16, 6}, {0, 12, 32, 24}};
static const effort LIBDEFLATE_LEVELS[9] = {
    {0, 0, 32, 2},   {0, 0, 10, 6},      {0, 0, 14, 12},     {0, 0, 30, 16},    {0, 30, 30, 16},
    {0, 65, 65, 35}, {0, 130, 130, 100}, {0, 258, 258, 300}, {0, 258, 258, 600}};
static const effort EXHAUSTIVE = {0, 258, 258, UNLIMITED};

/* `share` is the part of the chain's budget that the search gets, as a shift. */
static inline token find(matcher *m, uint32_t at, int to_beat, int share) {
    const int budget = m->effort.chain == UNLIMITED ? UNLIMITED : m->effort.chain >> share;
    const token t =
        find_best(&m->finder, at, greater(to_beat, m->how.shortest - 1), m->effort.nice, budget);
    return t.length == m->far_length && t.distance > m->far_distance ? LITERAL : t;
}

static inline int is_worth_a_look_ahead(matcher *m) {
    m->best = m->ahead.distance ? m->ahead : find(m, m->at, 0, 0);
    m->ahead = LITERAL;
    return m->best.distance && m->best.length < m->effort.lazy;
}

/* zlib's way: a match gives way to a longer one at the next byte. */
static token predict_lazy(matcher *m) {
    if (is_worth_a_look_ahead(m)) {
        const int is_good = m->effort.good && m->best.length >= m->effort.good;
        m->ahead = find(m, m->at + 1, m->best.length, 2 * is_good);
    }
    m->outlook = m->ahead.distance > 0;
    return m->ahead.distance ? LITERAL : m->best;
}

static int gain(token later, token now) {
    return 4 * (later.length - now.length) + top_bit(now.distance) - top_bit(later.distance);
}

/* libdeflate's way: distances count too, and its highest levels look two bytes on. */
static token predict_weighed(matcher *m) {
    enum { NOTHING, WORSE, EQUAL, BETTER, FAR_BETTER, WORSE_LATER, BETTER_LATER, WAITING };
    if (m->ahead.distance && m->wait) {
        m->wait = 0;
        m->outlook = WAITING;
        return m->best = LITERAL;
    }
    if (!is_worth_a_look_ahead(m))
        return m->best;
    token later = find(m, m->at + 1, m->best.length - 1, 1);
    if (later.distance) {
        const int by = gain(later, m->best);
        m->outlook = by > 6 ? FAR_BETTER : by > 2 ? BETTER : by >= 0 ? EQUAL : WORSE;
    }
    if (m->outlook < BETTER && m->effort.lazy == MAX_MATCH) {
        later = find(m, m->at + 2, m->best.length - 1, 2);
        if (later.distance && gain(later, m->best) > 6)
            m->outlook = BETTER_LATER;
        else if (later.distance && m->outlook == NOTHING)
            m->outlook = WORSE_LATER;
    }
    if (m->outlook < BETTER || m->outlook == WORSE_LATER)
        return m->best;
    m->ahead = later;
    m->wait = m->outlook == BETTER_LATER;
    return LITERAL;
}

static token predict_run(matcher *m) {
    const uint8_t *here = m->plain.bytes + m->at;
    const int length = m->at ? common_length(here, here - 1, longest_possible(m->plain, m->at)) : 0;
    return m->best = length >= m->how.shortest ? (token){(uint16_t)length, 1} : LITERAL;
}

static token predict_literal(matcher *m) { return m->best = LITERAL; }

static int is_within(int value, int least, int most) { return least <= value && value <= most; }

/* Sets what differs from zlib's lazy levels. */
static void imitate(matcher *m, sight *s) {
    const int level = m->how.level;
    const sight whole_window = {.reach = WINDOW};
    switch (m->how.encoder) {
    case ZLIB:
        m->far_length = MIN_MATCH;
        /* fall through */
    case ZLIB_FAR:
        if (level <= 3)
            m->predict = predict_greedy;
        break;
    case ZLIB_NG:
        s->hash = (hashing){0};
        m->effort = level <= 4 ? NG_LEVELS[level - 1] : level == 9 ? EXHAUSTIVE : m->effort;
        m->predict = level <= 2 ? predict_greedy : level <= 6 ? predict_medium : predict_lazy;
        break;
    case GO:
        *s = whole_window;
        m->far_length = 4;
        m->effort.good = 0;
        m->effort.lazy *= level > 3;
        break;
    case LIBDEFLATE:
        *s = whole_window;
        m->far_length = MIN_MATCH;
        m->far_distance *= level > 4 ? 2 : 1;
        m->effort = LIBDEFLATE_LEVELS[level - 1];
        m->predict = predict_weighed;
        break;
    case WIDE:
        *s = (sight){.hash = s->hash, .reach = WINDOW};
        m->effort.lazy *= level > 3;
        break;
    case OPTIMISER:
        *s = whole_window;
        m->effort = EXHAUSTIVE;
        m->predict = predict_weighed;
        break;
    default:
        m->predict = m->how.encoder == RUNS ? predict_run : predict_literal;
    }
}

int matcher_start(matcher *m, buffer plain, const parameters *p) {
    if (!is_within(p->encoder, 0, ENCODERS - 1) || !is_within(p->level, 1, 9) ||
        !is_within(p->window_bits, 9, 15) || !is_within(p->memory_level, 1, 9) ||
        !is_within(p->shortest, MIN_MATCH, MAX_SHORTEST))
        return BAD_PARAMETERS;
    const int hash_bits = p->memory_level + 7;
    sight s = {{hash_bits, (hash_bits + 2) / 3}, (1 << p->window_bits) - LOOKAHEAD, 1};
    m->plain = plain;
    m->at = 0;
    m->how = *p;
    m->ahead = LITERAL;
    m->first_chain = chain_for(p->shortest);
    m->predict = predict_lazy;
    m->effort = ZLIB_LEVELS[p->level - 1];
    m->far_length = 0;
    m->far_distance = 4096;
    imitate(m, &s);
    finder_start(&m->finder, plain, s);
    if ((m->is_sparse = m->predict == predict_greedy || m->predict == predict_medium))
        sparse_start(m);
    return OK;
}

/* Passes over the bytes of a stored block. */
void matcher_skip(matcher *m, uint32_t bytes) {
    if (!bytes)
        return;
    m->ahead = LITERAL;
    if (m->is_sparse)
        sparse_skip(m, bytes);
    m->at += bytes;
}
