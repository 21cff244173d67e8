/* Bindings for the quick codec. */
#include "bindings.h"

/* `layout` is (channels, runs, tops). Returns the samples, or 0 on an error. The caller frees the
 * scratch. */
static size_t parse_images(PyObject *layout, quick_images *images, void **scratch) {
    Py_ssize_t planes, run_bytes, rows;
    if (!PyArg_Parse(layout, "(y#y#y#)", &images->channels, &planes, &images->runs, &run_bytes,
                     &images->tops, &rows) ||
        !check(planes >= 1 && planes <= QUICK_PLANES && rows > 0 && rows <= INT32_MAX / 2))
        return 0;
    images->planes = (int)planes;
    images->run_count = run_bytes / sizeof(image_run);
    for (int p = 0; p < planes; p++) {
        if (!check(images->channels[p] < planes))
            return 0;
    }
    size_t samples = 0;
    int32_t widest = 0;
    for (const image_run *run = images->runs; run < images->runs + images->run_count; run++) {
        if (!check(run->width > 0 && run->width <= QUICK_WIDEST && run->rows > 0))
            return 0;
        rows -= run->rows;
        samples += (size_t)run->width * run->rows * planes;
        widest = Py_MAX(widest, run->width);
    }
    if (!check(rows == 0))
        return 0;
    images->scratch = *scratch = malloc(quick_scratch(widest));
    return *scratch ? samples : PyErr_NoMemory() != NULL;
}

static int take_weights(quick_images *images, const char *weights, Py_ssize_t size) {
    images->weights = (const void *)weights;
    return check((size_t)size == images->planes * sizeof *images->weights);
}

static PyObject *py_quick_survey(PyObject *self, PyObject *args) {
    quick_images images;
    PyObject *layout;
    size_t samples;
    SCRATCH void *scratch = NULL;
    BUFFER(pixels);
    if (!PyArg_ParseTuple(args, "Oy*", &layout, &pixels) ||
        !(samples = parse_images(layout, &images, &scratch)) ||
        !check((size_t)pixels.len == samples))
        return NULL;
    images.pixels = pixels.buf;
    int64_t sums[QUICK_PLANES][QUICK_TAPS + 1][QUICK_TAPS + 1] = {{{0}}};
    WITHOUT_GIL(kernels->quick_survey(&images, sums));
    return PyBytes_FromStringAndSize((char *)sums, images.planes * sizeof *sums);
}

static PyObject *py_quick_symbols(PyObject *self, PyObject *args) {
    quick_images images;
    PyObject *layout;
    const char *weights;
    Py_ssize_t weight_bytes;
    size_t samples;
    SCRATCH void *scratch = NULL;
    BUFFER(pixels);
    if (!PyArg_ParseTuple(args, "Oy#y*", &layout, &weights, &weight_bytes, &pixels) ||
        !(samples = parse_images(layout, &images, &scratch)) ||
        !check((size_t)pixels.len == samples) || !take_weights(&images, weights, weight_bytes))
        return NULL;
    images.pixels = pixels.buf;
    const Py_ssize_t count_bytes = images.planes * QUICK_SYMBOLS * sizeof(uint32_t);
    SCRATCH uint32_t *counts = calloc(count_bytes, 1);
    OWNED PyObject *symbols = PyBytes_FromStringAndSize(NULL, 2 * samples);
    if (!counts || !symbols)
        return PyErr_NoMemory();
    uint16_t *to = (uint16_t *)PyBytes_AsString(symbols);
    WITHOUT_GIL(kernels->quick_symbols(&images, to, counts));
    return Py_BuildValue("Oy#", symbols, counts, count_bytes);
}

/* Returns the planes that `sizes` is for, or 0 on an error. */
static int parse_shares(const char *sizes, Py_ssize_t size, share *shares, uint8_t *residuals) {
    const Py_ssize_t planes = size / (2 * QUICK_SYMBOLS);
    if (!check(planes >= 1 && planes <= QUICK_PLANES && size % (2 * QUICK_SYMBOLS) == 0))
        return 0;
    if (quick_shares((const uint16_t *)sizes, (int)planes, shares, residuals))
        return fail(BAD_MODEL) != NULL;
    return (int)planes;
}

static PyObject *py_quick_encode(PyObject *self, PyObject *args) {
    const char *symbols, *sizes;
    Py_ssize_t symbol_bytes, size_bytes;
    if (!PyArg_ParseTuple(args, "y#y#", &symbols, &symbol_bytes, &sizes, &size_bytes))
        return NULL;
    const size_t room = symbol_bytes + 4 * STRIPS;
    SCRATCH share *shares = calloc(QUICK_PLANES * QUICK_SYMBOLS, sizeof *shares);
    SCRATCH uint8_t *out = malloc(room);
    if (!shares || !out)
        return PyErr_NoMemory();
    if (!parse_shares(sizes, size_bytes, shares, NULL))
        return NULL;
    uint8_t *start;
    WITHOUT_GIL(start =
                    quick_encode((const uint16_t *)symbols, symbol_bytes / 2, shares, out + room));
    return start ? PyBytes_FromStringAndSize((char *)start, out + room - start) : fail(BAD_MODEL);
}

static PyObject *py_quick_decode(PyObject *self, PyObject *args) {
    quick_images images;
    PyObject *layout;
    const char *weights, *sizes;
    Py_ssize_t weight_bytes, size_bytes;
    size_t samples;
    SCRATCH void *scratch = NULL;
    BUFFER(stream);
    if (!PyArg_ParseTuple(args, "Oy#y#y*", &layout, &weights, &weight_bytes, &sizes, &size_bytes,
                          &stream) ||
        !(samples = parse_images(layout, &images, &scratch)) ||
        !take_weights(&images, weights, weight_bytes))
        return NULL;
    SCRATCH share *shares = malloc(QUICK_PLANES * QUICK_SYMBOLS * sizeof *shares);
    SCRATCH uint8_t *residuals = calloc(QUICK_PLANES * QUICK_CLASSES, 1 << QUICK_BITS);
    OWNED PyObject *pixels = PyBytes_FromStringAndSize(NULL, samples);
    if (!shares || !residuals || !pixels)
        return PyErr_NoMemory();
    const int planes = parse_shares(sizes, size_bytes, shares, residuals);
    if (!planes || !check(planes == images.planes))
        return NULL;
    images.pixels = (uint8_t *)PyBytes_AsString(pixels);
    int status;
    WITHOUT_GIL(status = kernels->quick_decode(&images, shares, residuals, stream.buf, stream.len));
    return status ? fail(status) : Py_NewRef(pixels);
}

PyMethodDef quick_methods[] = {
    METHOD(quick_survey), METHOD(quick_symbols), METHOD(quick_encode), METHOD(quick_decode), {0},
};
