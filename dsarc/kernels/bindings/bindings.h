/* What the Python bindings share. They check sizes, lend scratch memory and release the GIL. */
#ifndef DSARC_BINDINGS_H
#define DSARC_BINDINGS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>
#include <string.h>

#include "../galois.h"
#include "../jpeg/jpeg.h"

/* A buffer argument that is released when it goes out of scope. */
#define BUFFER(name) __attribute__((cleanup(PyBuffer_Release))) Py_buffer name = {0}

/* Heap memory that is freed when it goes out of scope. */
static inline void free_scratch(void *variable) { free(*(void **)variable); }
#define SCRATCH __attribute__((cleanup(free_scratch)))

#define WITHOUT_GIL(...)                                                                           \
    do {                                                                                           \
        PyThreadState *thread = PyEval_SaveThread();                                               \
        __VA_ARGS__;                                                                               \
        PyEval_RestoreThread(thread);                                                              \
    } while (0)

typedef struct {
    const char *name;
    raster_code_fn *encode, *decode;
    raster_sample_fn *sample;
    raster_train_fn *train;
    galois_multiply_fn *multiply;
    jpeg_code_fn *jpeg_encode, *jpeg_decode;
    jpeg_sample_fn *jpeg_sample;
} variant;

extern const variant *kernels;
extern PyMethodDef raster_methods[], media_methods[], jpeg_methods[];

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

/* From a tuple of (shift, biases, weights). Returns 0 with an error set if it is not a net. */
int parse_net(PyObject *layers, int quads, net *n);

#endif
