/* Codes a dynamic header that is not zlib's, against the one that zlib would write. */
#include "corrections.h"
#include <stdlib.h>

/* Whether it is the same; whether it is greater; then by how much, in unary. */
static int code_near(coder *c, chance *contexts, int expected, int length) {
    if (code_flag(c, contexts, length == expected))
        return expected;
    const int step = code_flag(c, contexts + 1, length > expected) ? 1 : -1;
    int value = expected + step;
    while (value > 0 && value <= MAX_CODE_BITS &&
           !code_flag(c, contexts + 2 + (value != expected + step), length == value))
        value += step;
    return value;
}

static int compare_descending(const void *a, const void *b) {
    const uint64_t x = *(const uint64_t *)a, y = *(const uint64_t *)b;
    return (x < y) - (x > y);
}

/* Most encoders hand out lengths by count and then by symbol, so the used symbols go in that
 * order, each against the next of the planned lengths from the shortest up. */
static int code_lengths(coder *c, lengths_model *model, const uint32_t *counts, const uint8_t *plan,
                        int symbols, int max_bits, uint8_t *lengths) {
    if (code_flag(c, &model->same, !c->decoding && !memcmp(lengths, plan, symbols))) {
        memcpy(lengths, plan, symbols);
        return OK;
    }
    uint64_t order[LITERAL_CODES];
    int used = 0, planned[MAX_CODE_BITS + 1] = {0};
    for (int s = 0; s < symbols; s++) {
        if (counts[s]) {
            order[used++] = (uint64_t)counts[s] << 16 | s;
            planned[plan[s]]++;
        }
    }
    qsort(order, used, sizeof *order, compare_descending);
    for (int i = 0, expected = 1, length = 0; i < used; i++) {
        while (!planned[expected])
            expected++;
        planned[expected]--;
        const int s = (uint16_t)order[i], drift = i ? lesser(greater(length - expected, -2), 2) : 0;
        length = code_near(c, model->differs[counts[s] > 3][drift + 2], expected, lengths[s]);
        if (length < 1 || length > max_bits)
            return BAD_CODE_LENGTHS;
        lengths[s] = (uint8_t)length;
    }
    for (int s = 0; s < symbols; s++) {
        if (counts[s])
            continue;
        const int before = s ? lengths[s - 1] : 0;
        int length = 0;
        if (!code_flag(c, model->unused + (before > 0), !lengths[s])) {
            length = code_near(c, model->differs[2][before > 0], greater(before, 1), lengths[s]);
            if (length < 1 || length > max_bits)
                return BAD_CODE_LENGTHS;
        }
        lengths[s] = (uint8_t)length;
    }
    return OK;
}

/* How many lengths are listed, given that `fewest` must be and `most` can be. */
static int code_listed(coder *c, number_model *model, int fewest, int most, int *listed) {
    const int spare = code_number(c, model, *listed - fewest);
    *listed = fewest + lesser(spare, most - fewest);
    return spare > most - fewest ? BAD_CODE_LENGTHS : OK;
}

static int fewest_listed(const uint8_t *lengths, int least, int count) {
    while (count > least && !lengths[count - 1])
        count--;
    return count;
}

/* Offers each repeat symbol that could stand at `at`. Gives a count of 0 for a bad correction. */
static run code_run(coder *c, header_model *model, const header *h, const uint8_t *list, int at,
                    run actual) {
    int same = 1;
    while (at + same < h->literals + h->distances && list[at + same] == list[at])
        same++;
    for (int kind = 2; kind >= 0; kind--) {
        const int shortest = SHORTEST_REPEAT[kind], symbol = COPY_PREVIOUS + kind;
        const int longest = lesser(same, shortest + (1 << REPEAT_BITS[kind]) - 1);
        const int crosses = at <= h->literals && at + longest > h->literals;
        if (same < shortest || (kind ? list[at] : !at || list[at - 1] != list[at]) ||
            !code_flag(c, &model->repeats[kind][crosses], actual.symbol == symbol))
            continue;
        if (longest == shortest ||
            code_flag(c, &model->longest[kind][crosses], actual.count == longest))
            return (run){(uint8_t)symbol, (uint8_t)longest};
        const int count =
            longest - 1 - code_number(c, &model->shortfall, longest - 1 - actual.count);
        return (run){(uint8_t)symbol, (uint8_t)(count < shortest ? 0 : count)};
    }
    return (run){list[at], 1};
}

static int code_runs(coder *c, header_model *model, header *h) {
    uint8_t list[SYMBOLS];
    memcpy(list, h->lengths, h->literals);
    memcpy(list + h->literals, h->lengths + LITERAL_CODES, h->distances);
    h->run_count = 0;
    for (int at = 0; at < h->literals + h->distances; at += h->runs[h->run_count++].count) {
        run *r = h->runs + h->run_count;
        if (!(*r = code_run(c, model, h, list, at, *r)).count)
            return BAD_CODE_LENGTHS;
    }
    return OK;
}

int code_header(coder *c, header_model *model, const uint32_t *counts, const header *plan,
                header *h) {
    uint8_t *distances = h->lengths + LITERAL_CODES, run_plan[RUN_CODES];
    uint32_t run_counts[RUN_CODES];
    if (c->decoding)
        memset(h, 0, sizeof *h);
    if (code_lengths(c, &model->symbols, counts, plan->lengths, LITERAL_CODES, MAX_CODE_BITS,
                     h->lengths) ||
        code_lengths(c, &model->symbols, counts + LITERAL_CODES, plan->lengths + LITERAL_CODES,
                     DISTANCE_CODES, MAX_CODE_BITS, distances) ||
        code_listed(c, model->spare, fewest_listed(h->lengths, 257, LITERAL_CODES), LITERAL_CODES,
                    &h->literals) ||
        code_listed(c, model->spare + 1, fewest_listed(distances, 1, DISTANCE_CODES),
                    DISTANCE_CODES, &h->distances) ||
        code_runs(c, model, h))
        return BAD_CODE_LENGTHS;
    choose_run_lengths(h, run_counts, run_plan);
    if (code_lengths(c, &model->runs, run_counts, run_plan, RUN_CODES, MAX_RUN_CODE_BITS,
                     h->run_lengths))
        return BAD_CODE_LENGTHS;
    return code_listed(c, model->spare + 2, fewest_given(h->run_lengths), RUN_CODES, &h->given);
}
