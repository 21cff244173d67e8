/* Bindings for the PNG filters and the deflate predictor. */
#include "bindings.h"

#include "../deflate/deflate.h"
#include "../png.h"

/* `extra` is how many bytes each row has beside its pixels. */
static int find_shape(png_shape *s, Py_ssize_t size, Py_ssize_t rows, int pixel_bytes, int extra) {
    if (rows < 1 || pixel_bytes < 1 || size % rows || size / rows < pixel_bytes + extra)
        return BAD_BUFFER;
    *s = (png_shape){rows, size / rows - extra, pixel_bytes, NULL};
    return OK;
}

static PyObject *py_png_filter(PyObject *self, PyObject *args) {
    BUFFER(pixels);
    BUFFER(choices);
    Py_ssize_t rows;
    int pixel_bytes, status;
    png_shape s;
    if (!PyArg_ParseTuple(args, "y*niy*", &pixels, &rows, &pixel_bytes, &choices))
        return NULL;
    if (find_shape(&s, pixels.len, rows, pixel_bytes, 0) ||
        (choices.len != 1 && choices.len != rows))
        return fail(BAD_BUFFER);
    SCRATCH uint8_t *scratch = s.scratch = malloc((FILTERS + 1) * s.row_bytes);
    uint8_t *filtered;
    PyObject *result = scratch ? new_bytes(pixels.len + rows, &filtered) : NULL;
    if (!result)
        return PyErr_NoMemory();
    WITHOUT_GIL(status = png_filter(&s, pixels.buf, choices.buf, choices.len > 1, filtered));
    if (status)
        Py_DECREF(result);
    return status ? fail(status) : result;
}

static PyObject *py_png_unfilter(PyObject *self, PyObject *args) {
    BUFFER(filtered);
    Py_ssize_t rows;
    int pixel_bytes, status;
    png_shape s;
    if (!PyArg_ParseTuple(args, "y*ni", &filtered, &rows, &pixel_bytes))
        return NULL;
    if (find_shape(&s, filtered.len, rows, pixel_bytes, 1))
        return fail(BAD_BUFFER);
    SCRATCH uint8_t *scratch = s.scratch = malloc((FILTERS + 1) * s.row_bytes);
    SCRATCH uint8_t *choices = malloc(rows);
    uint8_t *pixels;
    PyObject *result = scratch && choices ? new_bytes(filtered.len - rows, &pixels) : NULL;
    if (!result)
        return PyErr_NoMemory();
    WITHOUT_GIL(status = png_unfilter(&s, filtered.buf, pixels, choices));
    if (status)
        Py_DECREF(result);
    return status ? fail(status) : Py_BuildValue("Ny#", result, choices, rows);
}

static size_t longest_stream(size_t plain, size_t block_fixes) {
    return 2 * (plain + block_fixes) + 1024;
}

static PyObject *py_deflate_analyse(PyObject *self, PyObject *args) {
    BUFFER(stream);
    BUFFER(plain);
    parameters p;
    Py_ssize_t room;
    if (!PyArg_ParseTuple(args, "y*y*(iiii)n", &stream, &plain, &p.level, &p.strategy,
                          &p.memory_level, &p.window_bits, &room))
        return NULL;
    if (room < 1 || room > INT32_MAX / 4)
        return fail(BAD_BUFFER);
    SCRATCH matcher *m = malloc(sizeof *m);
    SCRATCH uint8_t *notes = malloc(2 * room);
    if (!m || !notes)
        return PyErr_NoMemory();
    corrections found = {{notes, room, 0}, {notes + room, room, 0}};
    int64_t size;
    WITHOUT_GIL(if (!(size = matcher_start(m, plain.buf, plain.len, &p))) size =
                    deflate_analyse(m, &p, (bit_reader){stream.buf, stream.len, 0}, &found));
    if (size == OUTPUT_FULL || size > (int64_t)longest_stream(plain.len, found.blocks.at))
        Py_RETURN_NONE;
    if (size != stream.len)
        return fail(size < 0 ? size : STREAM_UNFINISHED);
    return Py_BuildValue("y#y#", found.blocks.bytes, (Py_ssize_t)found.blocks.at,
                         found.tokens.bytes, (Py_ssize_t)found.tokens.at);
}

typedef struct {
    uint8_t *stream, *plain;
    Py_ssize_t stream_size, plain_size;
} stream_pair;

static int is_predicted(matcher *m, const parameters *p, const stream_pair *s) {
    corrections none = {{0}, {0}};
    bit_reader stream = {s->stream, s->stream_size, 0};
    return !matcher_start(m, s->plain, s->plain_size, p) &&
           deflate_analyse(m, p, stream, &none) == s->stream_size;
}

/* Many small streams in one call, since handing the GIL over for each costs as much as it frees. */
static PyObject *py_deflate_confirm(PyObject *self, PyObject *args) {
    PyObject *list;
    parameters p;
    if (!PyArg_ParseTuple(args, "O!(iiii)", &PyTuple_Type, &list, &p.level, &p.strategy,
                          &p.memory_level, &p.window_bits))
        return NULL;
    const Py_ssize_t count = PyTuple_Size(list);
    SCRATCH matcher *m = malloc(sizeof *m);
    SCRATCH stream_pair *pairs = malloc((count + 1) * sizeof *pairs);
    SCRATCH char *exact = malloc(count + 1);
    if (!m || !pairs || !exact)
        return PyErr_NoMemory();
    for (stream_pair *s = pairs; s < pairs + count; s++) {
        if (!PyArg_ParseTuple(PyTuple_GetItem(list, s - pairs), "y#y#", &s->stream, &s->stream_size,
                              &s->plain, &s->plain_size))
            return NULL;
    }
    WITHOUT_GIL(for (Py_ssize_t i = 0; i < count; i++) exact[i] =
                    (char)is_predicted(m, &p, pairs + i));
    return PyBytes_FromStringAndSize(exact, count);
}

static PyObject *py_deflate_rebuild(PyObject *self, PyObject *args) {
    BUFFER(plain);
    BUFFER(blocks);
    BUFFER(tokens);
    parameters p;
    if (!PyArg_ParseTuple(args, "y*(iiii)y*y*", &plain, &p.level, &p.strategy, &p.memory_level,
                          &p.window_bits, &blocks, &tokens))
        return NULL;
    size_t room = longest_stream(plain.len, blocks.len);
    SCRATCH matcher *m = malloc(sizeof *m);
    SCRATCH token *list = malloc(sizeof(token) * (1 + Py_MIN(plain.len, MAX_BLOCK_TOKENS)));
    SCRATCH uint8_t *out = malloc(room);
    if (!m || !list || !out)
        return PyErr_NoMemory();
    corrections fixes = {{blocks.buf, blocks.len, 0}, {tokens.buf, tokens.len, 0}};
    int64_t size;
    WITHOUT_GIL(if (!(size = matcher_start(m, plain.buf, plain.len, &p))) size =
                    deflate_rebuild(m, &p, &fixes, list, (cursor){out, room, 0}));
    return size < 0 ? fail(size) : PyBytes_FromStringAndSize((char *)out, size);
}

PyMethodDef media_methods[] = {
    {"png_filter", py_png_filter, METH_VARARGS, NULL},
    {"png_unfilter", py_png_unfilter, METH_VARARGS, NULL},
    {"deflate_analyse", py_deflate_analyse, METH_VARARGS, NULL},
    {"deflate_confirm", py_deflate_confirm, METH_VARARGS, NULL},
    {"deflate_rebuild", py_deflate_rebuild, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
