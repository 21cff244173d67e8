/* Walks the templates: to learn which rows a column's cells are in, and to fill in the cells. */
#include <string.h>

#include "table.h"

static int put(sink *out, const uint8_t *bytes, size_t size) {
    if (size > out->size - out->at)
        return OUTPUT_FULL;
    memcpy(out->bytes + out->at, bytes, size);
    out->at += size;
    return OK;
}

/* Copies the text before the next slot, if there is an `out`. Returns the slot's column plus 1,
 * 0 at the end, or a status. */
static inline int next_slot(const uint8_t **at, const uint8_t *end, size_t columns, sink *out) {
    for (const uint8_t *p = *at; p < end; p++) {
        if (*p == ESCAPE && (++p == end || *p != ESCAPE)) {
            if (end - p < SLOT_BYTES - 1 || *p != SLOT || (size_t)(p[1] | p[2] << 8) >= columns)
                return BAD_FORM;
            *at = p + SLOT_BYTES - 1;
            return (p[1] | p[2] << 8) + 1;
        }
        if (out && out->at == out->size)
            return OUTPUT_FULL;
        if (out)
            out->bytes[out->at++] = *p;
    }
    return 0;
}

int64_t place_cells(const column *templates, size_t columns, uint32_t *counts, uint32_t *rows,
                    size_t limit) {
    const strings *words = &templates->words;
    size_t total = 0, walked = 0;
    for (size_t row = 0; row < templates->count; row++) {
        const uint8_t *at = words->text + words->edges[templates->ids[row]];
        const uint8_t *end = words->text + words->edges[templates->ids[row] + 1];
        int slot;
        walked += end - at;
        for (; (slot = next_slot(&at, end, columns, NULL)) > 0; counts[slot - 1]++, total++) {
            if (rows)
                rows[counts[slot - 1]] = (uint32_t)row;
        }
        if (slot < 0 || total > limit || walked > 8 * limit)
            return slot < 0 ? slot : OUTPUT_FULL;
    }
    return (int64_t)total;
}

int print_cell(const column *c, size_t i, sink *out) {
    const uint8_t *word = c->words.text + c->words.edges[c->ids[i]];
    const size_t size = c->words.edges[c->ids[i] + 1] - c->words.edges[c->ids[i]];
    if (!c->values)
        return put(out, word, size);
    uint8_t printed[LONGEST_PRINT];
    const int length = print_form(word, size, c->values[i] * c->step + c->offset, printed);
    return length < 0 ? length : put(out, printed, (size_t)length);
}

int join_table(const column *templates, column *columns, size_t count, sink *out) {
    const strings *words = &templates->words;
    for (size_t row = 0; row < templates->count; row++) {
        const uint8_t *at = words->text + words->edges[templates->ids[row]];
        const uint8_t *end = words->text + words->edges[templates->ids[row] + 1];
        for (int slot; (slot = next_slot(&at, end, count, out));) {
            column *c = slot > 0 ? columns + slot - 1 : NULL;
            const int status = !c                   ? slot
                               : c->used < c->count ? print_cell(c, c->used++, out)
                                                    : BAD_BUFFER;
            if (status)
                return status;
        }
    }
    return OK;
}
