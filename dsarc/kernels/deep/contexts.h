/* The hashed tables that a sample consults: recalled values, the rays' memory, and counters. */
#ifndef DSARC_DEEP_CONTEXTS_H
#define DSARC_DEEP_CONTEXTS_H

#include "judge.h"

enum {
    RECALLS = (BANKS - 1) * MAX_CONTEXTS,
    FIRST_ORDER = RECALLS - 6,
    TRACKS = 2,
    FIRST_TRACK = 6
};

typedef struct {
    uint16_t check, count, values[AGES];
    int32_t number, padding[2]; /* of the pixel that had the last value */
} recollection;

/* Follows an earlier stretch of the plane, along a row or down a column, while it agrees. */
typedef struct {
    int32_t back, length; /* `back` is in pixels */
} track;

typedef struct {
    recollection *recollections;
    int16_t *memories;
    uint32_t mask;
} tables;

INLINE uint64_t hash_of(uint64_t hash, const int32_t *values, int count) {
    for (int i = 0; i < count; i++)
        hash = (hash + (uint64_t)values[i] + 1) * 0x2545f4914f6cdd1du;
    return hash;
}

#define KEY(seed, ...)                                                                             \
    hash_of(seed, (const int32_t[]){__VA_ARGS__}, sizeof((int32_t[]){__VA_ARGS__}) / 4)

/* The first bank needs no table: its values are the neighbours', and the last guide's. */
INLINE void recall_neighbours(const spot *s, const sight *v, evidence *e) {
    const int32_t *n = v->own;
    int least = n[0], most = n[0], leasts = 0, mosts = 0;
    for (int i = 0; i < NEIGHBOURS; i++)
        least = n[i] < least ? n[i] : least, most = n[i] > most ? n[i] : most;
    for (int i = 0; i < NEIGHBOURS; i++)
        leasts += n[i] == least, mosts += n[i] == most;
    const int guide = s->guide_count ? v->guides[s->guide_count - 1]
                                     : median_guess(n[WEST], n[NORTH], n[NORTH_WEST]);
    for (int age = 0; age < AGES; age++)
        e->recalled[0][age] = (eight){n[age],
                                      n[AGES + age],
                                      age < 2 ? n[age] : -1,
                                      age < leasts ? least : -1,
                                      age < mosts ? most : -1,
                                      age ? -1 : guide,
                                      -1,
                                      -1};
}

INLINE void recollect(const tables *t, const spot *s, const sight *v, int middle,
                      recollection **found, evidence *e) {
    const int32_t *n = v->own, has_guide = s->guide_count > 0;
    const uint64_t guided = hash_of(0, v->guides, MAX_GUIDES), two = hash_of(guided, n, 2);
    const uint64_t four = hash_of(two, n + 2, 2), six = hash_of(four, n + 4, 2);
    const uint64_t twelve = hash_of(six, n + 6, 6), many = hash_of(twelve, n + 12, 10);
    int like_west = 0, like_north = 0;
    for (int i = 0; i < 22; i++)
        like_west |= (n[i] == n[WEST]) << i, like_north |= (n[i] == n[NORTH]) << i;
    const uint64_t keys[RECALLS] = {
        has_guide ? guided : KEY(0, middle),
        KEY(guided, n[WEST]),
        KEY(guided, n[NORTH]),
        KEY(0, s->y >> 3, s->x >> 3, middle >> 3),
        KEY(0, s->x, n[NORTH]),
        KEY(0, s->y, n[WEST]),
        KEY(0, s->y),
        KEY(0, n[NORTH], n[NORTH_EAST]),
        KEY(guided, n[WEST], like_west),
        KEY(guided, n[NORTH], like_north),
        two,
        four,
        six,
        twelve,
        many,
        hash_of(many, n + 22, 18),
    };
    uint64_t hashes[RECALLS];
    for (int i = 0; i < RECALLS; i++) {
        hashes[i] = mix_hash(keys[i], 4 * i + s->plane);
        __builtin_prefetch(found[i] = t->recollections + (hashes[i] & t->mask));
    }
    for (int i = 0; i < RECALLS; i++) {
        recollection *r = found[i];
        if (r->check != (uint16_t)(hashes[i] >> 48))
            r->check = (uint16_t)(hashes[i] >> 48), r->count = 0;
        for (int age = 0; age < AGES; age++)
            e->recalled[1 + i / 8][age][i % 8] = age < r->count ? r->values[age] : -1;
    }
}

/* A broken track goes to where the most neighbours were last seen. A track's value is recalled
 * the more often the longer it has agreed. */
INLINE void follow_tracks(const spot *s, track *const *tracks, recollection *const *found,
                          evidence *e) {
    for (int k = 0; k < TRACKS; k++) {
        track *t = tracks[k];
        for (int i = RECALLS - 1; i > FIRST_ORDER && !t->length; i--) {
            const int32_t back = s->number - found[i]->number;
            if (found[i]->count && back > 0)
                *t = (track){back, 1};
        }
        const int value =
            t->length ? s->samples[(ptrdiff_t)(s->number - t->back) * s->channels] : -1;
        for (int age = 0; age < AGES; age++)
            e->recalled[0][age][FIRST_TRACK + k] = age < bit_length(t->length) ? value : -1;
    }
}

INLINE void score_tracks(track *const *tracks, const evidence *e, int value) {
    for (int k = 0; k < TRACKS; k++) {
        const int length = tracks[k]->length, agrees = e->recalled[0][0][FIRST_TRACK + k] == value;
        tracks[k]->length = agrees ? length + (length < 255) : 0;
    }
}

INLINE void add_recollections(recollection **found, const spot *s, int value) {
    for (int i = 0; i < RECALLS; i++) {
        recollection *r = found[i];
        memmove(r->values + 1, r->values, (AGES - 1) * sizeof *r->values);
        r->values[0] = (uint16_t)value, r->count += r->count < AGES;
        r->number = s->number;
    }
}

/* Rays of one to three neighbours in four directions, known by their steps. */
INLINE void find_memories(const tables *t, const spot *s, const sight *v, int middle, int shift,
                          evidence *e) {
    static const uint8_t RAY_PLACES[RAYS] = {0, 4, 12, 1, 5, 13, 2, 10, 28, 3, 11, 29};
    uint64_t hashes[RAYS];
    for (int i = 0; i < RAYS; i++) {
        const int value = v->own[RAY_PLACES[i]];
        hashes[i] =
            i % 3 ? mix_hash(hashes[i - 1], (value - v->own[RAY_PLACES[i - 1]]) >> (shift + 1))
                  : mix_hash(KEY(0, i, s->plane, shift), (value - middle) >> shift);
        __builtin_prefetch(e->memories[i] = t->memories + NODES * (hashes[i] & t->mask));
    }
    for (int i = 0; i < RAYS; i++) {
        int16_t *line = e->memories[i];
        if (line[0] != (int16_t)(hashes[i] >> 48))
            memset(line, 0, NODES * sizeof *line), line[0] = (int16_t)(hashes[i] >> 48);
    }
}

INLINE void find_counters(mixer *m, const spot *s, const sight *v, int middle, int shift) {
    int32_t off[6], signs = 0;
    for (int i = 0; i < 6; i++) {
        off[i] = v->own[i] - middle;
        signs = 3 * signs + (off[i] > 0) - (off[i] < 0);
    }
    const int level = fine(v->scale), has_guide = s->guide_count > 0;
    const int before = (has_guide ? s->guides[0] + s->at : neighbour(s, s->cells, WEST))->errors[0];
    uint64_t keys[MAX_CONTEXTS] = {
        has_guide ? KEY(0, v->guides[0] - middle, v->guides[1] - middle * (s->guide_count > 1))
                  : KEY(0, s->x & 7, s->y & 7),
        KEY(0, middle, level >> 2),
        hash_of(0, off, 2),
        hash_of(0, off, 4),
        KEY(0, off[WEST] + off[NORTH] - off[NORTH_WEST], off[WEST] + off[NORTH_EAST] - off[NORTH]),
        has_guide ? KEY(0, off[WEST] - v->before[0][WEST], off[NORTH] - v->before[0][NORTH])
                  : KEY(0, 2 * off[WEST] - off[FAR_WEST], 2 * off[NORTH] - off[FAR_NORTH]),
        KEY(0, signs, level >> 1),
        KEY(0, rough(before >> 3), rough(neighbour(s, s->cells, NORTH)->errors[0] >> 3),
            level >> 1),
    };
    for (int i = 0; i < MAX_CONTEXTS; i++)
        keys[i] = mix_hash(keys[i], 4 * i + s->plane);
    select_lines(m, keys, shift);
}

#endif
