/* Codes one decision of a sample: whether it lies at or above an edge, within a range. Logits are
 * scaled by 256 here. */
#ifndef DSARC_DEEP_JUDGE_H
#define DSARC_DEEP_JUDGE_H

#include "../raster/teacher.h"
#include "sight.h"

enum { AGES = 8, BANKS = 3, RAYS = 12, NODES = 16, GATES = 5, GATE_SETS = 1024, LEANINGS = 9 };
enum { JUDGE_ROWS = INPUT_ROWS + 2 * BANKS, TALLIES = 5 * 5 * 3 * 2 * LEANINGS * 4 };
enum { LEAST_MIXING_RATE = 3, EARLY_MIXING_RATE = 300, SHARED_RATE = 173, OWN_RATE = 2 };
enum { MAP_STEPS = 33, MAX_MAPPED = 1 << 22, LEVELS = 16, SMALL_VALUES = 256 };

typedef struct {
    mixer m, recall[BANKS]; /* the latter own no lines: their slots are `tallies` */
    uint32_t tallies[BANKS][MAX_CONTEXTS][TALLIES];
    eight gates[GATES][GATE_SETS][JUDGE_ROWS], shared[JUDGE_ROWS], finals[NODES];
    int32_t maps[LEVELS * NODES][MAP_STEPS];
    size_t decisions;
    int parts;
    teacher *teacher; /* or NULL */
} judge;

/* The mass below an edge, as the net has it, as weighed by tastes, and as a teacher has it. */
typedef struct {
    int64_t plain, weighed, taught;
} mass;

/* What is known of one sample. */
typedef struct {
    const sight *sight;
    mixture curves;
    int middle, top, floor;
    int starts[CURVES], steps[CURVES]; /* the logit below the middle, and 16 times its rise */
    int32_t plain[SMALL_VALUES + 1];   /* this and the next, only with TASTES */
    int64_t weighed[SMALL_VALUES + 1];
    eight recalled[BANKS][AGES]; /* the values that last came in each context, or -1 */
    int16_t *memories[RAYS];
    int gates[3], level;
    int low, high;
    mass low_mass, high_mass;
} evidence;

INLINE void place_curves(evidence *e, int middle, int top) {
    const int inverse = WHOLE / e->sight->scale;
    e->middle = middle, e->low = 0, e->high = e->top = top, e->floor = top < SMALL_VALUES ? 64 : 1;
    for (int k = 0; k < CURVES; k++) {
        e->starts[k] = stretched(&e->curves, k, distance_to(e->sight, k, middle, inverse)) -
                       e->curves.shifts[k];
        e->steps[k] = (int)within((int64_t)inverse * e->curves.slopes[k] >> 22, 1, FAR);
    }
}

INLINE int plain_mass(const evidence *e, int edge) {
    int sum = 0;
    for (int k = 0; k < CURVES; k++) {
        const int64_t logit = e->starts[k] + ((int64_t)(edge - e->middle) * e->steps[k] >> 4);
        sum += (int)((int64_t)e->curves.shares[k] * rising((int)within(logit, -FAR, FAR)) >> 15);
    }
    return (edge <= 0 ? 0 : edge > e->top ? WHOLE : sum) + edge * e->floor;
}

INLINE mass mass_below(const judge *j, const evidence *e, int edge) {
    const int64_t plain = j->parts & TASTES ? e->plain[edge] : plain_mass(e, edge);
    const int64_t weighed = j->parts & TASTES ? e->weighed[edge] : plain;
    return (mass){plain, weighed, j->teacher ? IN_VARIANT(taught_mass)(j->teacher, edge) : weighed};
}

INLINE int odds_of(int64_t low, int64_t middle, int64_t high) {
    return clamp_logit(log_of(high > middle ? high - middle : 1) -
                       log_of(middle > low ? middle - low : 1));
}

/* The contextual memory: each ray has a vote on the logit. */
INLINE int recall_memories(const evidence *e, int node) {
    int sum = 0, found = 0;
    for (int i = 0; i < RAYS; i++)
        sum += e->memories[i][node], found += e->memories[i][node] != 0;
    return sum / (found + RAYS) >> 2;
}

/* Each vote moves by the error of all together, and a little by its own. */
INLINE void teach_memories(evidence *e, int node, int base, int together, int bit) {
    const int shared = ((bit << 16) - squash(base + together)) * SHARED_RATE >> 12;
    for (int i = 0; i < RAYS; i++) {
        int16_t *value = e->memories[i] + node;
        const int own = ((bit << 16) - squash(base + (*value >> 3))) * OWN_RATE >> 12;
        *value = (int16_t)clamped(*value + shared + own, -32767, 32767);
    }
}

/* For each context: what has followed when its last values lay so about the edge. Writes two
 * rows of inputs, and returns a bit for each context that has a value in the range. */
INLINE unsigned consult_recalled(judge *j, const evidence *e, int bank, int edge, int situation,
                                 int expected, eight *inputs, opinion *o) {
    eight above = {0}, below = {0}, latest = {0};
    for (int age = AGES; age--;) {
        const eight v = e->recalled[bank][age];
        const eight is_above = (v >= edge) & (v <= e->high), is_below = (v < edge) & (v >= e->low);
        above -= is_above, below -= is_below;
        latest = (latest & ~(is_above | is_below)) | (is_above & 1) | (is_below & 2);
    }
#define COARSE(n) ((n) + ((n) > 3) + ((n) > 4) + ((n) > 5) + ((n) > 7))
    const eight counts = (COARSE(above) * 5 + COARSE(below)) * 3 + latest;
#undef COARSE
    const eight slots = (counts * 2 - (e->recalled[bank][2] >= 0)) * LEANINGS * 4 + situation;
    for (int i = 0; i < MAX_CONTEXTS; i++)
        j->recall[bank].line[i] = j->tallies[bank][i] + slots[i];
    consult(&j->recall[bank], 0, o);
    const eight has_values = latest != 0;
    inputs[0] = (STRETCHED(o->slots >> 16) - expected) & ((o->slots & 255) > 1);
    inputs[1] = (FLOAT_BITS(2 * above + 1) - FLOAT_BITS(2 * below + 1)) >> 16;
    return lanes_set(&has_values);
}

INLINE void teach_mixing(judge *j, eight **sets, const eight *inputs, const eight *verdicts,
                         const eight *leads, int rows, int node, int mixed, int bit) {
    if (j->decisions++ % 1024 == 0)
        j->m.rate = LEAST_MIXING_RATE + (int)(EARLY_MIXING_RATE * 24 / (j->decisions / 1024 + 24));
    const int error = (bit << 16) - squash(mixed), common = error * (j->m.rate / 4) >> 10;
    j->finals[node] += (*leads * (error >> 4) + 4096) >> 13;
    UNROLL for (int row = 0; row < rows; row++) j->shared[row] +=
        (inputs[row] * common + (1 << 11)) >> 12;
    for (int g = 0; g < GATES; g++) {
        const int step = ((bit << 16) - squash((*verdicts)[g])) * j->m.rate >> 10;
        UNROLL for (int row = 0; row < rows; row++) sets[g][row] +=
            (inputs[row] * step + (1 << 11)) >> 12;
    }
}

/* Every stage gives a correction to the mean logit of the weighed curves and the teacher. */
INLINE int decide(judge *j, evidence *e, int banks, int edge, int node, int bit, int decoding) {
    const int rows = INPUT_ROWS + 2 * banks;
    const mass middle = mass_below(j, e, edge);
    const int taught = odds_of(e->low_mass.taught, middle.taught, e->high_mass.taught);
    const int base =
        (odds_of(e->low_mass.weighed, middle.weighed, e->high_mass.weighed) + taught) >> 1;
    const int plain = odds_of(e->low_mass.plain, middle.plain, e->high_mass.plain);
    const int remembered = j->parts & MEMORY ? recall_memories(e, node) : 0;
    const int leaning = clamped((base + 96 + 4 * 192) / 192, 0, LEANINGS - 1);
    const int is_at_end = edge == e->low + 1 || edge == e->high;
    const int kind = node == 1 ? 0 : is_at_end ? 1 + (e->high - e->low > 1) : 3;
    const int expected = leaning % (LEANINGS - 1) ? (leaning - 4) * 192 : base;

    opinion o, recalled[BANKS];
    eight inputs[JUDGE_ROWS];
    unsigned heard = 0;
    consult(&j->m, node, &o);
    inputs[OWN_INPUTS] = (eight){
        256, base, plain - base, remembered, node > 1 ? 0 : base, base, 2 * (taught - base)};
    inputs[STEADY_INPUTS] = o.inputs[STEADY_INPUTS];
    inputs[MIXED_INPUTS] = (o.inputs[MIXED_INPUTS] - base) & ((o.slots & MIXED) != 0);
    inputs[FAST_INPUTS] = o.inputs[FAST_INPUTS];
    for (int b = 0; b < banks; b++)
        heard = consult_recalled(j, e, b, edge, 4 * leaning + kind, expected,
                                 inputs + INPUT_ROWS + 2 * b, recalled + b);

    const int choices[GATES] = {e->gates[0] * NODES + node, e->gates[1] * 4 + kind, (int)o.known,
                                e->gates[2] * LEANINGS + leaning, (int)heard};
    eight *sets[GATES], verdicts = {0}, sum = {0};
    for (int g = 0; g < GATES; g++) {
        sum = (eight){0};
        sets[g] = j->gates[g][choices[g]];
        UNROLL for (int row = 0; row < rows; row++) sum +=
            ((sets[g][row] + j->shared[row]) >> 6) * inputs[row];
        verdicts[g] = clamp_logit(base + (sum_lanes(&sum) >> 12));
    }
    const int mean = sum_lanes(&verdicts) / GATES;
    const eight leads = (verdicts - mean) & ((eight){0, 1, 2, 3, 4, 5, 6, 7} < GATES);
    sum = (j->finals[node] >> 4) * leads;
    const int mixed = clamp_logit(mean + (sum_lanes(&sum) >> 12)), place = mixed + MAX_LOGIT + 1,
              part = place & 255;
    int32_t *map = j->maps[e->level * NODES + node] + (place >> 8);
    const int p = squash(mixed + ((map[0] * (256 - part) + map[1] * part) >> 16));
    bit = code_under(&j->m.coder, (uint32_t)p << 6, bit, decoding);

    for (int i = 0; i < 2; i++) {
        const int step = (((bit << 16) - p) * (i ? part : 256 - part) + 8192) >> 14;
        map[i] = clamped(map[i] + step, -MAX_MAPPED, MAX_MAPPED);
    }
    teach_mixing(j, sets, inputs, &verdicts, &leads, rows, node, mixed, bit);
    learn(&j->m, node, &o, bit);
    for (int b = 0; b < banks; b++)
        learn(&j->recall[b], 0, recalled + b, bit);
    if (j->parts & MEMORY)
        teach_memories(e, node, base, remembered, bit);
    *(bit ? &e->low_mass : &e->high_mass) = middle;
    return bit;
}

static int code_decision(judge *j, evidence *e, int edge, int node, int bit, int decoding) {
    return j->parts & RECALL ? decide(j, e, BANKS, edge, node, bit, decoding)
                             : decide(j, e, 1, edge, node, bit, decoding);
}

#endif
