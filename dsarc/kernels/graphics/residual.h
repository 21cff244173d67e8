/* Codes a colour that was not on offer, a channel at a time, as its distance from a guess. */
#ifndef DSARC_GRAPHICS_RESIDUAL_H
#define DSARC_GRAPHICS_RESIDUAL_H

#include "state.h"

enum { UNARY_SLOTS = 6, FIRST_SOFT = 5 };
enum { LEAST_TAP_SIZE = 10, LARGEST_LESSON = 640, SURE_ECHO = 64512 };

typedef struct {
    int guess, plain, learnt; /* `learnt` is scaled by 16 */
    int expected;             /* four times the likely size of the error */
    int shift;
    eight taps[TAP_ROWS];
} forecast;

typedef struct {
    int errors[CHANNELS],
        residuals[CHANNELS]; /* from the plain guess before correction, and coded */
    int from_west[CHANNELS], from_north[CHANNELS], from_there[CHANNELS];
    colour known;
} progress;

INLINE int nearby_error(const site *s, int c, int which) {
    return 2 * (s->now[-1].errors[c][which] + s->above[0].errors[c][which]) +
           s->now[-2].errors[c][which] + s->above[-1].errors[c][which] +
           s->above[1].errors[c][which] + s->above[2].errors[c][which];
}

/* The learnt guess is a linear one, whose inputs are scaled to one size. */
INLINE void foresee(const state *st, const site *s, const progress *p, int c, int top,
                    forecast *f) {
#define AT(dy, dx) sample_of(s->here[(dy) * s->up + (dx)], c)
#define THERE(dy, dx) sample_of(s->there[(dy) * s->up + (dx)], c)
    const int west = AT(0, -1), north = AT(1, 0), base = (west + north) >> 1, b = c ? c - 1 : 3,
              a = c > 1 ? c - 2 : 3;
    f->plain = median_guess(west, north, AT(1, -1));
    f->taps[0] =
        (eight){west, north, AT(1, -1), AT(1, 1), AT(0, -2), AT(2, 0), AT(2, 1), AT(1, -2)} - base;
    f->taps[1] = (eight){AT(2, -1) - base, AT(1, 2) - base, p->from_west[b],  p->from_north[b],
                         p->errors[b],     p->from_west[a], p->from_north[a], p->errors[a]};
    f->taps[2] = (eight){s->now[-1].residuals[c], s->above->residuals[c], p->residuals[b]};
    if (s->there) {
        const int there = THERE(0, 0);
        f->taps[2] += (eight){0,
                              0,
                              0,
                              there - base,
                              there - THERE(0, -1),
                              there - THERE(1, 0),
                              there - THERE(0, 1),
                              there - THERE(-1, 0)};
    }
#undef AT
#undef THERE
    eight sizes = {0}, sum = {0};
    for (int row = 0; row < TAP_ROWS; row++)
        sizes += (f->taps[row] ^ f->taps[row] >> 31) - (f->taps[row] >> 31);
    f->shift = bit_length(sum_lanes(&sizes) + LEAST_TAP_SIZE);
    for (int row = 0; row < TAP_ROWS; row++) {
        f->taps[row] = f->taps[row] << 12 >> f->shift;
        sum += (st->taps[c][row] >> 4) * f->taps[row];
    }
    f->learnt = clamped(16 * base + (int)((int64_t)sum_lanes(&sum) << f->shift >> 20), 0, 16 * top);
    const int plain_error = nearby_error(s, c, 0), learnt_error = nearby_error(s, c, 1);
    const int is_plain = plain_error <= learnt_error;
    f->guess = is_plain ? clamped(f->plain + (c && c < 3 ? p->errors[b] : 0), 0, top)
                        : (f->learnt + 8) >> 4;
    f->expected = (is_plain ? plain_error : learnt_error) / 2;
    f->expected += c ? size_of(p->residuals[b]) / 2 : 0;
}

/* The first lanes of `guides` each expect a residual, and have a say while the path is theirs.
 * The last are soft guesses, scaled by 16, and say how far they lie beyond the step's edge. */
typedef struct {
    eight guides, standing;
    int softness, evidence, channel;
} counsel;

INLINE int decide(state *st, counsel *k, int slot, int step, const eight *votes,
                  const eight *beyond, int bit, int decoding) {
    static const eight IS_SOFT = {0, 0, 0, 0, 0, -1, -1, -1};
    opinion o;
    consult(&st->m, slot, &o);
    eight soft = *beyond * k->softness >> 8;
    soft -= (soft - 768) & (soft > 768), soft -= (soft + 768) & (soft < -768);
    o.inputs[OWN_INPUTS] = (((*votes & 512) - 256) & k->standing) | (soft & IS_SOFT) | (eight){256};
    const unsigned evidence =
        (lanes_set(&k->standing) >> 1 & 15) | (o.known >> 4 & 7) << 4 | k->evidence << 7;
    bit = code_mixed(&st->m, slot, &o, st->by_step[k->channel][step], st->by_evidence[evidence],
                     bit, decoding);
    k->standing &= *votes == -bit;
    return bit;
}

/* Whether it is 0, its sign, its length in unary, then its bits. */
INLINE int code_residual(state *st, counsel *k, const uint64_t *hashes, int residual,
                         int decoding) {
    static const eight SCALE = {0, 0, 0, 0, 0, 4, 4, 4};
    const int size = size_of(residual);
    eight g = k->guides, votes = g == 0, beyond = -((g ^ g >> 31) - (g >> 31));
    select_lines(&st->m, hashes, 0);
    if (decide(st, k, 1, 0, &votes, &beyond, !residual, decoding))
        return 0;
    votes = g < 0, beyond = -g;
    const int negative = decide(st, k, 2, 1, &votes, &beyond, residual < 0, decoding);
    g = negative ? -g : g;
    int length = 0;
    for (; length < 15; length++) {
        const int place = length < UNARY_SLOTS ? length : UNARY_SLOTS - 1;
        beyond = g - ((((eight){0} + (2 << length)) << SCALE) - (SCALE << 1)), votes = beyond >= 0;
        if (!decide(st, k, 3 + UNARY_SLOTS * negative + place, 2 + length, &votes, &beyond,
                    size >= 2 << length, decoding))
            break;
    }
    int coded = 1;
    for (int shift = length - 1, slot = LINE_SLOTS; shift >= 0; shift--) {
        if (slot >= LINE_SLOTS)
            select_lines(&st->m, hashes, (coded << 5 | length) << 1 | negative), slot = 1;
        beyond = g - ((((eight){0} + ((2 * coded + 1) << shift)) << SCALE) - (SCALE << 1)),
        votes = beyond >= 0;
        const int bit = decide(st, k, slot, 17 + (coded > 1) + (coded > 3), &votes, &beyond,
                               size >> shift & 1, decoding);
        coded = 2 * coded + bit, slot = 2 * slot + bit;
    }
    return negative ? -coded : coded;
}

INLINE void teach_taps(state *st, const forecast *f, int c, int value) {
    const int error = clamped((int)((int64_t)(16 * value - f->learnt) << 8 >> f->shift),
                              -LARGEST_LESSON, LARGEST_LESSON);
    for (int row = 0; row < TAP_ROWS; row++)
        st->taps[c][row] += (f->taps[row] * error + (1 << 11)) >> 12;
}

INLINE int code_sample(state *st, const site *s, const gallery *g, progress *p, int c, int value,
                       int decoding) {
    forecast f;
    foresee(st, s, p, c, g->top, &f);
    const int noise = g->top > 255 && f.expected >= 128 ? bit_length(f.expected) - 7 : 0;
    const colour earlier = ((colour)1 << 16 * c) - 1;
    const int b = c ? c - 1 : 3, a = c > 1 ? c - 2 : 3, guess = f.guess >> noise;
#define OFF(colour) ((sample_of(colour, c) >> noise) - guess)
#define FITS(colour) -(((colour) & earlier) == p->known)
    uint32_t *cached = st->cache + mix_hash((uint64_t)c << 60, c ? p->known : s->here[-1]) % CACHE;
    const colour followed = s->offered[FOLLOWED], narrow = s->offered[NARROW],
                 column = s->offered[s->there ? REFERENCE : COLUMN];
    const int west = OFF(s->here[-1]), north = OFF(s->here[s->up]), east = OFF(s->here[s->up + 1]);
    const int plain = ((f.plain + (c && c < 3 ? p->errors[b] : 0)) >> noise) - guess;
    counsel k = {
        .guides = {0, OFF(followed), OFF(narrow), OFF(column),
                   (int)((*cached & 0xffff) >> noise) - guess, (f.learnt >> noise) - 16 * guess,
                   16 * plain, 8 * (west + east)},
        .standing = {0, c ? FITS(followed) : 0, c && s->seen & 2 ? FITS(narrow) : 0,
                     c ? FITS(column) : -(s->there != NULL), -(*cached != 0)},
        .softness = 4096 * 4 / ((f.expected >> noise) + 3),
        .evidence = (f.expected > 2) + (f.expected > 12) + (f.expected > 48),
        .channel = c,
    };
    const int level = fine(f.expected >> noise), off_followed = OFF(followed);
    const uint64_t keys[MAX_CONTEXTS] = {
        fine(f.expected * 2 >> noise) << 2 | (s->now[-1].hits != 0) << 1 | (s->above->hits != 0),
        (level >> 1) << 12 | rough(s->now[-1].residuals[c] >> noise) << 6 |
            rough(s->above->residuals[c] >> noise),
        c ? (level >> 1) << 12 | rough(p->residuals[b] >> noise) << 6 |
                rough(p->residuals[a] >> noise)
          : (level >> 1) << 12 | rough(OFF(s->here[s->up - 1])) << 6 | rough(east),
        rough(west) << 12 | rough(north) << 6 | rough(east),
        p->known << 16 | (uint64_t)guess,
        mix_hash(mix_hash(s->here[-1], p->known), s->here[s->up]) + (uint64_t)guess,
        c ? mix_hash(p->known, s->here[-1]) + (uint64_t)guess : s->narrow + (uint64_t)guess,
        (level >> 2) << 18 | rough(plain) << 12 |
            rough(s->there ? OFF(column) : off_followed) << 6 | (k.guides[FIRST_SOFT] >> 2 & 3),
    };
#undef OFF
#undef FITS
    uint64_t hashes[MAX_CONTEXTS];
    for (int i = 0; i < MAX_CONTEXTS; i++)
        hashes[i] = (keys[i] * 32 + (uint64_t)(4 * i + c) + (keys[i] >> 59)) * 0xd6e8feb86659fd93u;
    int coded = guess + code_residual(st, &k, hashes, (value >> noise) - guess, decoding);
    for (int shift = noise - 1; shift >= 0; shift--)
        coded = 2 * coded + code_even(&st->m.coder, value >> shift & 1, decoding);
    value = clamped(coded, 0, g->top);

    teach_taps(st, &f, c, value);
    *cached = (uint32_t)value | 1 << 16;
    const int corrected = clamped(f.plain + (c && c < 3 ? p->errors[b] : 0), 0, g->top);
    s->now->errors[c][0] = (uint16_t)size_of(value - corrected);
    s->now->errors[c][1] = (uint16_t)size_of(value - ((f.learnt + 8) >> 4));
    s->now->residuals[c] = (int16_t)(p->residuals[c] = value - f.guess);
    p->errors[c] = value - f.plain;
    p->from_west[c] = value - sample_of(s->here[-1], c);
    p->from_north[c] = value - sample_of(s->here[s->up], c);
    return value;
}

/* What a later channel is if alpha stays as it was, and colour changes as the channel before. */
INLINE int echo_of(colour c, colour west, int channel, int is_alpha) {
    return sample_of(west, channel) +
           (is_alpha ? 0 : sample_of(c, channel - 1) - sample_of(west, channel - 1));
}

static __attribute__((noinline)) colour code_new_colour(state *st, const site *s, const gallery *g,
                                                        colour actual, int decoding) {
    const colour west = s->here[-1], north = s->here[s->up], east = s->here[s->up + 1];
    progress p = {0};
    p.known = (colour)code_sample(st, s, g, &p, 0, sample_of(actual, 0), decoding);
    for (int c = 1; c < g->channels; c++) {
        const int is_alpha = c == g->channels - 1 && c & 1;
        const int echo = clamped(echo_of(p.known, west, c, is_alpha), 0, g->top);
        const int held = sample_of(north, c) == echo_of(north, west, c, is_alpha) &&
                         sample_of(east, c) == echo_of(east, west, c, is_alpha);
        chance *shortcut =
            &st->echoes[c][2 * held + (c > 1 && sample_of(p.known, c - 1) ==
                                                    echo_of(p.known, west, c - 1, 0))];
        const int is_sure = *shortcut >> 16 >= SURE_ECHO;
        int value = sample_of(actual, c);
        if (is_sure && code_bit(&st->m.coder, shortcut, value == echo, decoding)) {
            value = echo;
        } else {
            value = code_sample(st, s, g, &p, c, value, decoding);
            if (!is_sure)
                teach_chance(shortcut, value == echo);
        }
        p.known |= (colour)value << 16 * c;
    }
    return p.known;
}

#endif
