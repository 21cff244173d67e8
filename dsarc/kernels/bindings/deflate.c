/* Bindings for deflate recipes. */
#include "bindings.h"

#include "../deflate/deflate.h"

enum { MAX_BLOCK = 1 << 28 }; /* a longer stream would fit no block */

typedef struct {
    Py_buffer stream, plain;
    request request;
    int64_t size;
} job;

typedef struct {
    job *jobs;
    Py_ssize_t count;
} batch;

static void release_batch(batch *b) {
    for (job *j = b->jobs; j < b->jobs + b->count; j++) {
        PyBuffer_Release(&j->stream);
        PyBuffer_Release(&j->plain);
    }
    free(b->jobs);
}

static buffer bytes_of(const Py_buffer *view) { return (buffer){view->buf, view->len}; }

static int parse_job(PyObject *tuple, job *j) {
    Py_ssize_t room;
    int header;
    if (!check(PyTuple_Check(tuple)) ||
        !PyArg_ParseTuple(tuple, "y*y*in", &j->stream, &j->plain, &header, &room))
        return 0;
    j->request =
        (request){bytes_of(&j->stream), bytes_of(&j->plain), header & 0xffff, {NULL, room}};
    return check(room > 0 && room <= MAX_PLAIN);
}

static void explain_all(const batch *b, history *h, matcher *m, match *entries, uint8_t *notes,
                        uint8_t *out) {
    for (job *j = b->jobs; j < b->jobs + b->count; j++) {
        j->request.out.bytes = out;
        j->size = j->plain.len > MAX_PLAIN ? OUTPUT_FULL
                                           : deflate_explain(&j->request, h, m, entries, notes);
        out += Py_MAX(j->size, 0);
    }
}

static PyObject *list_recipes(const batch *b) {
    OWNED PyObject *list = PyList_New(b->count);
    for (Py_ssize_t i = 0; list && i < b->count; i++) {
        const job *j = b->jobs + i;
        PyObject *item = j->size < 0
                             ? Py_NewRef(Py_None)
                             : PyBytes_FromStringAndSize((char *)j->request.out.bytes, j->size);
        if (!item)
            return NULL;
        PyList_SetItem(list, i, item);
    }
    return Py_XNewRef(list);
}

/* Many streams in one call, since handing the GIL over for a small one costs what it frees. */
static PyObject *py_deflate_explain(PyObject *self, PyObject *args) {
    BUFFER(before);
    PyObject *list;
    if (!PyArg_ParseTuple(args, "y*O!", &before, &PyTuple_Type, &list))
        return NULL;
    history h = {0};
    if (before.len == sizeof h)
        memcpy(&h, before.buf, sizeof h);
    __attribute__((cleanup(release_batch))) batch b = {calloc(PyTuple_Size(list) + 1, sizeof(job)),
                                                       0};
    if (!b.jobs)
        return PyErr_NoMemory();
    size_t entry_count = 1, most_room = 1, all_room = 1;
    while (b.count < PyTuple_Size(list)) {
        job *j = b.jobs + b.count++;
        if (!parse_job(PyTuple_GetItem(list, j - b.jobs), j))
            return NULL;
        entry_count = Py_MAX(entry_count, most_entries(&j->request));
        most_room = Py_MAX(most_room, j->request.out.size);
        all_room += j->request.out.size;
    }
    SCRATCH matcher *m = malloc(sizeof *m);
    SCRATCH match *entries = malloc(entry_count * sizeof *entries);
    SCRATCH uint8_t *notes = malloc(3 * most_room);
    SCRATCH uint8_t *out = malloc(all_room);
    if (!m || !entries || !notes || !out)
        return PyErr_NoMemory();
    WITHOUT_GIL(explain_all(&b, &h, m, entries, notes, out));
    return Py_BuildValue("y#N", &h, (Py_ssize_t)sizeof h, list_recipes(&b));
}

static PyObject *py_deflate_rebuild(PyObject *self, PyObject *args) {
    BUFFER(bytes);
    BUFFER(plain);
    if (!PyArg_ParseTuple(args, "y*y*", &bytes, &plain) || !check(plain.len <= MAX_PLAIN))
        return NULL;
    recipe r;
    int64_t size = read_recipe(bytes_of(&bytes), &r);
    if (size < 0)
        return fail(size);
    const size_t room = Py_MIN(longest_stream(plain.len, r.blocks.size), MAX_BLOCK);
    SCRATCH matcher *m = malloc(sizeof *m);
    SCRATCH match *matches = malloc(most_matches(plain.len) * sizeof *matches);
    SCRATCH uint8_t *out = malloc(room);
    if (!m || !matches || !out)
        return PyErr_NoMemory();
    WITHOUT_GIL(size = deflate_rebuild(&r, bytes_of(&plain), m, matches, (buffer){out, room}));
    return size < 0 ? fail(size) : PyBytes_FromStringAndSize((char *)out, size);
}

PyMethodDef deflate_methods[] = {
    METHOD(deflate_explain),
    METHOD(deflate_rebuild),
    {NULL, NULL, 0, NULL},
};
