/* Chooses the matches that an encoder with hash chains chooses, without searching as it does.
 *
 * The encoder walks one chain and gives up after a budget. Here each step goes straight to the
 * nearest match that is longer than the last, by chains on three, four and six bytes. A position's
 * *rank* in the encoder's chain tells whether the encoder would have got that far. */
#include "finder.h"

#define ALWAYS_INLINE inline __attribute__((always_inline))

enum { LONG_CHAIN = CHAINS - 1, LONG_KEY = 6, BATCH = 4096, BACKTRACK = 8, STEPS_PER_CHECK = 16 };
/* Flat colour repeats with a period that divides this, whatever the size of a pixel. */
enum { PERIOD = 24, SETTLING = 3 * PERIOD, STRETCH = PERIOD };
static const int KEY_BYTES[CHAINS] = {3, 4, LONG_KEY};

typedef struct {
    const uint8_t *here;
    uint32_t at;
    int limit, farthest, budget;
} search;

void finder_start(finder *f, buffer plain, sight s) {
    f->plain = plain;
    f->sight = s;
    f->link_shift = 64 - lesser(top_bit((uint32_t)plain.size | 1) + 3, 16);
    f->ranked = 0;
    memset(f->linked, 0, sizeof f->linked);
}

static inline int is_uniform(uint64_t word, int bytes) {
    return (word ^ word >> 8) << (72 - 8 * bytes) == 0;
}

static inline int has_uniform_key(const finder *f, uint32_t at) {
    return is_uniform(load_padded(f->plain, at), LONG_KEY);
}

/* How many of the bytes before `p` are equal to it, up to `limit`. */
static inline int run_before(const uint8_t *p, int limit) {
    int count = 0;
    while (count + 8 <= limit && load_word(p - count - 8) == *p * 0x0101010101010101u)
        count += 8;
    while (count < limit && p[-count - 1] == *p)
        count++;
    return count;
}

/* How many positions after `at` begin with the same long key, without passing `end` or
 * the end of the ring. */
static inline int run_after(buffer plain, uint32_t at, uint32_t end) {
    const int most = lesser(lesser((int)(end - at), RING - at % RING), BATCH) - 1; /* links fit */
    const int limit = lesser(most + LONG_KEY - 1, (int)(plain.size - at) - 1);
    return greater(common_length(plain.bytes + at + 1, plain.bytes + at, limit) - (LONG_KEY - 1),
                   0);
}

/* How many positions from `at` on just repeat a pattern that has been going for a while since
 * `start`, without passing `end` or the end of the ring. Fewer than a period count as none. */
static inline int repeats_from(buffer plain, uint32_t start, uint32_t at, uint32_t end) {
    if (at - start < SETTLING || at % RING < SETTLING)
        return 0;
    const uint8_t *first = plain.bytes + at - SETTLING;
    const int known = SETTLING - PERIOD, most = lesser((int)(end - at), RING - at % RING);
    const int count = common_length(first + PERIOD, first, known + most) - known - LONG_KEY;
    return count < PERIOD ? 0 : count;
}

/* Work that has fallen more than a window behind `at` is left undone. */
static inline uint32_t resume(uint32_t done, uint32_t at) {
    return done + WINDOW + BACKTRACK < at ? at - WINDOW - BACKTRACK : done;
}

static inline uint32_t batch_end(buffer plain, uint32_t at) {
    return at + lesser((int)(plain.size - at), BATCH);
}

static inline uint32_t *head_of(finder *f, int chain, int shift, uint64_t word) {
    const uint64_t multiplier = 0x9e3779b97f4a7c15u
                                << (64 - 8 * KEY_BYTES[chain]); /* drops the other bytes */
    return f->heads[chain] + (word * multiplier >> shift);
}

/* Links the positions from `at` to `stop`, or on to the end of a run of one byte. In the long
 * chain, the inside of such a run links to what came before it. Returns where it got to. */
static ALWAYS_INLINE uint32_t link_stretch(finder *f, int chain, uint32_t at, uint32_t stop,
                                           uint32_t end) {
    const buffer plain = f->plain;
    for (const int shift = f->link_shift; at < stop; at++) {
        const uint64_t word = load_padded(plain, at);
        uint32_t *head = head_of(f, chain, shift, word);
        uint16_t *link = f->links[chain] + at % RING;
        const uint32_t back = at + RING - *head;
        *link = back > WINDOW ? NO_LINK : (uint16_t)back;
        if (chain == LONG_CHAIN && __builtin_expect(is_uniform(word, 8), 0)) {
            const int count = run_after(plain, at, end);
            uint16_t next = (uint16_t)lesser(*link, WINDOW);
            for (int i = 0; i < count; i++)
                link[i + 1] = ++next;
            at += count;
        }
        *head = at + RING;
    }
    return at;
}

static uint32_t link_repeats(finder *f, int chain, uint32_t at, int count) {
    for (uint16_t *link = f->links[chain] + at % RING, *last = link + count; link < last; link++)
        *link = link[-PERIOD];
    for (uint32_t recent = at + count - PERIOD; recent < at + count; recent++)
        *head_of(f, chain, f->link_shift, load_padded(f->plain, recent)) = recent + RING;
    return at + count;
}

static __attribute__((noinline)) void link_batch(finder *f, int chain, uint32_t from) {
    const uint32_t start = resume(f->linked[chain], from), end = batch_end(f->plain, from);
    if (!f->linked[chain])
        memset(f->heads[chain], 0, sizeof **f->heads << (64 - f->link_shift));
    for (uint32_t at = start; at < end;) {
        const uint32_t stop = lesser((int)at + STRETCH, (int)end);
        const int repeats = repeats_from(f->plain, start, at, end);
        if (repeats && !(chain == LONG_CHAIN && has_uniform_key(f, at)))
            at = link_repeats(f, chain, at, repeats);
        else if (chain == LONG_CHAIN)
            at = link_stretch(f, LONG_CHAIN, at, stop, end);
        else
            at = chain ? link_stretch(f, 1, at, stop, end) : link_stretch(f, 0, at, stop, end);
    }
    f->linked[chain] = end;
}

static inline uint16_t *count_of(finder *f, hashing hash, buffer plain, uint32_t at) {
    return f->counts + hash_of(hash, (uint32_t)load_padded(plain, at));
}

static __attribute__((noinline)) void rank_batch(finder *f, uint32_t from) {
    const buffer plain = f->plain;
    const hashing hash = f->sight.hash;
    const uint32_t start = resume(f->ranked, from), end = batch_end(plain, from);
    if (!f->ranked)
        memset(f->counts, 0, sizeof *f->counts * hash_count(hash));
    for (uint32_t at = start; at < end;) {
        const int repeats = repeats_from(plain, start, at, end);
        if (!repeats) {
            for (const uint32_t stop = lesser((int)at + STRETCH, (int)end); at < stop; at++)
                f->ranks[at % RING] = ++*count_of(f, hash, plain, at);
            continue;
        }
        for (uint16_t *rank = f->ranks + at % RING, *last = rank + repeats; rank < last; rank++)
            *rank = 2 * rank[-PERIOD] - rank[-2 * PERIOD];
        at += repeats;
        for (uint32_t recent = at - PERIOD; recent < at; recent++)
            *count_of(f, hash, plain, recent) = f->ranks[recent % RING];
    }
    f->ranked = end;
}

/* Whether the encoder's walk gets to a candidate that has the same hash. */
static inline int is_reached(finder *f, const search *s, int distance) {
    const int budget = f->sight.like_zlib && distance == f->sight.reach ? 1 : s->budget;
    if (distance <= budget)
        return 1;
    if (f->ranked <= s->at)
        rank_batch(f, s->at);
    return (uint16_t)(f->ranks[s->at % RING] - f->ranks[(s->at - distance) % RING]) <= budget;
}

/* The whole length of the match at `distance` if that is `length` or more, and otherwise 0. */
static inline int measure(const search *s, int distance, int length) {
    const uint8_t *there = s->here - distance;
    if (length > MIN_MATCH && memcmp(there + length - 4, s->here + length - 4, 4))
        return 0;
    const int found = common_length(s->here, there, s->limit);
    return found >= length ? found : 0;
}

/* For `length` equal bytes. Any run that has so many has them at its end. */
static token next_run(const finder *f, const search *s, int length, int after) {
    int found;
    if (after < s->farthest && (found = measure(s, after + 1, length)))
        return (token){(uint16_t)found, (uint16_t)(after + 1)};
    int back = memcmp(s->here, s->here - after, LONG_KEY) ? 0 : after;
    for (;;) {
        back += f->links[LONG_CHAIN][(s->at - back) % RING];
        const int distance = back + length - LONG_KEY;
        if (distance > s->farthest)
            return LITERAL;
        if (distance > after && (found = measure(s, distance, length)))
            return (token){(uint16_t)found, (uint16_t)distance};
    }
}

/* A match is in the chain of each key within it. Two keys are followed side by side, from the
 * start and from the end, so that the rarer one sets the pace. */
static ALWAYS_INLINE token next_match(finder *f, const search *s, int length, int after) {
    const int chain = chain_for(length);
    if (f->linked[chain] < s->at + s->limit)
        link_batch(f, chain, s->at);
    int first = 0, last = length - KEY_BYTES[chain];
    if (chain == LONG_CHAIN && has_uniform_key(f, s->at)) {
        const int same = 1 + common_length(s->here + 1, s->here, length - 1);
        if (same == length)
            return next_run(f, s, length, after);
        first = same + 1 - LONG_KEY;
    }
    if (chain == LONG_CHAIN && has_uniform_key(f, s->at + last))
        last -= run_before(s->here + last, last) + 1;

    /* The match at `after` falls short by one byte at most. */
    const uint16_t *links = f->links[chain];
    int a = first + KEY_BYTES[chain] < length ? after : 0, b = 0, found;
    for (unsigned steps = 1;; steps++) {
        if ((a += links[(s->at + first - a) % RING]) > s->farthest)
            return LITERAL;
        if (a > after && (found = measure(s, a, length)))
            return (token){(uint16_t)found, (uint16_t)a};
        if (last != first) {
            if ((b += links[(s->at + last - b) % RING]) > s->farthest)
                return LITERAL;
            if (b > after && (found = measure(s, b, length)))
                return (token){(uint16_t)found, (uint16_t)b};
        }
        if (steps % STEPS_PER_CHECK == 0 && s->budget < UNLIMITED && chain &&
            !memcmp(s->here, s->here - a, 4) && !is_reached(f, s, a))
            return LITERAL;
    }
}

token find_next(finder *f, uint32_t at, int length, int after) {
    const search s = {f->plain.bytes + at, at, longest_possible(f->plain, at),
                      lesser((int)at, WINDOW), UNLIMITED};
    return next_match(f, &s, length, after);
}

/* Inside a run, each step back gives one byte more. This takes all those steps at once. */
static token climb_run(finder *f, const search *s, token t, int nice) {
    const int wanted = 1 + common_length(s->here + 1, s->here, nice - 1) - t.length;
    int steps = run_before(s->here - t.distance, lesser(wanted, s->farthest - t.distance));
    while (steps && !is_reached(f, s, t.distance + steps))
        steps--;
    const int distance = t.distance + steps;
    return steps ? (token){(uint16_t)measure(s, distance, MIN_MATCH), (uint16_t)distance} : t;
}

token find_best(finder *f, uint32_t at, int to_beat, int nice, int budget) {
    const search s = {f->plain.bytes + at, at, longest_possible(f->plain, at),
                      lesser((int)at - f->sight.like_zlib, f->sight.reach), budget};
    token best = LITERAL;
    if (to_beat >= s.limit)
        return best;
    nice = lesser(nice, s.limit);
    do {
        const token t = next_match(f, &s, to_beat + 1, best.distance);
        const int has_rank = t.length > MIN_MATCH || f->sight.hash.bits;
        if (!t.distance || (has_rank && !is_reached(f, &s, t.distance)))
            break;
        const int in_run = t.length < nice && !memcmp(s.here, s.here + 1, MIN_MATCH);
        best = in_run ? climb_run(f, &s, t, nice) : t;
    } while ((to_beat = best.length) < nice);
    return best;
}
