/* The adaptive image codec, which stores no model. See spec/graphics.md. */
#ifndef DSARC_GRAPHICS_H
#define DSARC_GRAPHICS_H

#include "../bits.h"
#include "../status.h"

/* Up to four channels of 16 bits, in coding order from the lowest. */
typedef uint64_t colour;

enum { MARGIN = 3, GRAPHICS_STATE_BYTES = 1 << 20, COLUMN_BYTES = 96 };

typedef struct {
    int32_t height, width, parent; /* the reference is an earlier image of this size, or -1 */
} picture;

/* The images lie one after another in `canvas`, with margins of zeros on every side. */
typedef struct {
    colour *canvas;
    size_t size;
    const picture *pictures;
    const size_t *origins;
    size_t count, widest;
    int channels, top; /* `top` is the largest sample */
    int is_terrain, table_bits;
} gallery;

static inline size_t canvas_size(const picture *p) {
    return (size_t)(p->height + MARGIN + 1) * (size_t)(p->width + 2 * MARGIN);
}

/* `memory` is zeroed, and has `graphics_memory` bytes. */
typedef int graphics_code_fn(const gallery *g, void *memory, bit_coder *coder);
static inline size_t graphics_memory(const gallery *g) {
    return GRAPHICS_STATE_BYTES + COLUMN_BYTES * (g->widest + 2 * MARGIN) +
           ((size_t)16 << g->table_bits);
}

#endif
