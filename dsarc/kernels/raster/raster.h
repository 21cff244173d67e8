/* The raster codec's kernels. spec/raster.md defines every number here.
 *
 * Images lie in an *arena*: one plane for each channel, each image with a margin around it. A
 * plane of all the images is coded at a time, and a pixel is named by its offset in the plane. */
#ifndef DSARC_RASTER_H
#define DSARC_RASTER_H

#include "../status.h"
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum {
    MAX_PLANES = 4,
    SOURCES = 2 * MAX_PLANES, /* the image's planes, then its reference's */
    MAX_TAPS = 24,
    MAX_INPUTS = 28,
    EXTRA_INPUTS = 2, /* quads that describe the pixel itself */
    MAX_LAYERS = 4,
    MAX_WIDTH = 128,
    NO_TAP = 255,

    MARGIN_SIDE = 4,
    MARGIN_TOP = 3,
    MARGIN_BOTTOM = 2,
    ROW_LAG = 5, /* steps from a pixel to the one below it */

    CLASSES = 8,
    LINEAR_BITS = 10,    /* scale of the linear predictor's weights */
    PREDICTION_BITS = 6, /* scale of its prediction */
    LOGIT_BITS = 9,      /* scale of the net's outputs, which are base-2 logarithms */

    SPIKES = 5,
    CURVES = 3,
    /* The net's outputs: a share for each part but the last, then the curves' shifts and slopes. */
    SHIFTS = SPIKES + CURVES - 1,
    SLOPES = SHIFTS + CURVES,
    OUTPUTS = 16,

    STATES = 32, /* interleaved rANS states, and so the pixels that are decoded at once */
};

/* A row of the table that Python lays out. The codec needs rows sorted by `start`. */
typedef struct {
    int32_t origin; /* offset of the top left pixel */
    int32_t width, height;
    int32_t reference; /* the reference's origin, or 0 */
    int32_t start;     /* the step of the top left pixel */
} image;

typedef struct {
    uint8_t *bytes;
    int32_t plane_size, planes;
    const image *images;
    int32_t count;
} arena;

/* Four pixels side by side, the first of them (dx, dy) from the pixel being coded. */
typedef struct {
    int8_t source, dy, dx;
} tap;

typedef struct {
    uint8_t tap, minus;
} input;

typedef struct {
    int width, shift;
    const uint8_t *biases; /* int32[width] */
    const int8_t *weights; /* [width][the layer before] */
    /* Derived by `prepare_layer`. A neuron is *narrow* if its products with the first two inputs
     * of each quad, and those with the last two, each sum to within a span of 16 bits. */
    uint8_t narrow[MAX_WIDTH / 4]; /* whether all of four neurons are */
    int32_t starts[MAX_WIDTH];     /* an int16 for each of the two sums, which keeps it in range */
    int32_t rests[MAX_WIDTH];      /* the bias less those */
} layer;

enum { NARROW_SPAN = UINT16_MAX / 127 }; /* the most that such a sum's weights can be in size */

typedef struct {
    int quads, layer_count; /* quads: its inputs, in fours */
    layer layers[MAX_LAYERS];
} net;

/* Where one particular pixel is found among the taps. */
typedef struct {
    int tap, shift;
} tap_byte;

typedef struct {
    int plane, tap_count, input_count;
    tap taps[MAX_TAPS];
    input inputs[MAX_INPUTS];
    net net;
    /* The rest is derived by `raster_prepare`. */
    int32_t linear[MAX_TAPS][2][CLASSES]; /* int16 pairs, for a tap's even and odd pixels */
    tap_byte west[SOURCES], centre[SOURCES], north;
    unsigned sources; /* a bit for each source that has a tap */
} plane_model;

/* For teacher.h. The arena starts as zeros, and lists its images in the order of coding. */
typedef struct teaching {
    arena arena;
    plane_model models[MAX_PLANES];
} teaching;

/* What the trainer knows of one pixel. */
typedef struct {
    uint8_t features[4 * (MAX_INPUTS + EXTRA_INPUTS)];
    int16_t residual; /* value - prediction, in PREDICTION_BITS */
    uint8_t value, class_;
    uint8_t spikes; /* a bit for each spike that lies on the value */
    uint8_t unused[3];
} sample;

static inline int32_t image_stride(const image *im) { return im->width + 2 * MARGIN_SIDE; }

enum { EDGE_TOP = 1, EDGE_LEFT = 2, EDGE_RIGHT = 4, EDGE_BOTTOM = 8 };

static inline int edges_of(const image *im, int32_t x, int32_t y) {
    return (y == 0) * EDGE_TOP | (x == 0) * EDGE_LEFT | (x == im->width - 1) * EDGE_RIGHT |
           (y == im->height - 1) * EDGE_BOTTOM;
}

/* Copies a pixel on an edge to every place in the margin that repeats it. */
static inline void fill_margins(uint8_t *pixel, ptrdiff_t stride, int edges) {
    const uint8_t value = *pixel;
    const int first = edges & EDGE_TOP ? -MARGIN_TOP : 0,
              last = edges & EDGE_BOTTOM ? MARGIN_BOTTOM : 0;
    for (int dy = first; dy <= last; dy++) {
        pixel[dy * stride] = value;
        if (edges & EDGE_RIGHT)
            memset(pixel + dy * stride + 1, value, MARGIN_SIDE);
    }
    for (int dy = first ? first : 1; edges & EDGE_LEFT && dy <= (last ? last : 1); dy++)
        memset(pixel + dy * stride - MARGIN_SIDE, value, MARGIN_SIDE);
}

/* planes.c */
int raster_check(const arena *a);
size_t raster_row_room(const arena *a);
void prepare_layer(layer *l, int inputs);
int raster_prepare(plane_model *m, const uint8_t *linear, int planes);
void raster_load(const arena *a, const image *im, const uint8_t *order, const uint8_t *pixels);
void raster_store(const arena *a, const image *im, const uint8_t *order, uint8_t *pixels);

/* Memory that the caller lends to the codec. */
typedef struct {
    int32_t *scratch; /* raster_scratch(arena) numbers */
    uint32_t *ranges; /* encoding: two for each pixel */
    uint8_t *flags, *symbols;
    size_t flags_size, symbols_size; /* encoding: the room, and then what was used of it */
} raster_streams;

enum { ROW_FIELDS = 7 };
static inline size_t raster_scratch(const arena *a) {
    return ROW_LAG * (size_t)a->count + ROW_FIELDS * raster_row_room(a);
}

/* A net in training: for each layer, [inputs + 1][width] floats, of which the last row is the bias.
 * Widths are multiples of 16. */
typedef struct {
    int inputs, layer_count, widths[MAX_LAYERS];
    float *weights, *momenta, *variances;
    float *scratch; /* TRAIN_SCRATCH floats */
} trainee;

enum {
    TRAIN_BATCH = 256,
    TRAIN_SCRATCH = 16 + (MAX_LAYERS + 3) * TRAIN_BATCH * MAX_WIDTH +
        3 * MAX_LAYERS * (MAX_WIDTH + 1) * MAX_WIDTH,
};

typedef struct {
    int steps;
    float first_rate, last_rate;
    uint64_t seed;
} lesson;

/* The kernels that are compiled once for each instruction set. */
typedef int raster_code_fn(const arena *, const plane_model *, raster_streams *);
typedef int64_t raster_sample_fn(const arena *, const plane_model *, uint64_t seed, int64_t gap,
                                 sample *samples, int16_t *differences, int64_t room);
typedef double raster_train_fn(const trainee *, const sample *, int64_t count, const lesson *);

/* SplitMix64. */
static inline uint64_t next_random(uint64_t *state) {
    uint64_t z = *state += 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return z ^ z >> 31;
}

#endif
