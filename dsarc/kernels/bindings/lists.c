/* Bindings for sorted lists of integers. */
#include "bindings.h"

#include "../lists.h"

static PyObject *py_list_scan(PyObject *self, PyObject *args) {
    BUFFER(text);
    Py_ssize_t at;
    if (!PyArg_ParseTuple(args, "y*n", &text, &at))
        return NULL;
    if (at < 0 || at > text.len)
        return fail(BAD_BUFFER);
    SCRATCH uint64_t *values = malloc(4 * (text.len - at) + 8);
    if (!values)
        return PyErr_NoMemory();
    found_list list;
    WITHOUT_GIL(list = scan_list(text.buf, at, text.len, values));
    return Py_BuildValue("y#y#Nn", values, (Py_ssize_t)(8 * list.count),
                         (char *)text.buf + list.separator, (Py_ssize_t)list.separator_size,
                         PyBool_FromLong(list.is_signed), (Py_ssize_t)list.end);
}

static PyObject *py_list_print(PyObject *self, PyObject *args) {
    BUFFER(values);
    BUFFER(separator);
    int is_signed;
    Py_ssize_t room;
    if (!PyArg_ParseTuple(args, "y*y*pn", &values, &separator, &is_signed, &room))
        return NULL;
    room = Py_MAX(0, Py_MIN(room, values.len / 8 * (separator.len + 21)));
    SCRATCH uint8_t *out = malloc(room + 1);
    if (!out)
        return PyErr_NoMemory();
    int64_t size;
    WITHOUT_GIL(size = print_list(values.buf, values.len / 8, separator.buf, separator.len,
                                  is_signed, out, room));
    return size < 0 ? fail(size) : PyBytes_FromStringAndSize((char *)out, size);
}

static size_t total_of(const Py_buffer *counts) {
    size_t total = 0;
    for (Py_ssize_t i = 0; i < counts->len / 4; i++)
        total += ((const uint32_t *)counts->buf)[i];
    return total;
}

static PyObject *py_lists_encode(PyObject *self, PyObject *args) {
    BUFFER(values);
    BUFFER(counts);
    if (!PyArg_ParseTuple(args, "y*y*", &values, &counts))
        return NULL;
    if (8 * total_of(&counts) != (size_t)values.len)
        return fail(BAD_BUFFER);
    const size_t room = 4 * values.len + 64;
    SCRATCH list_coder *c = malloc(sizeof *c);
    SCRATCH uint8_t *out = malloc(room);
    if (!c || !out)
        return PyErr_NoMemory();
    c->coder = start_bits(out, room, 0);
    WITHOUT_GIL(code_lists(c, values.buf, counts.buf, counts.len / 4, 0));
    return finished_stream(&c->coder);
}

static PyObject *py_lists_decode(PyObject *self, PyObject *args) {
    BUFFER(stream);
    BUFFER(counts);
    if (!PyArg_ParseTuple(args, "y*y*", &stream, &counts))
        return NULL;
    const size_t total = total_of(&counts);
    SCRATCH list_coder *c = malloc(sizeof *c);
    uint64_t *values;
    OWNED PyObject *result = c ? new_bytes(8 * total, &values) : NULL;
    if (!result)
        return PyErr_NoMemory();
    int status;
    c->coder = start_bits(stream.buf, stream.len, 1);
    WITHOUT_GIL(status =
                    code_lists(c, memset(values, 0, 8 * total), counts.buf, counts.len / 4, 1));
    return status ? fail(status) : Py_NewRef(result);
}

PyMethodDef list_methods[] = {METHOD(list_scan),
                              METHOD(list_print),
                              METHOD(lists_encode),
                              METHOD(lists_decode),
                              {NULL, NULL, 0, NULL}};
