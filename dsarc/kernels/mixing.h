/* Context mixing: codes a bit under what up to eight contexts have seen, weighed by a learnt mix.
 *
 * A context owns a line: a check and 15 slots, enough for four decisions in a row. From its top, a
 * slot holds the chance of a 1 less a half in 16 bits, a faster such chance in 7, a flag that both
 * bits have come, and a count in 8. The contexts are the lanes of a vector. */
#ifndef DSARC_MIXING_H
#define DSARC_MIXING_H

#include <string.h>

#include "bits.h"
#include "logistic.h"
#include "variant.h"

#ifdef __AVX2__
#include <immintrin.h>
#elif defined(SIMD_NEON)
#include <arm_neon.h>
#endif

enum { MAX_CONTEXTS = 8, LINE_SLOTS = 16, LINE_BYTES = 4 * LINE_SLOTS };
enum { MIXED = 1 << 8, SURE_ERROR = 64 }; /* below this error, weights are left as they are */
enum input_row { OWN_INPUTS, STEADY_INPUTS, MIXED_INPUTS, FAST_INPUTS, INPUT_ROWS };

typedef int32_t eight __attribute__((vector_size(32), aligned(4)));
typedef float eight_floats __attribute__((vector_size(32)));
typedef eight weight_set[INPUT_ROWS]; /* scaled by 65536 */

typedef struct {
    uint32_t *lines, line_mask;
    uint32_t *line[MAX_CONTEXTS], spare[LINE_SLOTS];
    int contexts, rate;
    eight in_use;
    bit_coder coder;
} mixer;

INLINE uint64_t mix_hash(uint64_t hash, uint64_t value) {
    hash = (hash + value + 1) * 0x9e3779b97f4a7c15u;
    return hash ^ hash >> 32;
}

/* `memory` is zeroed, and has a line to spare so that lines can lie on the cache's. */
INLINE void lend_lines(mixer *m, void *memory, int bits) {
    m->lines = (uint32_t *)(((uintptr_t)memory + LINE_BYTES - 1) & ~(uintptr_t)(LINE_BYTES - 1));
    m->line_mask = (1u << bits) - 1;
}

INLINE void use_contexts(mixer *m, int count) {
    m->contexts = count;
    m->in_use = (eight){0, 1, 2, 3, 4, 5, 6, 7} < count;
    for (int i = count; i < MAX_CONTEXTS; i++)
        m->line[i] = m->spare;
}

/* Finds each context's line, in one of two places. A new one replaces the less used. */
INLINE void select_lines(mixer *m, const uint64_t *contexts, uint64_t key) {
    uint64_t hashes[MAX_CONTEXTS];
    for (int i = 0; i < m->contexts; i++) {
        hashes[i] = mix_hash(contexts[i], key);
        __builtin_prefetch(m->lines + LINE_SLOTS * (hashes[i] & m->line_mask));
    }
    for (int i = 0; i < m->contexts; i++) {
        const uint32_t at = hashes[i] & m->line_mask, check = (uint32_t)(hashes[i] >> 32) | 1;
        uint32_t *line = m->lines + LINE_SLOTS * at, *other = m->lines + LINE_SLOTS * (at ^ 1);
        if (line[0] != check) {
            if (line[0] && (other[0] == check || (other[1] & 255) < (line[1] & 255)))
                line = other;
            if (line[0] != check) {
                memset(line, 0, LINE_BYTES);
                line[0] = check;
            }
        }
        m->line[i] = line;
    }
}

INLINE unsigned lanes_set(const eight *mask) {
#ifdef __AVX2__
    return (unsigned)_mm256_movemask_ps((__m256)*mask);
#elif defined(SIMD_NEON)
    const eight bits = *mask & (eight){1, 2, 4, 8, 16, 32, 64, 128};
    const int32_t *lanes = (const int32_t *)&bits;
    return (unsigned)vaddvq_s32(vorrq_s32(vld1q_s32(lanes), vld1q_s32(lanes + 4)));
#else
    unsigned bits = 0;
    for (int i = 0; i < 8; i++)
        bits |= (*mask)[i] & 1u << i;
    return bits;
#endif
}

/* Macros, since a vector of this size may not be passed to a function on every CPU. */

/* Of a chance less a half: its logarithms are those of a float's bits, straight between powers. */
#define FLOAT_BITS(x) ((eight) __builtin_convertvector(x, eight_floats))
#define STRETCHED(p) ((FLOAT_BITS(32769 + (p)) - FLOAT_BITS(32769 - (p))) >> 15)

typedef struct {
    eight slots;
    weight_set inputs;
    unsigned known; /* a bit for each context that has been here before */
} opinion;

INLINE void consult(const mixer *m, int slot, opinion *o) {
#define AT(i) (int32_t)m->line[i][slot]
    o->slots = (eight){AT(0), AT(1), AT(2), AT(3), AT(4), AT(5), AT(6), AT(7)} & m->in_use;
#undef AT
    const eight slow = STRETCHED(o->slots >> 16), mixed = (o->slots & MIXED) != 0;
    o->inputs[STEADY_INPUTS] = slow & ~mixed;
    o->inputs[MIXED_INPUTS] = slow & mixed;
    o->inputs[FAST_INPUTS] = o->slots << 16 >> 25 << 3;
    const eight known = o->slots != 0;
    o->known = lanes_set(&known);
}

/* The slow chance moves by about 1 / (count + 1.5) of its error, and the fast one by a quarter. */
INLINE void learn(mixer *m, int slot, const opinion *o, int bit) {
    const eight seen = o->slots & 255, slow = o->slots >> 16, fast = o->slots << 16 >> 25;
    const eight_floats inverse = (eight_floats)(0x7f000000 - FLOAT_BITS(2 * seen + 3) + (16 << 23));
    const eight share = __builtin_convertvector(inverse, eight);
    const eight moved =
        slow + ((((bit ? 32767 : -32768) - slow) * share + (bit ? 32767 : 0)) >> 15);
    const eight quick = fast + (((bit ? 66 : -64) - fast) >> 2);
    const eight mixed = (o->slots | ((bit ? -slow : slow) > 0)) & MIXED;
    const eight slots = moved << 16 | (quick & 127) << 9 | mixed | (seen - (seen < 255));
    for (int i = 0; i < MAX_CONTEXTS; i++)
        m->line[i][slot] = (uint32_t)slots[i];
}

INLINE int32_t sum_lanes(const eight *v) {
    typedef int32_t four __attribute__((vector_size(16), aligned(4)));
    four sum = ((const four *)v)[0] + ((const four *)v)[1];
    sum += (four){sum[2], sum[3], sum[0], sum[1]};
    return sum[0] + sum[1];
}

/* Codes a bit under the inputs, weighed by the sum of two sets, and teaches sets and slots. */
INLINE int code_mixed(mixer *m, int slot, const opinion *o, eight *a, eight *b, int bit,
                      int decoding) {
    eight sum = {0};
    for (int row = 0; row < INPUT_ROWS; row++)
        sum += ((a[row] + b[row]) >> 4) * o->inputs[row];
    const int p = squash(sum_lanes(&sum) >> 12);
    bit = code_under(&m->coder, (uint32_t)p << 6, bit, decoding);
    const int error = (bit << 16) - p;
    if (error >= SURE_ERROR || error <= -SURE_ERROR) {
        for (int row = 0; row < INPUT_ROWS; row++) {
            const eight step = (o->inputs[row] * (error * m->rate >> 8) + (1 << 14)) >> 15;
            a[row] += step, b[row] += step;
        }
    }
    learn(m, slot, o, bit);
    return bit;
}

#endif
