/* JPEG: its scans, and the codec for its coefficients. spec/jpeg.md defines every number here.
 *
 * A *tile* is one 8 by 8 block of coefficients: 64 int16 in zigzag order. */
#ifndef DSARC_JPEG_H
#define DSARC_JPEG_H

#include "../raster/raster.h"

enum { TILE = 64, LAST_DIAGONAL = 14 };

/* Each zigzag place's row * 8 + column. */
static const uint8_t ZIGZAG[TILE] = {
    0,  1,  8,  16, 9,  2,  3,  10, 17, 24, 32, 25, 18, 11, 4,  5,  12, 19, 26, 33, 40, 48,
    41, 34, 27, 20, 13, 6,  7,  14, 21, 28, 35, 42, 49, 56, 57, 50, 43, 36, 29, 22, 15, 23,
    30, 37, 44, 51, 58, 59, 52, 45, 38, 31, 39, 46, 53, 60, 61, 54, 47, 55, 62, 63};

/* scan_read.c and scan_write.c */

typedef struct {
    int32_t first, stride;    /* the component's first tile, and its tiles in a row */
    int32_t across, down;     /* its tiles in a unit */
    const uint8_t *tables[2]; /* for DC and AC: 16 counts, then the symbols */
    ptrdiff_t table_sizes[2];
} scan_part;

typedef struct {
    int16_t *tiles;
    size_t tile_count;
    int32_t across, down, restart; /* in units */
    int32_t progressive, first, last, refining, shift;
    int part_count;
    scan_part parts[4];
} scan;

/* What a scan's encoder chose freely. */
typedef struct {
    uint8_t *pads;    /* for each restart and the end: the padding bits, inverted */
    uint32_t *breaks; /* the tiles before which a run of empty bands ended early */
    size_t pad_count, break_count;
} scan_choices;

int scan_check(const scan *s);
/* `choices` has room for a pad and a break for each unit. Returns whether the scan was whole. */
int scan_read(const scan *s, const uint8_t *bytes, size_t size, scan_choices *choices);
/* Returns how much it wrote. It stops when `room` is full, or at a symbol that has no code. */
typedef size_t scan_write_fn(const scan *s, const scan_choices *choices, uint8_t *bytes,
                             size_t room);

/* code.c, sample.c, detail.c and learner.c */

typedef struct {
    int32_t first, width, height; /* in tiles; `first` is -1 if there is no such component */
} tile_grid;

/* A row of the table that Python lays out, which is sorted by plane and then by start. */
typedef struct {
    int32_t plane, start, steps; /* `steps`: the number of its quantisation table */
    int32_t reference;           /* the first tile of a component of the same size, or -1 */
    tile_grid own, guides[2];    /* the frame's first component, and the one before this */
    int32_t guide_steps[2];      /* the numbers of their quantisation tables */
} component;

typedef struct {
    int16_t *tiles;
    int32_t tile_count;
    const component *components;
    int32_t count;
    const uint8_t *steps; /* quantisation tables, TILE bytes each */
    int32_t table_count;
    int32_t *summaries; /* NULL, or for each tile 0 or its summary plus 1 */
} tile_set;

enum {
    BOUND_QUADS = 4,
    VALUE_QUADS = 10,
    DETAIL_QUADS = 18,         /* that follow those of values, in a thorough model */
    GROUP = 256,               /* tiles that are sorted by their bounds together */
    SEGMENT_SYMBOLS = 1 << 22, /* after which the rANS states begin afresh */
    RANGES_ROOM = 2 * (SEGMENT_SYMBOLS + GROUP * (TILE + 1)),
};

/* The nets for bounds and for values: of the first plane, then of the others. */
typedef struct {
    net bounds[2], values[2];
    int thorough;
} jpeg_model;

enum { MEMORIES = 32, NODES = 256, KINDS = 8, KIND_WEIGHTS = 6 };

typedef struct {
    int32_t logit, evidence; /* scaled by 4096 and by 65536 */
} bias;

typedef struct {
    bias biases[TILE + 1][NODES];         /* for each place, then for bounds */
    int32_t weights[KINDS][KIND_WEIGHTS]; /* scaled by 2^20 */
} memory;

/* What a thorough model learns of a plane: of each component, and of them all. */
typedef struct {
    memory own[MEMORIES], shared;
} learner;

/* `raster_streams.scratch` has a number for each component, and `flags` holds the escapes.
 * Only a thorough model needs a learner. */
typedef int jpeg_code_fn(const tile_set *, const jpeg_model *, raster_streams *, learner *);

/* Takes one tile in every `gap` of the first plane or of the others, and returns the samples. */
typedef struct {
    int later_planes, thorough;
    uint64_t seed;
    int64_t gap;
    sample *bounds, *values;
    int64_t bound_count, value_count; /* the room, and then what was used of it */
} jpeg_draw;
typedef void jpeg_sample_fn(const tile_set *, jpeg_draw *);

#endif
