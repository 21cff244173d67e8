/* Bindings for the codec for text and other bytes. */
#include "bindings.h"

enum { MAX_SIZE = 1 << 24, MAX_LAG = 1 << 16, MAX_RATE = 255 };
enum { MOST_LINE_BITS = 23, MOST_PLACE_BITS = 23 };

/* From (depths, stride, near tap, far tap, flip, rate). */
static int parse_bootstrap(PyObject *tuple, bootstrap *b) {
    const uint8_t *depths;
    Py_ssize_t count;
    if (!PyArg_ParseTuple(tuple, "y#IIIII", &depths, &count, &b->stride, &b->near_tap, &b->far_tap,
                          &b->flip, &b->rate))
        return 0;
    const int has_taps = b->near_tap && b->near_tap < b->far_tap && b->far_tap <= MAX_LAG;
    return (count == 256 && build_code(depths, b) && b->stride <= MAX_LAG && b->flip <= 1 &&
            b->rate <= MAX_RATE && (has_taps || !(b->near_tap | b->far_tap))) ||
           fail(BAD_MODEL);
}

/* Returns 0 with an error set if there is no memory, or the listener fails. */
static int run(bytes_code_fn *code, const bootstrap *b, bit_coder *coder, uint8_t *data,
               uint32_t size, PyObject *listener) {
    const int line_bits = Py_MIN(Py_MAX(bit_length(size) + 2, 16), MOST_LINE_BITS);
    const int place_bits = Py_MIN(bit_length(size) + 1, MOST_PLACE_BITS);
    SCRATCH uint8_t *net = calloc(sizeof(supporter) + BYTE_LINE_SIZE, 1);
    SCRATCH void *lines = zeroed_table((((size_t)1 << line_bits) + 1) * BYTE_LINE_SIZE);
    SCRATCH void *places = zeroed_table(MATCHES * sizeof(uint32_t) << place_bits);
    SCRATCH uint8_t *parities = calloc(size + 1, 1);
    if (!net || !lines || !places || !parities)
        return PyErr_NoMemory() != NULL;
    supporter *aligned = (supporter *)(net + -(uintptr_t)net % BYTE_LINE_SIZE);
    const byte_memory memory = {aligned, lines, places, parities, line_bits, place_bits};
    python_pulse progress = start_pulse(listener);
    code(b, &memory, coder, data, size, &progress.pulse);
    return end_pulse(&progress);
}

static int all_have_codes(const bootstrap *b, const uint8_t *data, size_t size) {
    int valid = 1;
    for (size_t i = 0; i < size; i++)
        valid &= b->codes[data[i]] != 0;
    return valid;
}

static PyObject *py_bytes_encode(PyObject *self, PyObject *args) {
    BUFFER(data);
    PyObject *model, *listener;
    bootstrap b;
    if (!PyArg_ParseTuple(args, "y*O!O", &data, &PyTuple_Type, &model, &listener) ||
        !parse_bootstrap(model, &b) ||
        !check(data.len <= MAX_SIZE && all_have_codes(&b, data.buf, data.len)))
        return NULL;
    const size_t room = 2 * data.len + 64;
    SCRATCH uint8_t *out = malloc(room);
    if (!out)
        return PyErr_NoMemory();
    bit_coder coder = start_bits(out, room, 0);
    if (!run(kernels->bytes_encode, &b, &coder, data.buf, data.len, listener))
        return NULL;
    return finished_stream(&coder);
}

static PyObject *py_bytes_decode(PyObject *self, PyObject *args) {
    BUFFER(stream);
    PyObject *model, *listener;
    Py_ssize_t size;
    bootstrap b;
    if (!PyArg_ParseTuple(args, "y*O!nO", &stream, &PyTuple_Type, &model, &size, &listener) ||
        !parse_bootstrap(model, &b) || !check(size >= 0 && size <= MAX_SIZE))
        return NULL;
    uint8_t *data;
    OWNED PyObject *result = new_bytes(size, &data);
    bit_coder coder = start_bits(stream.buf, stream.len, 1);
    return result && run(kernels->bytes_decode, &b, &coder, data, size, listener)
               ? Py_NewRef(result)
               : NULL;
}

PyMethodDef bytes_methods[] = {METHOD(bytes_encode), METHOD(bytes_decode), {NULL, NULL, 0, NULL}};
