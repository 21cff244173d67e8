/* What the Python bindings share. They check sizes, lend scratch memory and release the GIL. */
#ifndef DSARC_BINDINGS_H
#define DSARC_BINDINGS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>
#include <string.h>
#ifdef __linux__
#include <sys/mman.h>
#endif

#include "../bytes/bytes.h"
#include "../deep/deep.h"
#include "../galois.h"
#include "../graphics/graphics.h"
#include "../jpeg/jpeg.h"
#include "../quick/quick.h"
#include "../table/series.h"

/* A buffer argument that is released when it goes out of scope. */
#define BUFFER(name) __attribute__((cleanup(PyBuffer_Release))) Py_buffer name = {0}

/* Heap memory that is freed when it goes out of scope. */
static inline void free_scratch(void *variable) { free(*(void **)variable); }
#define SCRATCH __attribute__((cleanup(free_scratch)))

/* For tables that are read at random, where large pages spare many faults and misses. */
static inline void *zeroed_table(size_t size) {
    void *memory = calloc(size, 1);
#ifdef MADV_HUGEPAGE
    enum { PAGE = 1 << 21 };
    const uintptr_t first = ((uintptr_t)memory + PAGE - 1) / PAGE * PAGE;
    if (memory && size >= 2 * PAGE)
        madvise((void *)first, ((uintptr_t)memory + size - first) / PAGE * PAGE, MADV_HUGEPAGE);
#endif
    return memory;
}

/* A reference that is dropped when it goes out of scope. */
static inline void drop_reference(PyObject **variable) { Py_XDECREF(*variable); }
#define OWNED __attribute__((cleanup(drop_reference)))

#define METHOD(name) {#name, py_##name, METH_VARARGS, NULL}

#define WITHOUT_GIL(...)                                                                           \
    do {                                                                                           \
        PyThreadState *thread = PyEval_SaveThread();                                               \
        __VA_ARGS__;                                                                               \
        PyEval_RestoreThread(thread);                                                              \
    } while (0)

/* Releases the GIL between its start and its end, but for calls to a listener. */
typedef struct {
    pulse pulse;
    PyObject *listener;
    PyThreadState *thread;
} python_pulse;

static inline void call_listener(pulse *p) {
    python_pulse *own = (python_pulse *)p;
    PyEval_RestoreThread(own->thread);
    PyObject *result = PyObject_CallFunction(own->listener, "n", (Py_ssize_t)p->unreported);
    p->has_failed = !result;
    Py_XDECREF(result);
    own->thread = PyEval_SaveThread();
}

static inline python_pulse start_pulse(PyObject *listener) {
    return (python_pulse){{call_listener, 0, 0}, listener, PyEval_SaveThread()};
}

/* Returns 0 if the listener raised an error. */
static inline int end_pulse(python_pulse *p) {
    PyEval_RestoreThread(p->thread);
    return !p->pulse.has_failed;
}

/* The kernels that are compiled for each variant, with their types. */
#define VARIANT_KERNELS(X, variant)                                                                \
    X(raster_code_fn, raster_encode, variant)                                                      \
    X(raster_code_fn, raster_decode, variant)                                                      \
    X(raster_sample_fn, raster_sample, variant)                                                    \
    X(raster_train_fn, raster_train, variant)                                                      \
    X(galois_multiply_fn, galois_multiply, variant)                                                \
    X(jpeg_code_fn, jpeg_encode, variant)                                                          \
    X(jpeg_code_fn, jpeg_decode, variant)                                                          \
    X(jpeg_sample_fn, jpeg_sample, variant)                                                        \
    X(scan_write_fn, scan_write, variant)                                                          \
    X(quick_survey_fn, quick_survey, variant)                                                      \
    X(quick_symbols_fn, quick_symbols, variant)                                                    \
    X(quick_decode_fn, quick_decode, variant)                                                      \
    X(series_code_fn, series_encode, variant)                                                      \
    X(series_code_fn, series_decode, variant)                                                      \
    X(graphics_code_fn, graphics_encode, variant)                                                  \
    X(graphics_code_fn, graphics_decode, variant)                                                  \
    X(bytes_code_fn, bytes_encode, variant)                                                        \
    X(bytes_code_fn, bytes_decode, variant)                                                        \
    X(deep_memory_fn, deep_memory, variant)                                                        \
    X(deep_code_fn, deep_code, variant)                                                            \
    X(spell_fn, spell_encode, variant)                                                             \
    X(spell_fn, spell_decode, variant)

#define KERNEL_FIELD(type, kernel, variant) type *kernel;
typedef struct {
    const char *name;
    VARIANT_KERNELS(KERNEL_FIELD, )
} variant;

extern const variant *kernels;
extern PyMethodDef raster_methods[], media_methods[], jpeg_methods[], list_methods[],
    table_methods[], series_methods[], survey_methods[], strip_methods[], graphics_methods[];
extern PyMethodDef deflate_methods[], bytes_methods[], deep_methods[], path_methods[],
    quick_methods[], plane_methods[];

/* Raises the error that a negative status stands for, and returns NULL. */
PyObject *fail(int64_t status);

static inline PyObject *none_or_fail(int64_t status) {
    return status < 0 ? fail(status) : Py_NewRef(Py_None);
}

static inline PyObject *streams_or_fail(int status, const raster_streams *s) {
    return status ? fail(status)
                  : Py_BuildValue("y#y#", s->flags, (Py_ssize_t)s->flags_size, s->symbols,
                                  (Py_ssize_t)s->symbols_size);
}

/* Returns `valid`, with an error set if it is 0. */
static inline int check(int valid) { return valid || fail(BAD_BUFFER); }

static inline int are_below(const int64_t *values, size_t count, size_t limit) {
    int valid = 1;
    for (size_t i = 0; i < count; i++)
        valid &= (uint64_t)values[i] < limit;
    return valid;
}

/* A bytes object that the caller fills before anyone else sees it. `contents` gets its address. */
static inline PyObject *new_bytes(size_t size, void *contents) {
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)size);
    *(void **)contents = bytes ? PyBytes_AsString(bytes) : NULL;
    return bytes;
}

static inline PyObject *finished_stream(bit_coder *coder) {
    finish_bits(coder);
    return coder->at > coder->size ? fail(OUTPUT_FULL)
                                   : PyBytes_FromStringAndSize((char *)coder->bytes, coder->at);
}

/* From (text, edges). */
static inline int parse_strings(PyObject *tuple, strings *s) {
    Py_ssize_t size, edges_size;
    if (!PyArg_ParseTuple(tuple, "y#y#", &s->text, &size, &s->edges, &edges_size))
        return 0;
    s->count = edges_size / 4 - 1;
    int valid = edges_size >= 4 && !s->edges[0] && s->edges[s->count] == size;
    for (size_t i = 0; valid && i < s->count; i++)
        valid = s->edges[i] <= s->edges[i + 1];
    return check(valid);
}

static inline PyObject *strings_tuple(const uint8_t *text, const uint32_t *edges, size_t count) {
    return Py_BuildValue("y#y#", text, (Py_ssize_t)edges[count], edges,
                         (Py_ssize_t)(4 * count + 4));
}

/* From (terms, a weight and a shift for each, bias), for a series of `count` values. */
int parse_formula(PyObject *tuple, const int64_t *own, size_t count, formula *f);

/* From (arena, a model for each plane). */
int parse_teaching(PyObject *tuple, teaching *t);

/* From a tuple of (shift, biases, weights). Returns 0 with an error set if it is not a net. */
int parse_net(PyObject *layers, int quads, net *n);

#endif
