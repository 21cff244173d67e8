/* Bindings for series as planes of bytes. */
#include "bindings.h"

#include "../table/planes.h"

static PyObject *py_series_planes(PyObject *self, PyObject *args) {
    const int64_t *values;
    Py_ssize_t size;
    int way;
    if (!PyArg_ParseTuple(args, "y#i", &values, &size, &way) || !check(way >= 0 && way < WAYS))
        return NULL;
    const size_t count = size / 8;
    SCRATCH uint64_t *numbers = malloc(size + 1);
    if (!numbers)
        return PyErr_NoMemory();
    uint64_t all;
    int64_t least;
    WITHOUT_GIL(least = state_series(values, count, way, numbers, &all));
    const int width = (bit_length(all) + 7) / 8;
    OWNED PyObject *planes = PyTuple_New(width);
    for (int k = 0; planes && k < width; k++) {
        uint8_t *plane;
        PyObject *bytes = new_bytes(count, &plane);
        if (!bytes)
            return NULL;
        for (size_t i = 0; i < count; i++)
            plane[i] = (uint8_t)(numbers[i] >> 8 * k);
        PyTuple_SetItem(planes, k, bytes);
    }
    return planes ? Py_BuildValue("LO", (long long)least, planes) : NULL;
}

static PyObject *py_series_of_planes(PyObject *self, PyObject *args) {
    PyObject *planes;
    Py_ssize_t count;
    long long least;
    int way;
    if (!PyArg_ParseTuple(args, "LO!ni", &least, &PyTuple_Type, &planes, &count, &way) ||
        !check(way >= 0 && way < WAYS && PyTuple_Size(planes) <= 8 && count >= 0 &&
               count <= INT32_MAX))
        return NULL;
    uint64_t *numbers;
    OWNED PyObject *result = new_bytes(8 * count, &numbers);
    if (!result)
        return NULL;
    memset(numbers, 0, 8 * count);
    for (int k = 0; k < PyTuple_Size(planes); k++) {
        const uint8_t *plane;
        Py_ssize_t size;
        if (!PyArg_Parse(PyTuple_GetItem(planes, k), "y#", &plane, &size) || !check(size == count))
            return NULL;
        for (Py_ssize_t i = 0; i < size; i++)
            numbers[i] |= (uint64_t)plane[i] << 8 * k;
    }
    WITHOUT_GIL(restore_series((int64_t *)numbers, count, way, least));
    return Py_NewRef(result);
}

PyMethodDef plane_methods[] = {METHOD(series_planes), METHOD(series_of_planes), {0}};
