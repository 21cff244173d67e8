/* Codes a series. Each value is found by halving a range, under contexts and curves.
 *
 * A context has learnt which way each halving went before. A curve has learnt how far values lie
 * from a centre, and gives the odds of the two halves. */
#include "series.h"

#include "../mixing.h"

enum { GUESS_SLOT = 1, FRESH_SLOT = 2, DECISIONS = 3 };
enum { SCALES = 64, INCREMENT = 64, FULL = 1 << 17, INHERITED = 1 << 10, FRACTION_BITS = 32 };
enum { LEAST_RATE = 16, EXTRA_RATE = 120, RATE_HALVING = 300, CERTAIN = 5 * 256 };
enum { SPANS = 66, KNOWN_SETS = 128, CERTAINTIES = 16 };

typedef int32_t histogram[BUCKETS]; /* the counts below each bucket */

typedef struct {
    int32_t *counts;
    int64_t centre, recent, low_mass, high_mass;
    histogram by_scale[SCALES];
} curve_state;

typedef struct {
    mixer m;
    weight_set by_span[SPANS], by_known[DECISIONS][KNOWN_SETS];
    chance certainties[2 * CERTAINTIES];
    curve_state curves[MAX_CURVES];
    uint64_t hashes[SERIES_CONTEXTS];
    uint8_t sees_guess[SERIES_CONTEXTS];
    moment now;
    int64_t words;
} state;

_Static_assert(sizeof(state) + LINE_BYTES <= SERIES_STATE_BYTES, "the state fits");

INLINE int64_t distance(int64_t to, int64_t from) {
    const __int128 gap = (__int128)to - from, far = (int64_t)1 << 62;
    return (int64_t)(gap > far ? far : gap < -far ? -far : gap);
}

/* Of the values below `edge`. Each bucket has a count of 1 beside its own, spread evenly. */
INLINE int64_t mass_below(const curve_state *c, int64_t edge) {
    const int64_t gap = distance(edge, c->centre);
    const uint64_t size = gap > 0 ? (uint64_t)gap : (uint64_t)(1 - gap);
    const int top = bit_length(size) - 1;
    const int at = HALF_BUCKETS + (gap > 0 ? bucket_of(size) : -bucket_of(size));
    const int64_t part = top < 2 ? 0 : (int64_t)(size << (65 - top) >> (64 - FRACTION_BITS));
    const int64_t inside = part * (c->counts[at + 1] - c->counts[at] + 1);
    return gap > 0 ? ((int64_t)(c->counts[at] + at) << FRACTION_BITS) + inside
                   : ((int64_t)(c->counts[at + 1] + at + 1) << FRACTION_BITS) - inside;
}

/* A scale that is new starts from a faint copy of the last one used. */
INLINE void start_curve(curve_state *c, const curve *plan, const int64_t *own, size_t i,
                        moment now) {
    now.centre = c->centre = formula_value(&plan->centre, own, i);
    now.recent = c->recent >> 4;
    int32_t *counts = c->by_scale[term_value(&plan->scale, own, i, &now) & (SCALES - 1)];
    if (!counts[BUCKETS - 1] && c->counts) {
        const int shift = bit_length((uint64_t)c->counts[BUCKETS - 1] / INHERITED);
        for (int j = 0; j < BUCKETS; j++)
            counts[j] = c->counts[j] >> shift;
    }
    c->counts = counts;
    c->low_mass = 0;
    c->high_mass = (int64_t)(counts[BUCKETS - 1] + BUCKETS) << FRACTION_BITS;
}

INLINE void teach_curve(curve_state *c, int64_t symbol) {
    const int64_t gap = distance(symbol, c->centre);
    const int at = HALF_BUCKETS + signed_bucket(gap);
    eight *counts = (eight *)c->counts;
    counts[at / 8] += ((eight){0, 1, 2, 3, 4, 5, 6, 7} > at % 8) & INCREMENT;
    for (int j = at / 8 + 1; j < BUCKETS / 8; j++)
        counts[j] += INCREMENT;
    if (c->counts[BUCKETS - 1] > FULL) {
        for (int j = 0; j < BUCKETS / 8; j++)
            counts[j] >>= 1;
    }
    const int64_t size =
        (int64_t)(magnitude(gap) < (uint64_t)1 << 52 ? magnitude(gap) : (uint64_t)1 << 52);
    c->recent += ((size << 6) - c->recent) >> 2;
}

INLINE int decide(state *st, int kind, int slot, int span, const int *odds, int bit, int decoding) {
    opinion o;
    consult(&st->m, slot, &o);
    o.inputs[OWN_INPUTS] = (eight){256, odds[0], odds[1]};
    return code_mixed(&st->m, slot, &o, st->by_span[span], st->by_known[kind][o.known >> 1], bit,
                      decoding);
}

/* The least of the upper half: by sign, then by length, then by leading bits. */
INLINE int64_t middle_by_magnitude(int64_t low, int64_t high) {
    if (low < 0 && high >= 0)
        return 0;
    const uint64_t a = (uint64_t)(low < 0 ? ~high : low), b = (uint64_t)(low < 0 ? ~low : high);
    const int shift = bit_length(a ^ b) - 1;
    const uint64_t middle = bit_length(a) == bit_length(b)
                                ? b >> shift << shift
                                : (uint64_t)1 << (bit_length(a) + bit_length(b) - 1) / 2;
    return (int64_t)(low < 0 ? -middle : middle);
}

INLINE int64_t halfway(int64_t low, int64_t high) {
    return high - (int64_t)(((uint64_t)high - (uint64_t)low) / 2);
}

INLINE int odds_above(const curve_state *c, int64_t mass) {
    return clamp_logit(log_of((c->high_mass - mass) | 1) - log_of((mass - c->low_mass) | 1));
}

/* Nothing above `most` can occur, so halvings above it are not coded. Where the first curve is
 * all but certain, the contexts are not asked. */
INLINE int64_t code_in_range(state *st, const series *s, int64_t low, int64_t high, int64_t most,
                             int64_t x, int decoding) {
    uint64_t key = 0;
    for (int slot = LINE_SLOTS, has_lines = 0; low < high;) {
        const int64_t middle =
            s->flags & BY_MAGNITUDE ? middle_by_magnitude(low, high) : halfway(low, high);
        const int span = bit_length((uint64_t)high - (uint64_t)low);
        int bit = 0;
        if (slot >= LINE_SLOTS)
            key = mix_hash(mix_hash(1, low), high), slot = 1, has_lines = 0;
        if (span <= s->raw_bits) {
            bit = code_even(&st->m.coder, x >= middle, decoding);
        } else if (middle <= most) {
            const int64_t edge =
                s->levels ? halfway(s->levels[middle - 1], s->levels[middle]) : middle;
            int64_t masses[MAX_CURVES] = {0};
            int odds[MAX_CURVES] = {0};
            for (int k = 0; k < MAX_CURVES && k < s->curve_count; k++)
                odds[k] = odds_above(st->curves + k, masses[k] = mass_below(st->curves + k, edge));
            if (!s->context_count) {
                bit =
                    code_under(&st->m.coder, (uint32_t)squash(odds[0]) << 6, x >= middle, decoding);
            } else if (odds[0] >= CERTAIN || odds[0] <= -CERTAIN) {
                bit = code_bit(&st->m.coder, st->certainties + CERTAINTIES + (odds[0] >> 8),
                               x >= middle, decoding);
            } else {
                if (!has_lines++)
                    select_lines(&st->m, st->hashes, key);
                bit = decide(st, 0, slot, span + 1, odds, x >= middle, decoding);
            }
            for (int k = 0; k < MAX_CURVES; k++)
                *(bit ? &st->curves[k].low_mass : &st->curves[k].high_mass) = masses[k];
        }
        slot = 2 * slot + bit;
        low = bit ? middle : low;
        high = bit ? high : middle - 1;
    }
    return low;
}

static int64_t rank_of(const series *s, int64_t symbol) {
    size_t low = 0;
    for (size_t left = s->level_count; left > 1; left -= left / 2)
        low += s->levels[low + left / 2] <= symbol ? left / 2 : 0;
    return (int64_t)low;
}

INLINE int64_t code_unguessed(state *st, const series *s, size_t i, int64_t value, int decoding) {
    const int64_t base = s->flags & HAS_BASE ? formula_value(&s->base, s->values, i) : 0;
    int64_t symbol = value - base;
    for (int k = 0; k < s->curve_count; k++)
        start_curve(st->curves + k, s->curves + k, s->values, i, st->now);
    const int64_t low = s->levels ? 0 : s->low;
    const int64_t high = s->levels ? (int64_t)s->level_count - 1 : s->high;
    const int64_t most = s->flags & NUMBERS_WORDS ? st->words - 1 : high;
    symbol = code_in_range(st, s, low, high, most,
                           s->levels && !decoding ? rank_of(s, symbol) : symbol, decoding);
    symbol = s->levels ? s->levels[symbol] : symbol;
    for (int k = 0; k < s->curve_count; k++)
        teach_curve(st->curves + k, symbol);
    return symbol + base;
}

INLINE int64_t code_value(state *st, const series *s, size_t i, int decoding) {
    static const int no_odds[MAX_CURVES];
    const int64_t value = decoding ? 0 : s->values[i];
    const int64_t guess = s->flags & HAS_GUESS ? formula_value(&s->guess, s->values, i) : 0;
    const int may_be_fresh = s->flags & NUMBERS_WORDS && st->words <= s->high;
    if (may_be_fresh && !st->words)
        return st->words++;
    for (int k = 0; k < s->context_count; k++) {
        const context *c = s->contexts + k;
        st->hashes[k] = mix_hash(0, k);
        for (int t = 0; t < c->count; t++)
            st->hashes[k] =
                mix_hash(st->hashes[k], term_value(c->terms + t, s->values, i, &st->now));
    }
    if (s->flags & HAS_GUESS || may_be_fresh) {
        uint64_t hashes[SERIES_CONTEXTS];
        for (int k = 0; k < s->context_count; k++)
            hashes[k] = mix_hash(st->hashes[k], st->sees_guess[k] ? guess : 0);
        select_lines(&st->m, hashes, 0);
    }
    if (s->flags & HAS_GUESS) {
        const int hit = decide(st, GUESS_SLOT, GUESS_SLOT, 0, no_odds, value == guess, decoding);
        st->now.hits = st->now.hits << 1 | hit;
        st->words += hit && guess == st->words;
        if (hit)
            return guess;
    }
    if (may_be_fresh &&
        decide(st, FRESH_SLOT, FRESH_SLOT, 1, no_odds, value == st->words, decoding))
        return st->words++;
    return code_unguessed(st, s, i, value, decoding);
}

static void start(state *st, const series *s) {
    use_contexts(&st->m, s->context_count);
    lend_lines(&st->m, st + 1, s->line_bits);
    for (int span = 0; span < SPANS; span++) {
        const int curves = span > 1 ? s->curve_count : 0;
        st->by_span[span][OWN_INPUTS] += curves ? 49152 / curves : 0;
        st->by_span[span][OWN_INPUTS][0] = 0;
        for (int row = STEADY_INPUTS; row <= MIXED_INPUTS; row++)
            st->by_span[span][row] += (curves ? 40960 : 90112) / (s->context_count + 1);
    }
    for (int k = 0; k < 2 * CERTAINTIES; k++)
        st->certainties[k] = (uint32_t)squash((k - CERTAINTIES) * 256 + 128) << 16 | 126;
    for (int k = 0; k < s->context_count; k++) {
        const context *c = s->contexts + k;
        st->sees_guess[k] = !c->count;
        for (int t = 0; t < c->count; t++)
            st->sees_guess[k] |= c->terms[t].kind == VALUE || c->terms[t].kind == PLACE;
    }
}

INLINE int code_series(const series *s, state *st, bit_coder *coder, int decoding) {
    start(st, s);
    st->m.coder = *coder;
    for (size_t i = 0, coded = 0; i < s->count; i++) {
        int64_t value = before(s->values, i, 1);
        if (!s->present || s->present[i]) {
            if (coded++ % 16 == 0)
                st->m.rate = LEAST_RATE + (int)(EXTRA_RATE * RATE_HALVING / (coded + RATE_HALVING));
            value = code_value(st, s, i, decoding);
        }
        if (decoding)
            s->values[i] = value;
    }
    *coder = st->m.coder;
    return OK;
}

int IN_VARIANT(series_encode)(const series *s, void *memory, bit_coder *coder) {
    return code_series(s, memory, coder, 0);
}

int IN_VARIANT(series_decode)(const series *s, void *memory, bit_coder *coder) {
    return code_series(s, memory, coder, 1);
}
