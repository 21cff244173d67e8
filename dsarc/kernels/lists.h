/* Sorted lists of integers, coded as gaps with runs. Arithmetic wraps at 64 bits. */
#ifndef DSARC_LISTS_H
#define DSARC_LISTS_H

#include "bits.h"

enum { LONGEST_SEPARATOR = 32, GAP_LENGTHS = 65, GAP_SCALES = 4 * GAP_LENGTHS, RUN_AFTER = 3 };

typedef struct {
    size_t end, count, separator, separator_size;
    int is_signed;
} found_list;

typedef struct {
    chance lengths[2 * GAP_LENGTHS], leading[8][8];
} size_model;

typedef struct {
    bit_coder coder;
    size_model firsts, runs[2], gaps[GAP_SCALES][3];
} list_coder;

/* The longest list from `at` on: plain integers that never fall, with one separator. */
found_list scan_list(const uint8_t *text, size_t at, size_t end, uint64_t *values);
/* Returns the bytes written, or a status. */
int64_t print_list(const uint64_t *values, size_t count, const uint8_t *separator,
                   size_t separator_size, int is_signed, uint8_t *out, size_t room);
int code_lists(list_coder *c, uint64_t *values, const uint32_t *counts, size_t lists, int decoding);

#endif
