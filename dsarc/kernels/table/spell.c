/* Codes the text of words, byte by byte. Each word ends with a zero and a flag.
 *
 * Four guides each expect a byte: two hints from the word's row, the word before, and the last
 * place where the same few bytes came. Where the best guide has long been right, one decision
 * stands in for the byte's eight. */
#include "series.h"

#include "../mixing.h"

enum { ABOVE = SPELL_HINTS, MATCH, GUIDES, NO_BYTE = 256 };
enum { MATCH_BYTES = 5, LONGEST_RUN = 15, SEARCHED = 96, TRUST_BITS = 16, FLAG_CONTEXTS = 4 };
enum {
    LEAST_RATE = 16,
    EXTRA_RATE = 48,
    TRUSTED = 24,
    FULL_TRUST = 255,
    HABIT = 1 << 25,
    DISTRUST = 12
};

typedef struct {
    const uint8_t *text;
    size_t at, size; /* a zero follows the text, in thought */
    int run;         /* bytes that it has had right */
} guide;

typedef struct {
    mixer m;
    uint64_t columns;
    weight_set by_guides[8 << GUIDES], by_shape[256], by_best[GUIDES], by_known[1 << FLAG_CONTEXTS];
    uint8_t trust[1 << TRUST_BITS];
    chance ends, certainties[GUIDES],
        habits[16][128][16]; /* by column, shape and the first bits of a byte */
} state;

_Static_assert(sizeof(state) + 2 * LINE_BYTES <= SPELL_STATE_BYTES, "the state fits");

typedef struct {
    uint64_t column, topic, last; /* `last` holds the last eight bytes */
    uint64_t prefix, word, word_before, shape;
    size_t start;
    guide guides[GUIDES];
    int expected[GUIDES], best;
} place;

INLINE int expect(const guide *g) {
    return g->at < g->size ? g->text[g->at] : g->text && g->at == g->size ? 0 : NO_BYTE;
}

/* A guide that erred goes to where its text best ends as the word does, or else goes on. */
static void realign(guide *g, const uint8_t *word, size_t length, int is_hint) {
    size_t best = 0, found = is_hint && g->at == 0 ? 0 : g->at + 1;
    const size_t from = g->at > SEARCHED / 2 ? g->at - SEARCHED / 2 : 0;
    for (size_t end = from + 1; end <= g->size && end <= from + SEARCHED; end++) {
        size_t same = 0;
        if (g->text[end - 1] != word[length - 1])
            continue;
        while (same < end && same < length && same < 8 &&
               g->text[end - 1 - same] == word[length - 1 - same])
            same++;
        if (same > best && (same > 1 || g->at > g->size))
            best = same, found = end;
    }
    g->at = found, g->run = 0;
}

INLINE int byte_class(int c) {
    return c >= 128 || (c >= 'a' && c <= 'z') ? 'a'
           : c >= 'A' && c <= 'Z'             ? 'A'
           : c >= '0' && c <= '9'             ? '0'
                                              : c;
}

INLINE void pass(place *p, const spelling *s, uint32_t *places, int byte) {
    const int class = byte_class(byte);
    p->last = p->last << 8 | (uint64_t)byte;
    p->prefix = mix_hash(p->prefix, byte);
    p->shape = class == 'a' && (p->shape & 255) == 'a' ? p->shape : p->shape << 8 | (uint64_t)class;
    if ((class | 32) == 'a' || class == '0')
        p->word = mix_hash(p->word, class == 'A' ? byte | 32 : byte);
    else if (p->word)
        p->word_before = p->word, p->word = 0;
    for (int k = 0; k < GUIDES; k++) {
        guide *g = p->guides + k;
        if (p->expected[k] == byte)
            g->at++, g->run += g->run < LONGEST_RUN;
        else if (k == MATCH)
            g->at++, g->run = 0;
        else if (g->text && byte)
            realign(g, s->text + p->start, s->at - p->start, k < ABOVE);
    }
    guide *g = p->guides + MATCH;
    uint32_t *seen =
        places + (mix_hash(0, p->last << (64 - 8 * MATCH_BYTES)) >> (63 - s->line_bits));
    if (g->run < LONGEST_RUN && *seen && *seen < s->at && *seen != g->at) {
        int same = 0;
        while (same < LONGEST_RUN && (uint32_t)same < *seen &&
               s->text[*seen - 1 - same] == s->text[s->at - 1 - same])
            same++;
        if (same > g->run)
            *g = (guide){s->text, *seen, 0, same};
    }
    g->size = g->text ? s->at : 0;
    *seen = (uint32_t)s->at;
}

INLINE uint64_t guide_key(const place *p, int k) {
    return (uint64_t)(p->expected[k] << 3 | bit_length(p->guides[k].run));
}

INLINE uint64_t last_bytes(const place *p, int count) { return p->last << (64 - 8 * count); }

INLINE int code_flag(state *st, const place *p, int hit, int decoding) {
    mixer *m = &st->m;
    const uint64_t guides = guide_key(p, 0) << 36 | guide_key(p, 1) << 24 |
                            guide_key(p, ABOVE) << 12 | guide_key(p, MATCH);
    const uint64_t keys[FLAG_CONTEXTS] = {guides, p->prefix, last_bytes(p, 3), p->shape << 16};
    uint64_t hashes[FLAG_CONTEXTS];
    for (int k = 0; k < FLAG_CONTEXTS; k++)
        hashes[k] = mix_hash(p->column + k, keys[k]);
    opinion o;
    use_contexts(m, FLAG_CONTEXTS);
    select_lines(m, hashes, 256 + p->expected[p->best]);
    consult(m, 1, &o);
    o.inputs[OWN_INPUTS] = (eight){256};
    return code_mixed(m, 1, &o, st->by_best[p->best], st->by_known[o.known], hit, decoding);
}

/* In the order of their worth, since a spelling may use only the first few. */
INLINE void hash_contexts(const place *p, int count, uint64_t *hashes) {
    const uint64_t keys[SPELL_CONTEXTS] = {
        last_bytes(p, 1) + p->column,
        last_bytes(p, 3),
        p->word ? p->word : last_bytes(p, 2) + 1,
        last_bytes(p, 2),
        p->prefix + p->topic,
        last_bytes(p, 5),
        mix_hash(p->word_before, p->word) + (p->last & 255),
        mix_hash(p->column, p->shape << 40) + guide_key(p, p->best) * GUIDES + p->best,
    };
    for (int k = 0; k < count; k++)
        hashes[k] = mix_hash(mix_hash(0, k), keys[k]);
}

/* A guide has a say, by its run, for as long as the byte's bits are those that it expects. */
INLINE int code_byte(state *st, const place *p, int contexts, int missed, int byte, int decoding) {
    uint64_t hashes[SPELL_CONTEXTS];
    eight expected = {0}, says = {256};
    int node = 1, slot = 1;
    use_contexts(&st->m, contexts);
    hash_contexts(p, contexts, hashes);
    for (int k = 0; k < GUIDES; k++) {
        expected[1 + k] = p->expected[k] ^ 256;
        says[1 + k] = p->expected[k] == missed ? 0 : 128 + 48 * p->guides[k].run;
    }
    expected[1 + GUIDES] = missed ^ 256, says[1 + GUIDES] = 256;
    chance *habits = st->habits[p->column & 15][p->shape & 127];
    for (int shift = 7, key = 1; shift >= 0; shift--) {
        if (shift == 3)
            key = node, slot = 1;
        if (shift > 3 && (habits[node] < HABIT || habits[node] > UINT32_MAX - HABIT)) {
            const int bit = code_bit(&st->m.coder, habits + node, byte >> shift & 1, decoding);
            node = 2 * node + bit, slot = 2 * slot + bit;
            continue;
        }
        if (key)
            select_lines(&st->m, hashes, key), key = 0;
        opinion o;
        consult(&st->m, slot, &o);
        const eight against = (expected >> shift & 1) - 1, stands = expected >> (shift + 1) == node;
        o.inputs[OWN_INPUTS] = (((says ^ against) - against) & stands) | (eight){256};
        const unsigned votes = lanes_set(&stands) >> 1 & 15;
        const int bit = code_mixed(
            &st->m, slot, &o, st->by_guides[votes << 3 | (o.known >> 1 & 3) | (o.known >> 3 & 4)],
            st->by_shape[shift < 4 ? p->shape & 127 : 128 + (p->shape & 127)], byte >> shift & 1,
            decoding);
        if (shift > 3)
            teach_chance(habits + node, bit);
        node = 2 * node + bit, slot = 2 * slot + bit;
    }
    return node & 255;
}

INLINE int code_next(state *st, place *p, int contexts, int byte, int decoding) {
    p->best = MATCH;
    for (int k = GUIDES; k--;) {
        p->expected[k] = expect(p->guides + k);
        if (p->expected[k] != NO_BYTE &&
            (p->guides[k].run >= p->guides[p->best].run || p->expected[p->best] == NO_BYTE))
            p->best = k;
    }
    const int expected = p->expected[p->best];
    uint8_t *trust =
        st->trust +
        (mix_hash(p->column, (guide_key(p, p->best) * GUIDES + p->best) << 8 | (p->shape & 255)) >>
         (64 - TRUST_BITS));
    const int trusted = expected != NO_BYTE && *trust >= TRUSTED;
    const int hit =
        trusted && *trust == FULL_TRUST
            ? code_bit(&st->m.coder, st->certainties + p->best, byte == expected, decoding)
            : trusted && code_flag(st, p, byte == expected, decoding);
    byte =
        hit ? expected : code_byte(st, p, contexts, trusted ? expected : NO_BYTE, byte, decoding);
    *trust = byte == expected    ? *trust + (*trust < FULL_TRUST)
             : *trust > DISTRUST ? *trust - DISTRUST
                                 : 0;
    return byte;
}

static void start(state *st, const spelling *s) {
    for (int row = STEADY_INPUTS; row <= MIXED_INPUTS; row++) {
        for (int k = 0; k < GUIDES; k++)
            st->by_best[k][row] += 24576, st->certainties[k] = EVEN_CHANCE;
        for (int k = 0; k < 256; k++)
            st->by_shape[k][row] += 110592 / (s->contexts + 1);
    }
    for (int k = 0; k < 256; k++)
        st->by_shape[k][OWN_INPUTS] = (eight){0, 32768, 32768, 16384, 32768};
    st->ends = EVEN_CHANCE;
    for (size_t i = 0; i < sizeof st->habits / sizeof(chance); i++)
        ((chance *)st->habits)[i] = EVEN_CHANCE;
}

INLINE void start_word(place *p, const spelling *s, size_t i) {
    const size_t above = p->start;
    p->start = s->at;
    p->prefix = p->column, p->word = p->word_before = p->shape = p->last = 0;
    p->topic = mix_hash(p->column, s->topics ? s->topics[i] : 0);
    p->guides[ABOVE] = i ? (guide){s->text + above, 0, s->at - above - 1, 0} : (guide){0};
    for (int k = 0; k < SPELL_HINTS; k++) {
        const strings *h = s->hints + k;
        p->guides[k] = h->count
                           ? (guide){h->text + h->edges[i], 0, h->edges[i + 1] - h->edges[i], 0}
                           : (guide){0};
    }
}

INLINE int spell(spelling *s, state *st, bit_coder *coder, int decoding) {
    if (!st->columns++)
        start(st, s);
    uint32_t *places = (uint32_t *)(st + 1);
    lend_lines(&st->m, places + ((size_t)2 << s->line_bits), s->line_bits);
    st->m.coder = *coder;
    place p = {.column = mix_hash(1, st->columns) << 4 | (st->columns & 15)};
    for (size_t i = 0; i < s->count; i++) {
        start_word(&p, s, i);
        const size_t end = decoding ? 0 : s->at + s->edges[i + 1] - s->edges[i];
        for (int ended = 0; !ended;) {
            if (s->at == s->size)
                return OUTPUT_FULL;
            st->m.rate = LEAST_RATE + EXTRA_RATE * 4096 / (int)(4096 + s->at);
            const int byte =
                code_next(st, &p, s->contexts, decoding ? 0 : s->text[s->at], decoding);
            ended = !byte && code_bit(&st->m.coder, &st->ends, s->at == end, decoding);
            s->text[s->at++] = (uint8_t)byte;
            pass(&p, s, places, byte);
        }
        if (decoding)
            s->edges[i + 1] = s->edges[i] + (uint32_t)(s->at - p.start - 1);
    }
    *coder = st->m.coder;
    return OK;
}

int IN_VARIANT(spell_encode)(spelling *s, void *memory, bit_coder *coder) {
    return spell(s, memory, coder, 0);
}

int IN_VARIANT(spell_decode)(spelling *s, void *memory, bit_coder *coder) {
    return spell(s, memory, coder, 1);
}
