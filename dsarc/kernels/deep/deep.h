/* The image codec that learns all it can while coding: see spec/deep.md. */
#ifndef DSARC_DEEP_H
#define DSARC_DEEP_H

#include "../bits.h"
#include "../pulse.h"

enum { DEEP_MARGIN = 5, DEEP_PLANES = 4, WIDEST_DEEP = 1 << 14, MAX_CELLS = 1 << 25 };
enum { OWN_FEATURES = 64, GUIDE_FEATURES = 32, MAX_GUIDES = 3 };
enum { MOST_FEATURES = OWN_FEATURES + MAX_GUIDES * GUIDE_FEATURES };
enum { NET_LAYERS = 3, WIDEST_LAYER = 128, NET_OUTPUTS = 16, LESSONS_A_STEP = 32 };

enum deep_part { RECALL = 1, TASTES = 2, MEMORY = 4 };

/* Places are in samples, from the start of the block's. */
typedef struct {
    int32_t height, width, place, parent_place; /* the last is -1 without a reference */
} deep_image;

/* Images in the order of coding, each with its channels interleaved. */
typedef struct {
    uint16_t *samples;
    const deep_image *images;
    size_t count, most_cells, widest;
    int channels, top, has_references; /* `top` is the largest sample */
    int widths[NET_LAYERS - 1], pace, parts, table_bits;
    const struct teaching *teaching; /* or NULL */
} deep_job;

static inline size_t deep_cells(const deep_image *im) {
    return ((size_t)im->height + 2 * DEEP_MARGIN) * ((size_t)im->width + 2 * DEEP_MARGIN);
}

static inline int deep_features(const deep_job *job, int plane) {
    return OWN_FEATURES + GUIDE_FEATURES * ((plane < 2 ? plane : 2) + job->has_references);
}

/* `memory` is zeroed, and has as many bytes as `deep_memory_fn` asks for. */
typedef size_t deep_memory_fn(const deep_job *job);
typedef void deep_code_fn(const deep_job *job, void *memory, bit_coder *coder, int decoding,
                          pulse *progress);

#endif
