/* Bindings for LZW and PackBits. */
#include "bindings.h"

#include "../strips.h"

static PyObject *bytes_or_fail(const uint8_t *bytes, int64_t size) {
    return size < 0 ? fail(size) : PyBytes_FromStringAndSize((const char *)bytes, size);
}

static PyObject *py_lzw_decode(PyObject *self, PyObject *args) {
    BUFFER(stream);
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "y*n", &stream, &size) || !check(size >= 0))
        return NULL;
    SCRATCH uint16_t *counts = malloc(2 * stream.len + 2);
    uint8_t *plain;
    OWNED PyObject *result = counts ? new_bytes(size, &plain) : NULL;
    if (!result)
        return PyErr_NoMemory();
    int64_t total;
    WITHOUT_GIL(total = lzw_decode(stream.buf, stream.len, plain, size, counts));
    return total < 0 ? fail(total) : Py_BuildValue("Oy#", result, counts, (Py_ssize_t)(2 * total));
}

static PyObject *py_lzw_encode(PyObject *self, PyObject *args) {
    BUFFER(plain);
    const char *counts;
    Py_ssize_t counts_size, room;
    if (!PyArg_ParseTuple(args, "y*y#n", &plain, &counts, &counts_size, &room) ||
        !check(counts_size % 2 == 0))
        return NULL;
    room = Py_MAX(0, Py_MIN(room, 3 * plain.len + 4));
    SCRATCH lzw_table *table = calloc(1, sizeof *table);
    SCRATCH uint8_t *out = malloc(room + 1);
    if (!table || !out)
        return PyErr_NoMemory();
    int64_t size;
    WITHOUT_GIL(size = lzw_encode(table, plain.buf, plain.len, (const uint16_t *)counts,
                                  counts_size / 2, out, room));
    return bytes_or_fail(out, size);
}

static PyObject *py_packbits_decode(PyObject *self, PyObject *args) {
    BUFFER(stream);
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "y*n", &stream, &size) || !check(size >= 0))
        return NULL;
    uint8_t *plain;
    OWNED PyObject *result = new_bytes(size, &plain);
    if (!result)
        return NULL;
    int64_t used;
    WITHOUT_GIL(used = packbits_decode(stream.buf, stream.len, plain, size));
    return used < 0 ? fail(used) : Py_BuildValue("On", result, (Py_ssize_t)used);
}

static PyObject *py_packbits_explain(PyObject *self, PyObject *args) {
    BUFFER(plain);
    BUFFER(stream);
    Py_ssize_t row;
    int style;
    if (!PyArg_ParseTuple(args, "y*niy*", &plain, &row, &style, &stream))
        return NULL;
    SCRATCH uint8_t *fixes = malloc(2 * stream.len + 1);
    if (!fixes)
        return PyErr_NoMemory();
    const packbits_strip strip = {plain.buf, plain.len, row, style};
    int64_t size;
    WITHOUT_GIL(size = packbits_explain(&strip, stream.buf, stream.len, fixes));
    return bytes_or_fail(fixes, size);
}

static PyObject *py_packbits_encode(PyObject *self, PyObject *args) {
    BUFFER(plain);
    BUFFER(fixes);
    Py_ssize_t row, room;
    int style;
    if (!PyArg_ParseTuple(args, "y*niy*n", &plain, &row, &style, &fixes, &room))
        return NULL;
    room = Py_MAX(0, Py_MIN(room, 2 * plain.len + fixes.len));
    SCRATCH uint8_t *out = malloc(room + 1);
    if (!out)
        return PyErr_NoMemory();
    const packbits_strip strip = {plain.buf, plain.len, row, style};
    int64_t size;
    WITHOUT_GIL(size = packbits_encode(&strip, fixes.buf, fixes.len, out, room));
    return bytes_or_fail(out, size);
}

PyMethodDef strip_methods[] = {METHOD(lzw_decode),      METHOD(lzw_encode),
                               METHOD(packbits_decode), METHOD(packbits_explain),
                               METHOD(packbits_encode), {NULL, NULL, 0, NULL}};
