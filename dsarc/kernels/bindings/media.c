/* Bindings for the PNG filters. */
#include "bindings.h"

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

PyMethodDef media_methods[] = {
    {"png_filter", py_png_filter, METH_VARARGS, NULL},
    {"png_unfilter", py_png_unfilter, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
