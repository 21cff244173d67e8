/* Codes each token against what the matcher predicted. */
#include "corrections.h"

/* A chance of 15 in 16, as if two bits had been seen. */
#define LIKELY_CHANCE 0xf0000002u

static void start_models(token_coder *t) {
    start_chances(&t->agrees, sizeof t->agrees, LIKELY_CHANCE);
    start_chances(&t->differs, sizeof t->differs, EVEN_CHANCE);
    t->last = LITERAL;
    t->last_distance = 0;
}

void start_tokens(token_coder *t, buffer bytes, int decoding) {
    t->coder = start_coder(bytes, decoding);
    t->started = 0;
    t->right = decoding ? UINT32_MAX : 0;
    if (decoding && bytes.size) {
        start_models(t);
        t->right = code_number(&t->coder, &t->differs.first, 0);
    }
}

static inline int length_class(int length) {
    return length <= 8           ? greater(length - 2, 0)
           : length == MAX_MATCH ? 11
                                 : lesser(top_bit(length) + 4, 10);
}

static inline int distance_class(int distance) {
    return (distance > 256) + (distance > 4096) + (distance > 8192);
}

static inline int is_same(token a, token b) {
    return a.length == b.length && a.distance == b.distance;
}

static int code_length(token_coder *t, const matcher *m, int length) {
    coder *c = &t->coder;
    const int best = greater(m->best.length, MIN_MATCH - 1), class = length_class(best);
    if (class && code_flag(c, &t->agrees.length[class][m->outlook], length == best))
        return best;
    const int shorter = best > MIN_MATCH && code_flag(c, t->differs.shorter + class, length < best);
    const int change = 1 + lesser(code_number(c, &t->differs.change[class][shorter],
                                              (shorter ? best - length : length - best) - 1),
                                  MAX_MATCH);
    return shorter ? best - change : best + change;
}

/* Offers the places that really match, nearest first. Returns 0 for a distance that does not. */
static int code_distance(token_coder *t, matcher *m, int length, int distance) {
    coder *c = &t->coder;
    const token best = m->best;
    if (length == best.length && code_flag(c, &t->agrees.distance, distance == best.distance))
        return best.distance;
    const int relation = (length >= best.length) + (length > best.length);
    token offer = LITERAL;
    for (int rank = 0; rank < RANKS; rank++) {
        if (!(offer = find_next(&m->finder, m->at, length, offer.distance)).distance)
            break;
        chance *context = &t->differs.rank[relation][lesser(rank, 3)][offer.length == length]
                                          [offer.distance == t->last_distance];
        if (!(length == best.length && offer.distance == best.distance) &&
            code_flag(c, context, offer.distance == distance))
            return offer.distance;
    }
    distance = 1 + lesser(code_number(c, &t->differs.distance, distance - 1), WINDOW);
    const uint8_t *here = m->plain.bytes + m->at;
    return distance <= lesser((int)m->at, WINDOW) && !memcmp(here, here - distance, length)
               ? distance
               : 0;
}

static inline int code_token(token_coder *t, matcher *m, token predicted, token *actual) {
    chance *context = &t->agrees.kind[length_class(m->best.length)][m->outlook]
                                     [distance_class(m->best.distance)][t->last.distance > 0];
    const int agrees = code_flag(&t->coder, context, !actual->distance == !predicted.distance);
    if (agrees == !predicted.distance) {
        t->last = *actual = LITERAL;
        return OK;
    }
    const int length = code_length(t, m, actual->length);
    if (length < MIN_MATCH || length > longest_possible(m->plain, m->at))
        return BAD_CORRECTION;
    t->last_distance = code_distance(t, m, length, actual->distance);
    t->last = *actual = (token){(uint16_t)length, (uint16_t)t->last_distance};
    return actual->distance ? OK : BAD_CORRECTION;
}

static inline void encode_token(token_coder *t, matcher *m, token actual) {
    const token predicted = matcher_predict(m);
    const int right = is_same(predicted, actual);
    if (!right && !t->started) {
        t->started = 1;
        start_models(t);
        code_number(&t->coder, &t->differs.first, (int)t->right);
    }
    if (t->started)
        code_token(t, m, predicted, &actual);
    else
        t->right++;
    matcher_accept(m, actual, right);
}

void encode_tokens(token_coder *t, matcher *m, const match *entry) {
    while (m->at < entry->at) {
        if (!t->started)
            t->right += matcher_accept_literals(m, entry->at - m->at);
        if (m->at < entry->at)
            encode_token(t, m, LITERAL);
    }
    if (entry->distance)
        encode_token(t, m, (token){entry->length, entry->distance});
    else
        matcher_skip(m, entry->length);
}

static inline uint32_t least(uint32_t a, uint32_t b) { return a < b ? a : b; }

int decode_tokens(token_coder *t, matcher *m, block *b, uint32_t most, uint32_t end) {
    uint32_t left = most;
    while (left && m->at < end) {
        const uint32_t literals =
            matcher_accept_literals(m, least(least(left, t->right), end - m->at));
        t->right -= literals;
        if (!(left -= literals) || m->at == end)
            break;
        const token predicted = matcher_predict(m);
        token actual = predicted;
        if (t->right)
            t->right--;
        else if (code_token(t, m, predicted, &actual))
            return BAD_CORRECTION;
        if (actual.distance)
            b->matches[b->match_count++] = (match){m->at, 0, actual.length, actual.distance};
        matcher_accept(m, actual, is_same(predicted, actual));
        left--;
    }
    b->tokens = most - left;
    b->end = m->at;
    return OK;
}
