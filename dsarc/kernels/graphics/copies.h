/* Codes a row of an image whose colours recur, such as a screenshot. The colours on offer are
 * those of neighbours, and those that followed the same neighbours before. */
#ifndef DSARC_GRAPHICS_COPIES_H
#define DSARC_GRAPHICS_COPIES_H

#include "residual.h"

enum { LONGEST_RUN = 255, TRUSTED_RUN = 2, BUSY = 4, SURE_COLOUR = 65280 };

INLINE unsigned voters(const site *s, colour c) {
    unsigned votes = 0;
    for (int i = 0; i < SOURCES; i++)
        votes |= (unsigned)(s->offered[i] == c) << i;
    return votes;
}

INLINE int code_offer(state *st, const site *s, colour offer, unsigned votes, int attempt,
                      int is_grey, int hit, int decoding) {
    const colour *here = s->here, *north = here + s->up, *far = north + s->up;
#define IS(pixel, bit) (unsigned)((pixel) == offer) << (bit)
    const unsigned near = votes >> WEST | IS(north[-1], 3) | IS(here[-2], 4) | IS(far[0], 5);
    const unsigned around = near | IS(north[2], 6) | IS(north[-2], 7) | IS(far[1], 8) |
                            IS(far[-1], 9) | IS(here[-3], 10) | IS(north[3], 11);
    const colour *there = s->there;
    const unsigned before = there ? IS(there[-1], 0) | IS(there[1], 1) | IS(there[s->up], 2) |
                                        IS(there[-s->up], 3) | IS(there[0], 4) |
                                        IS(there[s->up + 1], 5)
                                  : 0;
#undef IS
#define OFF(pixel)                                                                                 \
    (uint64_t)(is_grey ? clamped((int)(pixel) - (int)offer, -4, 4) & 15 : (pixel) == offer)
    const uint64_t slopes =
        OFF(here[-1]) | OFF(north[0]) << 4 | OFF(north[1]) << 8 | OFF(north[-1]) << 12;
    const unsigned history = s->now[-1].hits, run = (unsigned)bit_length(s->run);
    const uint64_t keys[MAX_CONTEXTS] = {
        votes << 6 | run << 2 | (unsigned)s->seen,
        votes << 16 | history << 8 | s->above->hits,
        around << 2 | (votes & 3),
        is_grey ? slopes << 8 | OFF(north[2]) << 4 | OFF(here[-2]) : mix_hash(offer, here[-1]),
        mix_hash(mix_hash(offer, here[-1]), north[0]),
        s->narrow + offer,
        s->wide + offer,
        there ? before << 6 | near | (is_grey ? OFF(there[0]) << 12 : 0) : mix_hash(offer, near),
    };
#undef OFF
    for (int i = 0; i < MAX_CONTEXTS; i++)
        st->m.line[i] =
            st->flags + (mix_hash(keys[i] * 0xd6e8feb86659fd93u, 4 * i + attempt) & st->flag_mask);
    opinion o;
    consult(&st->m, 0, &o);
    o.inputs[OWN_INPUTS] = (eight){256};
    return code_mixed(&st->m, 0, &o, st->by_votes[attempt][votes],
                      st->by_history[attempt][(o.known >> 3) << 3 | (history & 3) << 1 | (run > 3)],
                      hit, decoding);
}

/* Looks a hash up, and leaves the present place under it. Returns the place before, or 0. */
INLINE uint32_t sight(state *st, uint64_t hash, uint32_t at) {
    sighting *s = st->sightings + (hash & st->flag_mask >> 1);
    const uint32_t last = s->check == (uint32_t)(hash >> 32) ? s->at : 0;
    *s = (sighting){(uint32_t)(hash >> 32), at};
    return last;
}

INLINE void hash_neighbours(site *s) {
    const colour *here = s->here, *north = here + s->up, *far = north + s->up;
#define FOUR(a, b, c, d)                                                                           \
    ((a) * 0x2545f4914f6cdd1du + (b) * 0x9e6c63d0676a9a99u + (c) * 0xd6e8feb86659fd93u +           \
     (d) * 0xa0761d6478bd642fu)
    s->narrow = mix_hash(0, FOUR(here[-1], north[0], north[-1], north[1]));
    s->wide = mix_hash(s->narrow, FOUR(here[-2], far[0], north[2], north[-2]));
    s->wide = mix_hash(s->wide, FOUR(here[-3], far[1], far[-1], north[3]));
#undef FOUR
}

/* `followed` is how far back the pixels that are being copied lie. */
INLINE colour code_pixel(state *st, site *s, const gallery *g, uint32_t *followed,
                         const colour *refused, colour actual, int decoding) {
    static const uint8_t ORDERS[2][SOURCES] = {
        {WIDE, WEST, NORTH, FOLLOWED, COLUMN, NARROW, NORTH_EAST, REFERENCE},
        {FOLLOWED, WIDE, COLUMN, WEST, NORTH, NARROW, REFERENCE, NORTH_EAST}};
    const colour *here = s->here;
    const uint32_t at = (uint32_t)(here - g->canvas);
    hash_neighbours(s);
    const uint32_t wide = sight(st, s->wide, at), narrow = sight(st, s->narrow, at);
    s->seen = (wide != 0) | (narrow != 0) << 1;
    const uint32_t column = s->above->offset;
    s->offered[WEST] = here[-1], s->offered[NORTH] = here[s->up],
    s->offered[NORTH_EAST] = here[s->up + 1];
    s->offered[FOLLOWED] = here[-(ptrdiff_t)*followed],
    s->offered[COLUMN] = here[-(ptrdiff_t)column];
    s->offered[NARROW] = narrow ? g->canvas[narrow] : here[-1];
    s->offered[WIDE] = wide ? g->canvas[wide] : s->offered[NARROW];
    s->offered[REFERENCE] = s->there ? *s->there : here[s->up - 1];
    pace(st);

    const int strangeness = s->now[-1].is_new + s->above->is_new;
    const int is_busy = nearby_error(s, 0, 1) > BUSY;
    const int attempts = g->channels == 1 && is_busy                   ? wide && s->now[-1].hits & 3
                         : strangeness < 2                             ? MOST_OFFERS
                         : wide || s->above[1].hits || s->now[-2].hits ? 2
                                                                       : 0;
    unsigned asked = refused ? voters(s, *refused) : 0;
    int is_new = 1;
    const uint8_t *order = ORDERS[s->run >= TRUSTED_RUN];
    for (int i = 0, attempt = refused != NULL; is_new && i < SOURCES && attempt < attempts; i++) {
        if (asked >> order[i] & 1)
            continue;
        const colour offer = s->offered[order[i]];
        const unsigned votes = voters(s, offer);
        asked |= votes;
        if (code_offer(st, s, offer, votes, attempt++, g->channels == 1, actual == offer, decoding))
            actual = offer, is_new = 0;
    }
    *s->now = (memo){.offset = column};
    if (is_new)
        actual = code_new_colour(st, s, g, actual, decoding);
    const unsigned hits = s->now->hits = (uint8_t)voters(s, actual);
    s->now->is_new = !hits;
    if (hits >> FOLLOWED & 1) {
        s->run += s->run < LONGEST_RUN && actual != here[-1];
    } else {
        *followed = hits >> COLUMN & 1 && (actual != here[-1] || !wide) ? column
                    : wide && hits & 1                                  ? at - wide
                    : narrow && hits >> NARROW & 1                      ? at - narrow
                                                                        : *followed;
        s->run = 0;
    }
    if (hits & (1 << WIDE | 1 << FOLLOWED | 1 << NARROW) && (s->run > 0 || !(hits >> COLUMN & 1)))
        s->now->offset = *followed;
    return actual;
}

INLINE void code_copies(state *st, site *s, const gallery *g, colour *row, int width, int is_first,
                        int decoding) {
    uint32_t followed = s->above->offset;
    int calm = 0; /* pixels for which the followed colour has been right */
    s->run = 0;
    for (colour *here = row; here < row + width;
         here++, s->now++, s->above++, s->there += s->there != NULL) {
        colour *north = here + s->up;
        if (is_first)
            north[0] = north[1] = north[s->up] = here[-1];
        const colour sure = here[-(ptrdiff_t)followed];
        const unsigned agreed = (sure == here[-1]) | (sure == north[0]) << 1 |
                                (sure == north[1]) << 2 | (sure == north[2]) << 3 |
                                (sure == here[-(ptrdiff_t)s->above->offset]) << 4 |
                                (!s->there || sure == *s->there) << 5;
        chance *shortcut =
            st->shortcuts + (agreed << 6 | bit_length(calm >> 2) << 3 | bit_length(s->run >> 1));
        const int is_sure = *shortcut >= (uint32_t)SURE_COLOUR << 16;
        colour actual = decoding ? 0 : *here;
        if (is_sure && code_bit(&st->m.coder, shortcut, actual == sure, decoding)) {
            actual = sure;
            s->run += s->run < LONGEST_RUN && !(agreed & 1);
            *s->now = (memo){.offset = agreed & 16 && s->run < 4 ? s->above->offset : followed,
                             .hits = (uint8_t)(3 | (agreed & 7) << WEST)};
        } else {
            s->here = here;
            actual = code_pixel(st, s, g, &followed, is_sure ? &sure : NULL, actual, decoding);
            if (!is_sure)
                teach_chance(shortcut, actual == sure);
        }
        calm = actual == sure ? calm + (calm < 511) : 0;
        if (decoding)
            *here = actual;
    }
}

#endif
