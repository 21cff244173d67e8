/* Codes one sample: guesses, curves, contexts, decisions, and then the lessons of it. */
#ifndef DSARC_DEEP_SAMPLE_H
#define DSARC_DEEP_SAMPLE_H

#include "contexts.h"
#include "tastes.h"

enum { NOISE_SHIFT = 5, ZONES = 6, FLAT_CONTEXTS = 1 << 11 };

typedef struct {
    learner net;
    broad_fit broad[2][ZONES]; /* without a reference, and with one */
    int32_t running[COLUMN_SUMS], *columns;
    tastes tastes;
    chance flats[FLAT_CONTEXTS];
    cell *cells;
    track along, *downwards;
} plane_state;

typedef struct {
    judge judge;
    desk desk;
    tables tables;
    plane_state planes[DEEP_PLANES];
    cell *reference;
    uint8_t *surprises;
    int pace, decoding;
} deep_state;

INLINE int split_range(deep_state *st, evidence *e, int edge, int node, int value) {
    if (edge <= e->low || edge > e->high)
        return edge <= e->low;
    const int bit = code_decision(&st->judge, e, edge, node, value >= edge, st->decoding);
    *(bit ? &e->low : &e->high) = edge - !bit;
    return bit;
}

/* Which side of the middle, then steps outwards that grow once they are far out, then halves. */
INLINE int code_value(deep_state *st, evidence *e, int middle, int shift, int value) {
    const int side = split_range(st, e, middle, 1, value);
    int steps = 0;
    for (int reach = 1 << shift;; reach += 1 << (shift + (steps > 5 ? (steps - 4) >> 1 : 0))) {
        const int node = 2 + 5 * side + (steps < 4 ? steps : 4);
        if (split_range(st, e, side ? middle + reach : middle - reach, node, value) != side)
            break;
        steps++;
    }
    for (int is_first = !steps; e->low < e->high; is_first = 0) {
        const int edge = (e->low + e->high + 1) >> 1;
        if (shift < NOISE_SHIFT || e->high - e->low >= 1 << (shift - NOISE_SHIFT + 1))
            split_range(st, e, edge, 12 + 2 * side + !is_first, value);
        else if (code_even(&st->judge.m.coder, value >= edge, st->decoding))
            e->low = edge;
        else
            e->high = edge - 1;
    }
    return e->low;
}

/* Near a border some taps repeat others, so each has a broad fit of its own. */
INLINE int zone_of(const spot *s) {
    return !s->y ? 1 : !s->x ? 2 : !s->right ? 3 : s->y == 1 ? 4 : s->x == 1 ? 5 : 0;
}

INLINE void choose_gates(const spot *s, const sight *v, int order, evidence *e) {
    const int32_t *n = v->own;
    e->level = clamped(fine(v->scale) - 4, 0, LEVELS - 1);
    e->gates[0] = LEVELS * s->plane + e->level;
    e->gates[1] = (n[WEST] == n[NORTH]) | (n[WEST] == n[NORTH_WEST]) << 1 |
                  (n[NORTH] == n[NORTH_WEST]) << 2 | (n[NORTH] == n[NORTH_EAST]) << 3 |
                  (n[WEST] == n[FAR_WEST]) << 4 | (n[NORTH] == n[FAR_NORTH]) << 5;
    e->gates[2] = 8 * s->plane + order;
}

/* `v` has its own neighbours already. */
static int code_sample(deep_state *st, const spot *s, sight *v, int value) {
    plane_state *p = st->planes + s->plane;
    int32_t *column = p->columns + (size_t)s->x * COLUMN_SUMS;
    read_guides(s, v);
    broad_fit *broad = p->broad[s->guide_count > (s->plane < 2 ? s->plane : 2)] + zone_of(s);
    guess(s, broad, p->running, column, v);
    const int middle = clamped((v->centres[BLENDED] + 15) >> 4, 1, s->top);
    const int shift = clamped(bit_length(3 * v->scale >> 2) - 5, 0, 15);

    evidence e;
    recollection *found[RECALLS];
    e.sight = v;
    track *const tracks[TRACKS] = {&p->along, p->downwards + s->x};
    const int parts = st->judge.parts;
    int order = 0;
    recall_neighbours(s, v, &e);
    if (parts & RECALL) {
        recollect(&st->tables, s, v, middle, found, &e);
        follow_tracks(s, tracks, found, &e);
        for (int i = FIRST_ORDER; i < RECALLS; i++)
            order += found[i]->count > 0;
    }
    if (parts & MEMORY)
        find_memories(&st->tables, s, v, middle, shift, &e);
    find_counters(&st->judge.m, s, v, middle, shift);
    choose_gates(s, v, order, &e);
    write_features(s, v, p->net.layers[0].inputs, st->desk.activations[0]);
    shape(run_learner(&p->net, &st->desk, 1), &e.curves);
    place_curves(&e, middle, s->top);
    int16_t *liked[TASTE_ROWS] = {0};
    if (parts & TASTES) {
        find_tastes(&p->tastes, s, &e, liked);
        weigh_values(liked, &e);
    }
    if (st->judge.teacher)
        IN_VARIANT(ask_teacher)(st->judge.teacher, s->x, s->y);
    e.low_mass = mass_below(&st->judge, &e, 0),
    e.high_mass = mass_below(&st->judge, &e, s->top + 1);
    value = code_value(st, &e, middle, shift, value);

    target t;
    aim(v, value, s->top, &t);
    teach_learner(&p->net, &st->desk, &t, st->pace);
    if (parts & TASTES)
        teach_tastes(liked, &e, value);
    if (parts & RECALL) {
        add_recollections(found, s, value);
        score_tracks(tracks, &e, value);
    }
    for (int k = 0; k <= FITS; k++)
        s->cells[s->at].errors[k] = 16 * value - v->centres[k];
    learn_fits(broad, p->running, column, v, value);
    return value;
}

#endif
