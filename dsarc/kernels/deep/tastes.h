/* Learns which values are liked beside which, as the entries of a palette are. */
#ifndef DSARC_DEEP_TASTES_H
#define DSARC_DEEP_TASTES_H

#include "judge.h"

enum { CLOSE_ROWS = 4, BESIDE_ROWS = 12, TASTE_ROWS = BESIDE_ROWS + 4, TASTE_RATE = 100 };

/* For each value, the logarithm of a factor on its chance, scaled by 4096. */
typedef int16_t taste[SMALL_VALUES];

typedef struct {
    taste always, beside[SMALL_VALUES], after[SMALL_VALUES], below[SMALL_VALUES],
        over[SMALL_VALUES];
} tastes;

INLINE void find_tastes(tastes *t, const spot *s, const evidence *e, int16_t **rows) {
    const sight *v = e->sight;
    for (int i = 0; i < BESIDE_ROWS; i++)
        *rows++ = t->beside[v->own[i]];
    *rows++ = t->always;
    *rows++ = t->after[v->own[WEST]];
    *rows++ = t->below[v->own[NORTH]];
    *rows = t->over[s->guide_count ? v->guides[0] : e->middle];
}

/* `plain_mass` of every edge, a vector at a time. */
INLINE void find_masses(evidence *e) {
    static const int32_t COUNTING[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    for (int first = 0; first <= e->top; first += LANES) {
        const vint edge = load(COUNTING) + first;
        vint sum = edge * e->floor;
        UNROLL for (int k = 0; k < CURVES; k++) {
            const vint logit = e->starts[k] + ((edge - e->middle) * e->steps[k] >> 4);
            const vint size = min32(abs32(logit), splat(256 * TAIL_STEPS - 1)), at = size >> 8 << 2;
            const vint near = gather((const uint8_t *)TAILS, at),
                       far = gather((const uint8_t *)(TAILS + 1), at);
            const vint tail = near - (((near - far) >> 2) * (size & 255) >> 6);
            const vint part = pick(logit < 0, tail, WHOLE - tail),
                       share = splat(e->curves.shares[k]);
            sum += (part >> 15) * share + ((part & 32767) * share >> 15);
        }
        store(e->plain + first, sum);
    }
    e->plain[0] = 0, e->plain[e->top + 1] = plain_mass(e, e->top + 1);
}

INLINE int padded_values(const evidence *e) { return (e->top + 32) & ~31; }

INLINE void weigh_values(int16_t *const *rows, evidence *e) {
    int32_t likings[SMALL_VALUES] = {0};
    for (int r = 0, count = padded_values(e); r < TASTE_ROWS; r++) {
        const int drop = r >= CLOSE_ROWS && r < BESIDE_ROWS;
        for (int i = 0; i < count; i++)
            likings[i] += rows[r][i] >> drop;
    }
    find_masses(e);
    int64_t sum = e->weighed[0] = 0;
    for (int i = 0; i <= e->top; i++) {
        const int factor = power(clamped((likings[i] >> 4) + 2048, 0, 4095));
        e->weighed[i + 1] = sum += (int64_t)(e->plain[i + 1] - e->plain[i]) * factor >> 8;
    }
}

INLINE void teach_tastes(int16_t *const *rows, const evidence *e, int value) {
    const int drop = bit_length(e->weighed[e->top + 1] >> 16), count = padded_values(e);
    const uint32_t inverse = WHOLE / (uint32_t)(e->weighed[e->top + 1] >> drop);
    int16_t errors[SMALL_VALUES] = {0}, steps[3][SMALL_VALUES];
    for (int i = 0; i <= e->top; i++)
        errors[i] =
            (int16_t)-((uint32_t)((e->weighed[i + 1] - e->weighed[i]) >> drop) * inverse >> 16);
    errors[value] += 16384;
    for (int k = 0; k < 3; k++) {
        for (int i = 0; i < count; i++)
            steps[k][i] = (int16_t)((errors[i] * (TASTE_RATE << k >> 1) + 8192) >> 14);
    }
    for (int r = 0; r < TASTE_ROWS; r++) {
        const int16_t *step = steps[r < CLOSE_ROWS ? 1 : r < BESIDE_ROWS ? 0 : 2];
        for (int i = 0; i < count; i += 2 * LANES) {
            const vshort moved = (vshort)load(rows[r] + i) + (vshort)load(step + i);
            store(rows[r] + i, (vint)min16(max16(moved, (vshort){0} - 32000), (vshort){0} + 32000));
        }
    }
}

#endif
