/* The codec for text and other bytes: see spec/bytes.md. */
#ifndef DSARC_BYTES_H
#define DSARC_BYTES_H

#include "../bits.h"
#include "../pulse.h"

enum { MAX_CODE_DEPTH = 24, BYTE_LINE_SIZE = 64, MATCHES = 2 };
enum { BYTE_BANKS = 2, BYTE_CONTEXTS = 8 * BYTE_BANKS, BYTE_INPUTS = 3 * BYTE_CONTEXTS + 8 };
enum { GATES = 7, GATE_VALUES = 256, SLOT_SUMMARIES = 2048, MATCH_STATES = 256, CHECKS = 8 };

/* The stored model. The code is complete, and its inner nodes are numbered from the root. */
typedef struct {
    uint32_t codes[256]; /* a 1, and then the decisions that lead to a byte */
    uint8_t ranks[256];
    int16_t children[256][2]; /* an inner node, or the complement of a byte */
    int width;                /* bits that a rank takes in the history */
    uint32_t stride, near_tap, far_tap, flip, rate;
} bootstrap;

/* Weights are scaled by 65536. */
typedef struct {
    int32_t weights[BYTE_INPUTS];
    uint32_t lessons, padding[7];
} neuron;

/* What learns while coding, but for the tables whose size follows the block's. */
typedef struct {
    neuron hidden[GATES][GATE_VALUES];
    int32_t output[256][8];
    chance summaries[BYTE_CONTEXTS][SLOT_SUMMARIES];
    chance matches[MATCHES][MATCH_STATES][2], votes[2 * CHECKS + 1], pairs[256][256];
} supporter;

/* All zeroed. `lines` has one to spare, and `parities` a byte for each of the block's. */
typedef struct {
    supporter *net;
    void *lines;
    uint32_t (*places)[MATCHES];
    uint8_t *parities;
    int line_bits, place_bits;
} byte_memory;

/* Returns 0 if the depths, one for each byte, are not those of a complete prefix code. */
int build_code(const uint8_t *depths, bootstrap *b);

/* When encoding, each byte of `data` must have a code. */
typedef void bytes_code_fn(const bootstrap *b, const byte_memory *memory, bit_coder *coder,
                           uint8_t *data, uint32_t size, pulse *progress);

#endif
