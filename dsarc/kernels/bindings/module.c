/* The extension module: its error type, and the choice of instruction set. */
#include "../forest.h"
#include "../logistic.h"
#include "bindings.h"
#ifdef __GLIBC__
#include <malloc.h>
#endif

#if defined(HAVE_ARM_VARIANTS) && defined(__linux__)
#include <sys/auxv.h>
#endif

#define KERNEL_DECLARATION(type, kernel, variant) type kernel##_##variant;
#define KERNEL_ADDRESS(type, kernel, variant) kernel##_##variant,
#define DECLARE(name) VARIANT_KERNELS(KERNEL_DECLARATION, name)
#define VARIANT(name) {#name, VARIANT_KERNELS(KERNEL_ADDRESS, name)}

DECLARE(portable);
#ifdef HAVE_X86_VARIANTS
DECLARE(avx2);
DECLARE(avx512);
DECLARE(vnni);
#elif defined(HAVE_ARM_VARIANTS)
DECLARE(neon);
DECLARE(dotprod);
#endif

/* Each needs all that the one before it needs. */
static const variant VARIANTS[] = {
    VARIANT(portable),
#ifdef HAVE_X86_VARIANTS
    VARIANT(avx2),
    VARIANT(avx512),
    VARIANT(vnni),
#elif defined(HAVE_ARM_VARIANTS)
    VARIANT(neon),
    VARIANT(dotprod),
#endif
};

const variant *kernels = VARIANTS;
static PyObject *kernel_error;

static int usable_variants(void) {
#ifdef HAVE_X86_VARIANTS
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") ||
        !__builtin_cpu_supports("bmi2"))
        return 1;
    if (!__builtin_cpu_supports("avx512bw") || !__builtin_cpu_supports("avx512dq") ||
        !__builtin_cpu_supports("avx512vl"))
        return 2;
    return __builtin_cpu_supports("avx512vnni") ? 4 : 3;
#elif defined(HAVE_ARM_VARIANTS) && defined(__linux__)
    return getauxval(AT_HWCAP) & HWCAP_ASIMDDP ? 3 : 2;
#elif defined(HAVE_ARM_VARIANTS) && defined(__ARM_FEATURE_DOTPROD) /* as on every ARM Mac */
    return 3;
#elif defined(HAVE_ARM_VARIANTS)
    return 2;
#else
    return 1;
#endif
}

PyObject *fail(int64_t status) {
    static const char *const MESSAGES[] = {
        [-BAD_BUFFER] = "a buffer has the wrong size",
        [-BAD_MODEL] = "the model is not valid",
        [-BAD_IMAGE] = "an image lies outside its block",
        [-STREAM_CUT] = "the coded data ends early",
        [-STREAM_UNFINISHED] = "the coded data does not end where it should",
        [-OUTPUT_FULL] = "the output is larger than it may be",
        [-BAD_BLOCK_TYPE] = "unknown deflate block type",
        [-BAD_STORED_LENGTH] = "wrong length of a stored deflate block",
        [-BAD_CODE_LENGTHS] = "impossible deflate code lengths",
        [-BAD_SYMBOL] = "an unusable symbol or padding",
        [-BAD_DISTANCE] = "a deflate match lies outside the data",
        [-BAD_PARAMETERS] = "unknown deflate parameters",
        [-BAD_CORRECTION] = "impossible deflate correction",
        [-BAD_FILTER] = "unknown PNG filter",
        [-BAD_FORM] = "a template or a form is not valid",
    };
    PyErr_SetString(kernel_error, MESSAGES[-status]);
    return NULL;
}

static PyObject *py_variants(PyObject *self, PyObject *args) {
    PyObject *names = PyTuple_New(usable_variants());
    for (int i = 0; names && i < usable_variants(); i++)
        PyTuple_SetItem(names, i, PyUnicode_FromString(VARIANTS[i].name));
    return names;
}

static PyObject *py_select_variant(PyObject *self, PyObject *args) {
    const char *name;
    if (!PyArg_ParseTuple(args, "s", &name))
        return NULL;
    for (int i = 0; i < usable_variants(); i++) {
        if (!strcmp(name, VARIANTS[i].name)) {
            kernels = &VARIANTS[i];
            Py_RETURN_NONE;
        }
    }
    return PyErr_Format(PyExc_ValueError, "this CPU has no kernels named %s", name);
}

static PyObject *py_join_trees(PyObject *self, PyObject *args) {
    BUFFER(leaders);
    BUFFER(edges);
    BUFFER(kept);
    if (!PyArg_ParseTuple(args, "w*y*w*", &leaders, &edges, &kept))
        return NULL;
    int status = BAD_BUFFER;
    if (edges.len == 8 * kept.len)
        WITHOUT_GIL(status =
                        join_trees(leaders.buf, leaders.len / 4, edges.buf, kept.len, kept.buf));
    return none_or_fail(status);
}

static PyObject *py_galois_multiply(PyObject *self, PyObject *args) {
    BUFFER(matrix);
    BUFFER(cells);
    Py_ssize_t columns;
    if (!PyArg_ParseTuple(args, "y*ny*", &matrix, &columns, &cells))
        return NULL;
    if (columns < 1 || matrix.len % columns || cells.len % columns || matrix.len / columns > 256)
        return fail(BAD_BUFFER);
    Py_ssize_t rows = matrix.len / columns, size = cells.len / columns;
    PyObject *result = PyBytes_FromStringAndSize(NULL, rows * size);
    uint8_t *out = result ? (uint8_t *)PyBytes_AsString(result) : NULL;
    if (out)
        WITHOUT_GIL(kernels->galois_multiply(matrix.buf, rows, columns, cells.buf, size, out));
    return result;
}

/* Blocks come and go by the megabyte, and faulting their pages in again costs more than copying. */
static PyObject *py_reuse_freed_memory(PyObject *self, PyObject *args) {
#ifdef __GLIBC__
    mallopt(M_MMAP_THRESHOLD, 32 << 20);
    mallopt(M_TRIM_THRESHOLD, 128 << 20);
#endif
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    METHOD(reuse_freed_memory),
    {"galois_multiply", py_galois_multiply, METH_VARARGS, NULL},
    {"variants", py_variants, METH_NOARGS, NULL},
    {"select_variant", py_select_variant, METH_VARARGS, NULL},
    {"join_trees", py_join_trees, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1,
                                 .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) {
    kernels = &VARIANTS[usable_variants() - 1];
    kernel_error = PyErr_NewException("dsarc.kernels.KernelError", PyExc_ValueError, NULL);
    PyObject *module = kernel_error ? PyModule_Create(&definition) : NULL;
    PyMethodDef *const groups[] = {raster_methods,   jpeg_methods,    media_methods,  list_methods,
                                   table_methods,    series_methods,  survey_methods, strip_methods,
                                   graphics_methods, deflate_methods, bytes_methods,  deep_methods,
                                   path_methods,     quick_methods,   plane_methods};
    if (module && PyModule_AddObjectRef(module, "KernelError", kernel_error))
        Py_CLEAR(module);
    for (size_t i = 0; module && i < sizeof groups / sizeof *groups; i++) {
        if (PyModule_AddFunctions(module, groups[i]))
            Py_CLEAR(module);
    }
    start_logistic();
    return module;
}
