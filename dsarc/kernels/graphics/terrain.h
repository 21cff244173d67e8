/* Codes a row of one channel whose shapes matter and whose values do not, such as a depth map. */
#ifndef DSARC_GRAPHICS_TERRAIN_H
#define DSARC_GRAPHICS_TERRAIN_H

#include "residual.h"

enum { SURE_LEVEL = 46080, LEVEL_OFFERS = 6 };

INLINE int code_level(state *st, const site *s, colour offer, int attempt, int hit, int decoding) {
    const colour *here = s->here, *north = here + s->up, *far = north + s->up;
    const colour *there = s->there ? s->there : far;
#define RISES(a, b, c, d, e, f, g, h)                                                              \
    (eight){(int)(a), (int)(b), (int)(c), (int)(d), (int)(e), (int)(f), (int)(g), (int)(h)} -      \
        (int)offer
    const eight near =
        RISES(here[-1], north[0], north[1], north[-1], here[-2], north[2], far[0], far[1]);
    const eight outer =
        RISES(north[-2], north[3], here[-3], far[-1], far[2], far[s->up], far[s->up + 1], far[3]);
    const eight before = RISES(there[0], there[-1], there[s->up], there[1], there[-s->up],
                               there[s->up + 1], there[1 - s->up], there[2]);
#undef RISES
    const eight masks[] = {near > 0,   near < 0,  (near > 1) | (near < -1), outer > 0, outer < 0,
                           before > 0, before < 0};
    unsigned bits[7];
    for (int i = 0; i < 7; i++)
        bits[i] = lanes_set(masks + i);
    const unsigned other = bits[0] | bits[1], outside = bits[3] | bits[4], was = bits[5] | bits[6];
    const unsigned signs = (bits[0] & 15) << 4 | (bits[1] & 15);
    const eight keys = {
        signs << 4 | (bits[2] & 15),
        bits[0] << 8 | bits[1],
        other << 8 | outside,
        other << 8 | was,
        (signs << 5 | (bits[5] & 31)) << 5 | (bits[6] & 31),
        (int)offer << 3 | (other & 7),
        (other & 15) << 8 | __builtin_popcount(bits[0] | bits[3] << 8) << 4 |
            __builtin_popcount(bits[1] | bits[4] << 8),
        ((other & 7) << 8 | __builtin_popcount(bits[5]) << 4 | __builtin_popcount(bits[6])) << 4 |
            __builtin_popcount(outside),
    };
    const eight places = ((keys << 2 | attempt) * (int32_t)0x9e3779b1 >> 15) & 0x1ffff &
                         (int32_t)(st->flag_mask >> 3);
    for (int i = 0; i < MAX_CONTEXTS; i++)
        st->m.line[i] = st->flags + i * ((st->flag_mask >> 3) + 1) + places[i];
    opinion o;
    consult(&st->m, 0, &o);
    o.inputs[OWN_INPUTS] = (eight){256};
    return code_mixed(&st->m, 0, &o, st->by_votes[attempt][(other & 15) | (o.known & 30) << 3],
                      st->by_history[attempt][bits[2] & 7], hit, decoding);
}

INLINE colour code_height(state *st, site *s, const gallery *g, int attempt, colour actual,
                          int decoding) {
    const colour *north = s->here + s->up;
    const colour west = s->here[-1], offers[] = {west,
                                                 north[0],
                                                 north[1],
                                                 west + (west < (colour)g->top),
                                                 west - (west > 0),
                                                 north[-1]};
    const int attempts =
        s->now[-1].hits + s->now[-2].hits + s->above[0].hits + s->above[1].hits >= 2 ? MOST_OFFERS
                                                                                     : 0;
    *s->now = (memo){.hits = 1};
    for (int i = attempt; i < LEVEL_OFFERS && attempt < attempts; i++) {
        int is_asked = 0;
        for (int earlier = 0; earlier < i; earlier++)
            is_asked |= offers[earlier] == offers[i];
        if (!is_asked &&
            code_level(st, s, offers[i], i < 3 ? attempt : i, actual == offers[i], decoding))
            return offers[i];
        attempt += !is_asked;
    }
    s->offered[FOLLOWED] = s->offered[NARROW] = s->offered[COLUMN] = north[1];
    s->offered[REFERENCE] = s->there ? *s->there : 0;
    actual = code_new_colour(st, s, g, actual, decoding);
    s->now->hits = actual == west || actual == north[0];
    return actual;
}

INLINE void code_terrain(state *st, site *s, const gallery *g, colour *row, int width, int is_first,
                         int decoding) {
    int calm = 0;
    for (colour *here = row; here < row + width;
         here++, s->now++, s->above++, s->there += s->there != NULL) {
        colour *north = here + s->up;
        if (is_first)
            north[0] = north[1] = north[s->up] = here[-1];
        const colour sure = here[-1], *far = north + s->up, *there = s->there ? s->there : far;
        const unsigned agreed =
            (sure == north[-1]) | (sure == north[0]) << 1 | (sure == north[1]) << 2 |
            (sure == north[2]) << 3 | (sure == north[3]) << 4 | (sure == far[1]) << 5 |
            (sure == there[0]) << 6 | (sure == there[1 - s->up]) << 7 | (sure != 0) << 8 |
            (sure == here[-2]) << 9 | (sure == far[0]) << 10 | (sure == north[-2]) << 11;
        chance *shortcut = st->shortcuts + (agreed << 2 | bit_length(calm >> 2));
        const int is_sure = *shortcut >> 16 >= SURE_LEVEL || *shortcut >> 16 < 65536 - SURE_LEVEL;
        colour actual = decoding ? 0 : *here;
        if (is_sure && code_bit(&st->m.coder, shortcut, actual == sure, decoding)) {
            actual = sure;
            *s->now = (memo){.hits = 1};
        } else {
            s->here = here;
            pace(st);
            actual = code_height(st, s, g, is_sure, actual, decoding);
            if (!is_sure)
                teach_chance(shortcut, actual == sure);
        }
        calm = actual == sure ? calm + (calm < 31) : 0;
        if (decoding)
            *here = actual;
    }
}

#endif
