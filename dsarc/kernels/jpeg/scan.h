/* What reading and writing a scan share: its Huffman codes, and the order of its tiles. */
#ifndef DSARC_SCAN_H
#define DSARC_SCAN_H

#include "jpeg.h"

enum { DC, AC, SIXTEEN_ZEROS = 0xf0, FIRST_RESTART = 0xd0, LONGEST_RUN = 0x7fff };

/* Lists a table's codes as code << 16 | length << 8 | symbol, up to one that does not fit. */
static inline int list_codes(const scan_part *part, int which, uint32_t *codes) {
    const uint8_t *table = part->tables[which];
    int count = 0;
    for (uint32_t length = 1, code = 0; length <= 16 && part->table_sizes[which] >= 16;
         length++, code <<= 1) {
        for (int i = 0; i < table[length - 1]; i++, code++, count++) {
            if (code >> length || count == 256 || 16 + count >= part->table_sizes[which])
                return count;
            codes[count] = code << 16 | length << 8 | table[16 + count];
        }
    }
    return count;
}

static inline int16_t *tile_at(const scan *s, const scan_part *p, int32_t unit, int y, int x) {
    size_t row = (size_t)(unit / s->across) * p->down + y,
           column = (size_t)(unit % s->across) * p->across + x;
    return s->tiles + TILE * (p->first + row * p->stride + column);
}

static inline int restarts_before(const scan *s, int32_t unit) {
    return s->restart && unit && unit % s->restart == 0;
}

#endif
