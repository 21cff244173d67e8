/* Bindings for the deep image codec. */
#include "bindings.h"

enum { SAMPLE_VALUES = 1 << 16, MAX_SAMPLES = 1 << 28 };

typedef struct {
    deep_job job;
    int depth;
    const uint16_t *levels; /* or NULL */
    size_t samples;
    teaching teaching;
} request;

static void free_request(request *r) { free(r->job.samples); }
#define REQUEST(name) __attribute__((cleanup(free_request))) request name = {0}

static int is_width(int width) { return width >= 16 && width <= WIDEST_LAYER && width % 16 == 0; }

static int measure_images(request *r) {
    deep_job *j = &r->job;
    const deep_image *end = j->images + j->count;
    for (const deep_image *im = j->images; im < end; im++) {
        if (im->height < 1 || im->width < 1 || im->width > WIDEST_DEEP)
            return 0;
        r->samples += (size_t)im->height * im->width * j->channels;
        j->most_cells = Py_MAX(j->most_cells, deep_cells(im));
        j->widest = Py_MAX(j->widest, (size_t)im->width);
        j->has_references |= im->parent_place >= 0;
    }
    if (r->samples > MAX_SAMPLES || j->most_cells * (j->channels + 1) > MAX_CELLS)
        return 0;
    for (const deep_image *im = j->images; im < end; im++) {
        const size_t own = (size_t)im->height * im->width * j->channels;
        if (im->place < 0 || Py_MAX(im->place, im->parent_place) + own > r->samples)
            return 0;
    }
    return 1;
}

static int can_teach(const deep_job *j, const arena *a) {
    int fits = j->top == 255 && j->channels == a->planes && j->count == (size_t)a->count;
    for (size_t i = 0; fits && i < j->count; i++)
        fits =
            j->images[i].height == a->images[i].height && j->images[i].width == a->images[i].width;
    return fits;
}

/* From (images, channels, depth, levels, (first width, second width, pace, parts), teaching or
 * None). */
static int parse_request(PyObject *tuple, request *r) {
    deep_job *j = &r->job;
    Py_ssize_t size, levels_size;
    PyObject *teacher;
    if (!PyArg_ParseTuple(tuple, "y#iiy#(iiii)O", &j->images, &size, &j->channels, &r->depth,
                          &r->levels, &levels_size, j->widths, j->widths + 1, &j->pace, &j->parts,
                          &teacher) ||
        !check(j->channels >= 1 && j->channels <= DEEP_PLANES && (r->depth == 1 || r->depth == 2) &&
               levels_size <= 2 << 8 * r->depth))
        return 0;
    j->count = size / sizeof(deep_image);
    r->levels = levels_size ? r->levels : NULL;
    j->top = (levels_size ? (int)levels_size / 2 : 1 << 8 * r->depth) - 1;
    if (j->top < 1 || !is_width(j->widths[0]) || !is_width(j->widths[1]) || j->pace < 4 ||
        j->pace > LESSONS_A_STEP || j->parts & ~(RECALL | TASTES | MEMORY) ||
        (j->parts & TASTES && j->top > 255))
        return !!fail(BAD_MODEL);
    if (!measure_images(r))
        return !!fail(BAD_IMAGE);
    if (teacher != Py_None) {
        j->teaching = &r->teaching;
        if (!parse_teaching(teacher, &r->teaching) || !check(can_teach(j, &r->teaching.arena)))
            return 0;
    }
    j->table_bits = Py_MIN(Py_MAX(bit_length(r->samples) + 3, 14), j->parts & RECALL ? 22 : 19);
    return (j->samples = calloc(r->samples + 1, sizeof *j->samples)) || PyErr_NoMemory();
}

static int run(request *r, bit_coder *coder, int decoding, PyObject *listener) {
    SCRATCH void *memory = zeroed_table(kernels->deep_memory(&r->job));
    if (!memory)
        return !!PyErr_NoMemory();
    python_pulse progress = start_pulse(listener);
    kernels->deep_code(&r->job, memory, coder, decoding, &progress.pulse);
    return end_pulse(&progress);
}

static PyObject *py_deep_encode(PyObject *self, PyObject *args) {
    BUFFER(pixels);
    REQUEST(r);
    PyObject *listener;
    if (!PyArg_ParseTuple(args, "y*O&O", &pixels, parse_request, &r, &listener) ||
        !check((size_t)pixels.len == r.samples * r.depth))
        return NULL;
    const size_t room = 2 * pixels.len + 4096;
    SCRATCH uint8_t *out = malloc(room);
    SCRATCH uint16_t *ranks = calloc(SAMPLE_VALUES, sizeof *ranks);
    if (!out || !ranks)
        return PyErr_NoMemory();
    for (int i = 0; i <= r.job.top; i++)
        ranks[r.levels ? r.levels[i] : i] = (uint16_t)i;
    const uint8_t *bytes = pixels.buf;
    for (size_t i = 0; i < r.samples; i++, bytes += r.depth)
        r.job.samples[i] = ranks[bytes[0] | (r.depth > 1 ? bytes[1] << 8 : 0)];
    bit_coder coder = start_bits(out, room, 0);
    return run(&r, &coder, 0, listener) ? finished_stream(&coder) : NULL;
}

static PyObject *py_deep_decode(PyObject *self, PyObject *args) {
    BUFFER(stream);
    REQUEST(r);
    PyObject *listener;
    if (!PyArg_ParseTuple(args, "y*O&O", &stream, parse_request, &r, &listener))
        return NULL;
    bit_coder coder = start_bits(stream.buf, stream.len, 1);
    uint8_t *bytes;
    PyObject *result = run(&r, &coder, 1, listener) ? new_bytes(r.samples * r.depth, &bytes) : NULL;
    for (size_t i = 0; result && i < r.samples; i++) {
        const int value = r.levels ? r.levels[r.job.samples[i]] : r.job.samples[i];
        for (int k = 0; k < r.depth; k++)
            *bytes++ = (uint8_t)(value >> 8 * k);
    }
    return result;
}

PyMethodDef deep_methods[] = {METHOD(deep_encode), METHOD(deep_decode), {NULL, NULL, 0, NULL}};
