/* The binding for the search of paths. */
#include "bindings.h"

#include "../paths.h"

static PyObject *py_mark_paths(PyObject *self, PyObject *args) {
    BUFFER(heads);
    BUFFER(tails);
    BUFFER(middles);
    PyObject *given;
    unsigned long long head_base, tail_base;
    Py_ssize_t longest, most;
    if (!PyArg_ParseTuple(args, "y*Ky*Ky*O!nn", &heads, &head_base, &tails, &tail_base, &middles,
                          &PyTuple_Type, &given, &longest, &most))
        return NULL;
    if (heads.len != tails.len || heads.len % 8 || longest < 1 || most < 0)
        return fail(BAD_BUFFER);
    const Py_ssize_t count = PyTuple_Size(given);
    SCRATCH path_text *bounds = calloc(count + 1, sizeof *bounds);
    SCRATCH char *path = malloc(longest);
    if (!bounds || !path)
        return PyErr_NoMemory();
    for (Py_ssize_t i = 0, size; i < count; i++) {
        char *text;
        if (PyBytes_AsStringAndSize(PyTuple_GetItem(given, i), &text, &size))
            return NULL;
        bounds[i] = (path_text){text, size};
    }
    const coded_paths paths = {
        heads.buf, tails.buf, head_base, tail_base, {middles.buf, middles.len}, heads.len / 8};
    uint8_t *marks;
    PyObject *result = new_bytes(paths.count, &marks);
    if (!result)
        return NULL;
    int status;
    WITHOUT_GIL(status = mark_paths(paths, bounds, count, path, longest, most, marks));
    if (status)
        Py_DECREF(result);
    return status ? fail(status) : result;
}

PyMethodDef path_methods[] = {METHOD(mark_paths), {NULL, NULL, 0, NULL}};
