/* Bindings for the adaptive image codec. */
#include "bindings.h"

enum { MAX_CANVAS = 1 << 25, SAMPLE_VALUES = 1 << 16 };

typedef struct {
    gallery g;
    int depth;
    const uint16_t *levels;
    size_t pixel_bytes;
    void *memory;
} job;

static void free_job(job *j) { free(j->g.canvas), free((void *)j->g.origins), free(j->memory); }
#define JOB(name) __attribute__((cleanup(free_job))) job name = {0}

/* From (pictures, channels, depth, whether it is terrain, levels). */
static int parse_job(PyObject *tuple, job *j) {
    gallery *g = &j->g;
    Py_ssize_t size, levels_size;
    if (!PyArg_ParseTuple(tuple, "y#iipy#", &g->pictures, &size, &g->channels, &j->depth,
                          &g->is_terrain, &j->levels, &levels_size) ||
        !check(g->channels >= 1 && g->channels <= (g->is_terrain ? 1 : 4) &&
               (j->depth == 1 || j->depth == 2) && levels_size <= 2 << 8 * j->depth))
        return 0;
    g->count = size / sizeof(picture);
    g->top = (levels_size > 1 ? (int)levels_size / 2 : 1 << 8 * j->depth) - 1;
    j->levels = levels_size > 1 ? j->levels : NULL;
    size_t *origins = malloc(sizeof(size_t) * g->count + 1), pixels = 0;
    if (!(g->origins = origins))
        return !!PyErr_NoMemory();
    for (size_t i = 0; i < g->count; i++) {
        const picture *p = g->pictures + i, *other = p->parent < 0 || (size_t)p->parent >= i
                                                         ? NULL
                                                         : g->pictures + p->parent;
        if (p->height < 1 || p->width < 1 || p->height > MAX_CANVAS || p->width > MAX_CANVAS ||
            g->size + canvas_size(p) > MAX_CANVAS ||
            (p->parent >= 0 && (!other || other->height != p->height || other->width != p->width)))
            return !!fail(BAD_IMAGE);
        origins[i] = g->size + MARGIN * (size_t)(p->width + 2 * MARGIN) + MARGIN;
        g->size += canvas_size(p), pixels += (size_t)p->height * p->width;
        g->widest = Py_MAX(g->widest, (size_t)p->width);
    }
    j->pixel_bytes = pixels * g->channels * j->depth;
    g->table_bits = Py_MIN(Py_MAX(bit_length(pixels) + 2, 14), g->is_terrain ? 17 : 20);
    g->canvas = zeroed_table((g->size + 1) * sizeof(colour));
    j->memory = zeroed_table(graphics_memory(g));
    return (g->canvas && j->memory) || PyErr_NoMemory();
}

/* Green is coded first. `map` takes samples to what the canvas holds, or back. */
static inline void move_row(colour *row, uint8_t *bytes, int width, int channels, int depth,
                            const uint16_t *map, int storing) {
    for (int x = 0; x < width; x++) {
        colour whole = storing ? row[x] : 0;
        for (int c = 0; c < channels; c++, bytes += depth) {
            const int shift = 16 * (channels > 2 && c < 2 ? 1 - c : c);
            uint16_t sample = storing ? map[whole >> shift & 0xffff] : 0;
            memcpy(storing ? bytes : (void *)&sample, storing ? (void *)&sample : bytes, depth);
            whole |= storing ? 0 : (colour)map[sample] << shift;
        }
        row[x] = whole;
    }
}

static inline __attribute__((always_inline)) void move_pixels(const job *j, uint8_t *bytes,
                                                              uint16_t *map, int storing) {
    const gallery *g = &j->g;
    for (int i = 0; i <= g->top; i++) {
        const int sample = j->levels ? j->levels[i] : i;
        map[storing ? i : sample] = (uint16_t)(storing ? sample : i);
    }
    for (size_t i = 0; i < g->count; i++) {
        const int width = g->pictures[i].width;
        colour *row = g->canvas + g->origins[i];
        for (int y = 0; y < g->pictures[i].height; y++, row += width + 2 * MARGIN) {
            if (j->depth == 1 && g->channels == 4)
                move_row(row, bytes, width, 4, 1, map, storing);
            else if (j->depth == 1)
                move_row(row, bytes, width, g->channels, 1, map, storing);
            else
                move_row(row, bytes, width, g->channels, 2, map, storing);
            bytes += (size_t)width * g->channels * j->depth;
        }
    }
}

static PyObject *py_graphics_encode(PyObject *self, PyObject *args) {
    BUFFER(pixels);
    JOB(j);
    if (!PyArg_ParseTuple(args, "y*O&", &pixels, parse_job, &j) ||
        !check((size_t)pixels.len == j.pixel_bytes))
        return NULL;
    const size_t room = 2 * j.pixel_bytes + 4096;
    SCRATCH uint8_t *out = malloc(room);
    SCRATCH uint16_t *map = calloc(SAMPLE_VALUES, 2);
    if (!out || !map)
        return PyErr_NoMemory();
    bit_coder coder = start_bits(out, room, 0);
    WITHOUT_GIL(move_pixels(&j, pixels.buf, map, 0);
                kernels->graphics_encode(&j.g, j.memory, &coder));
    return finished_stream(&coder);
}

static PyObject *py_graphics_decode(PyObject *self, PyObject *args) {
    BUFFER(stream);
    JOB(j);
    if (!PyArg_ParseTuple(args, "y*O&", &stream, parse_job, &j))
        return NULL;
    SCRATCH uint16_t *map = calloc(SAMPLE_VALUES, 2);
    uint8_t *pixels;
    PyObject *result = map ? new_bytes(j.pixel_bytes, &pixels) : NULL;
    if (!result)
        return PyErr_NoMemory();
    bit_coder coder = start_bits(stream.buf, stream.len, 1);
    WITHOUT_GIL(kernels->graphics_decode(&j.g, j.memory, &coder); move_pixels(&j, pixels, map, 1));
    return result;
}

/* A byte for each sample value: 1 if it occurs. */
static PyObject *py_graphics_values(PyObject *self, PyObject *args) {
    BUFFER(pixels);
    int depth;
    uint8_t *seen;
    if (!PyArg_ParseTuple(args, "y*i", &pixels, &depth) || !check(depth == 1 || depth == 2))
        return NULL;
    const uint8_t *bytes = pixels.buf;
    PyObject *result = new_bytes((size_t)1 << 8 * depth, &seen);
    if (result)
        WITHOUT_GIL(memset(seen, 0, (size_t)1 << 8 * depth);
                    for (Py_ssize_t i = 0; i + depth <= pixels.len; i += depth)
                        seen[bytes[i] | (depth > 1 ? bytes[i + 1] << 8 : 0)] = 1);
    return result;
}

/* The share of pixels, in some stretches, that are the same as the one before. */
static PyObject *py_graphics_flatness(PyObject *self, PyObject *args) {
    enum { STRETCH = 61, STRETCHES = 256 };
    BUFFER(pixels);
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "y*n", &pixels, &size) || !check(size > 0))
        return NULL;
    const Py_ssize_t count = pixels.len / size, step = Py_MAX(count / STRETCHES | 1, STRETCH);
    size_t same = 0, seen = 0;
    for (Py_ssize_t start = 1; start < count; start += step) {
        for (Py_ssize_t i = start; i < count && i < start + STRETCH; i++, seen++)
            same +=
                !memcmp((char *)pixels.buf + i * size, (char *)pixels.buf + (i - 1) * size, size);
    }
    return PyFloat_FromDouble(seen ? (double)same / (double)seen : 1);
}

PyMethodDef graphics_methods[] = {METHOD(graphics_flatness),
                                  METHOD(graphics_encode),
                                  METHOD(graphics_decode),
                                  METHOD(graphics_values),
                                  {NULL, NULL, 0, NULL}};
