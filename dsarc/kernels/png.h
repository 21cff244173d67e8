/* PNG's row filters, and the rules by which encoders pick them. See spec/media.md. */
#ifndef DSARC_PNG_H
#define DSARC_PNG_H

#include "status.h"
#include <stddef.h>
#include <stdint.h>

/* A row's *choice* is a filter, or FILTERS plus the number of a rule that picks it. */
enum { FILTERS = 5, RULES = 3 };

typedef struct {
    size_t rows, row_bytes, pixel_bytes;
    uint8_t *scratch; /* FILTERS + 1 rows */
} png_shape;

/* `choices` is one for every row, or if `choice_step` is 0, one for all. */
int png_filter(const png_shape *s, const uint8_t *pixels, const uint8_t *choices,
               size_t choice_step, uint8_t *filtered);

/* `fits` gets a byte for each row, with a bit for each choice that gives the row's filter. */
int png_unfilter(const png_shape *s, const uint8_t *filtered, uint8_t *pixels, uint8_t *fits);

#endif
