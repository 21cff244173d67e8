/* TIFF's LZW and PackBits, as spec/wrappers.md defines them. Each returns a count, or a status. */
#ifndef DSARC_STRIPS_H
#define DSARC_STRIPS_H

#include <stddef.h>
#include <stdint.h>

#include "status.h"

enum { LZW_CODES = 4096, LZW_SLOT_BITS = 14, PACKBITS_STYLES = 12 };

/* Each slot is 0, or a prefix code and a byte (20 bits) above the code that they make (12 bits). */
typedef struct {
    uint32_t slots[1 << LZW_SLOT_BITS];
    uint16_t filled[LZW_CODES]; /* the slot of each code */
} lzw_table;

/* Fills `plain`. `counts` needs a place for each byte of the stream and one more. It gets the
 * number of codes after each clear code, and the result is how many such numbers there are. */
int64_t lzw_decode(const uint8_t *stream, size_t stream_size, uint8_t *plain, size_t size,
                   uint16_t *counts);
/* Clears the table after each of `counts` codes; the last count repeats. `table` starts zeroed. */
int64_t lzw_encode(lzw_table *table, const uint8_t *plain, size_t size, const uint16_t *counts,
                   size_t count_total, uint8_t *out, size_t room);

/* A strip's plain bytes, and the rule that predicts their packets. */
typedef struct {
    const uint8_t *plain;
    size_t size, row;
    int style;
} packbits_strip;

/* Fills `plain`, and returns how many bytes of the stream that took. */
int64_t packbits_decode(const uint8_t *stream, size_t stream_size, uint8_t *plain, size_t size);
/* Writes the corrections that give the stream's packets: at most 2 bytes for each of its bytes. */
int64_t packbits_explain(const packbits_strip *strip, const uint8_t *stream, size_t stream_size,
                         uint8_t *fixes);
int64_t packbits_encode(const packbits_strip *strip, const uint8_t *fixes, size_t fixes_size,
                        uint8_t *out, size_t room);

#endif
