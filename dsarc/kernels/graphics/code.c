/* Codes each pixel in the first of three ways that serves: a shortcut where one colour is all but
 * certain, a choice among colours on offer, or a new colour. */
#include "copies.h"
#include "terrain.h"

/* Margins repeat the pixels beside them, as far as those are known. */
INLINE void code_picture(state *st, const gallery *g, size_t number, int decoding) {
    const picture *p = g->pictures + number;
    const ptrdiff_t stride = p->width + 2 * MARGIN;
    const size_t back = p->parent < 0 ? 0 : g->origins[number] - g->origins[p->parent];
    colour *row = g->canvas + g->origins[number];
    for (ptrdiff_t x = 0; x < 2 * stride; x++)
        st->memos[x] = (memo){.offset = (uint32_t)(back ? back : (size_t)stride)};
    for (int y = 0; y < p->height; y++, row += stride) {
        site s = {.up = -stride, .there = back ? row - back : NULL};
        s.now = st->memos + MARGIN + (y & 1) * stride,
        s.above = st->memos + MARGIN + (~y & 1) * stride;
        row[-1] = row[-2] = row[-3] = row[-stride];
        s.now[-1] = s.now[-2] = *s.above;
        if (g->is_terrain)
            code_terrain(st, &s, g, row, p->width, !y, decoding);
        else
            code_copies(st, &s, g, row, p->width, !y, decoding);
        row[p->width] = row[p->width + 1] = row[p->width + 2] = row[p->width - 1];
    }
}

static void start(state *st, const gallery *g) {
    const size_t slots = (size_t)1 << g->table_bits;
    st->flags = (uint32_t *)(st + 1), st->flag_mask = (uint32_t)slots - 1;
    st->sightings = (sighting *)(st->flags + slots);
    st->memos = (memo *)(st->sightings + slots / 2);
    lend_lines(&st->m, st->memos + 2 * (g->widest + 2 * MARGIN), g->table_bits - 3);
    use_contexts(&st->m, MAX_CONTEXTS);
    for (int row = STEADY_INPUTS; row <= MIXED_INPUTS; row++) {
        for (int i = 0; i < ATTEMPTS * 256; i++)
            st->by_votes[i / 256][i % 256][row] += 12288;
        for (int i = 0; i < 512; i++)
            st->by_evidence[i][row] += 10240;
    }
    for (int i = 0; i < SHORTCUTS; i++)
        st->shortcuts[i] = EVEN_CHANCE;
    for (int c = 0; c < CHANNELS; c++) {
        for (int i = 0; i < 4; i++)
            st->echoes[c][i] = EVEN_CHANCE;
        st->taps[c][0] = (eight){16384, 16384, -16384, 8192};
        st->taps[c][1] = (eight){0, 0, 16384, 16384, 16384};
    }
}

INLINE int code_gallery(const gallery *g, state *st, bit_coder *coder, int decoding) {
    start(st, g);
    st->m.coder = *coder;
    for (size_t number = 0; number < g->count; number++)
        code_picture(st, g, number, decoding);
    *coder = st->m.coder;
    return OK;
}

int IN_VARIANT(graphics_encode)(const gallery *g, void *memory, bit_coder *coder) {
    return code_gallery(g, memory, coder, 0);
}

int IN_VARIANT(graphics_decode)(const gallery *g, void *memory, bit_coder *coder) {
    return code_gallery(g, memory, coder, 1);
}
