/* Bindings for the raster codec and its trainer. */
#include "bindings.h"

/* Converters for PyArg_ParseTuple. What they point at is owned by the argument tuple. */

/* (bytearray, planes, table) */
static int to_arena(PyObject *object, void *result) {
    arena *a = result;
    PyObject *bytes;
    Py_ssize_t table_size;
    if (!PyArg_ParseTuple(object, "Yiy#", &bytes, &a->planes, &a->images, &table_size))
        return 0;
    Py_ssize_t size = PyByteArray_Size(bytes);
    if (a->planes < 1 || a->planes > MAX_PLANES || size > INT32_MAX || table_size == 0 ||
        table_size % sizeof(image))
        return fail(BAD_BUFFER) != NULL;
    a->bytes = (uint8_t *)PyByteArray_AsString(bytes);
    a->plane_size = (int32_t)(size / a->planes);
    a->count = (int32_t)(table_size / sizeof(image));
    return raster_check(a) ? fail(BAD_IMAGE) != NULL : 1;
}

/* (shift, biases, weights) */
static int to_layer(PyObject *object, layer *l, int inputs, int last) {
    Py_ssize_t bias_bytes, weight_bytes;
    if (!PyArg_ParseTuple(object, "iy#y#", &l->shift, &l->biases, &bias_bytes, &l->weights,
                          &weight_bytes))
        return 0;
    l->width = (int)(bias_bytes / 4);
    if (bias_bytes % 16 || bias_bytes == 0 || bias_bytes > 4 * MAX_WIDTH || l->shift < 0 ||
        l->shift > 24 || weight_bytes != l->width * inputs || (last && l->width != OUTPUTS))
        return fail(BAD_MODEL) != NULL;
    prepare_layer(l, inputs);
    return 1;
}

int parse_net(PyObject *layers, int quads, net *n) {
    if (!PyTuple_Check(layers) || PyTuple_Size(layers) < 1 || PyTuple_Size(layers) > MAX_LAYERS)
        return fail(BAD_MODEL) != NULL;
    *n = (net){.quads = quads, .layer_count = (int)PyTuple_Size(layers)};
    for (int i = 0; i < n->layer_count; i++) {
        int width = i ? n->layers[i - 1].width : 4 * quads;
        if (!to_layer(PyTuple_GetItem(layers, i), &n->layers[i], width, i == n->layer_count - 1))
            return 0;
    }
    return 1;
}

/* (plane, taps, inputs, linear, layers) */
static int parse_model(PyObject *object, const arena *a, plane_model *m, int needs_net) {
    const uint8_t *taps, *inputs, *linear;
    Py_ssize_t tap_bytes, input_bytes, linear_bytes;
    PyObject *layers;
    if (!PyArg_Parse(object, "(iy#y#y#O!)", &m->plane, &taps, &tap_bytes, &inputs, &input_bytes,
                     &linear, &linear_bytes, &PyTuple_Type, &layers))
        return 0;
    m->tap_count = (int)(tap_bytes / sizeof(tap));
    m->input_count = (int)(input_bytes / sizeof(input));
    if ((size_t)tap_bytes > sizeof m->taps || (size_t)input_bytes > sizeof m->inputs ||
        linear_bytes != 8 * CLASSES * m->tap_count)
        return fail(BAD_MODEL) != NULL;
    memcpy(m->taps, taps, tap_bytes);
    memcpy(m->inputs, inputs, input_bytes);
    if (needs_net && !parse_net(layers, m->input_count + EXTRA_INPUTS, &m->net))
        return 0;
    return raster_prepare(m, linear, a->planes) ? fail(BAD_MODEL) != NULL : 1;
}

int parse_teaching(PyObject *tuple, teaching *t) {
    PyObject *models;
    if (!PyArg_ParseTuple(tuple, "O&O!", to_arena, &t->arena, &PyTuple_Type, &models) ||
        !check(PyTuple_Size(models) == t->arena.planes))
        return 0;
    for (int i = 0; i < t->arena.planes; i++) {
        if (!parse_model(PyTuple_GetItem(models, i), &t->arena, t->models + i, 1) ||
            !check(t->models[i].plane == i))
            return 0;
    }
    return 1;
}

static size_t count_pixels(const arena *a) {
    size_t pixels = 0;
    for (const image *im = a->images; im < a->images + a->count; im++)
        pixels += (size_t)im->width * im->height;
    return pixels;
}

static int fits_arena(const arena *a, const Py_buffer *order, const Py_buffer *pixels) {
    for (Py_ssize_t i = 0; i < order->len; i++) {
        if (((uint8_t *)order->buf)[i] >= a->planes)
            return 0;
    }
    return order->len == a->planes && (size_t)pixels->len == count_pixels(a) * a->planes;
}

static PyObject *move_pixels(PyObject *args, int loading) {
    arena a;
    BUFFER(order);
    BUFFER(pixels);
    if (!PyArg_ParseTuple(args, loading ? "O&y*y*" : "O&y*w*", to_arena, &a, &order, &pixels))
        return NULL;
    if (!fits_arena(&a, &order, &pixels))
        return fail(BAD_BUFFER);
    uint8_t *at = pixels.buf;
    WITHOUT_GIL(for (const image *im = a.images; im < a.images + a.count; im++) {
        if (loading)
            raster_load(&a, im, order.buf, at);
        else
            raster_store(&a, im, order.buf, at);
        at += (size_t)im->width * im->height * a.planes;
    });
    Py_RETURN_NONE;
}

static PyObject *py_raster_load(PyObject *self, PyObject *args) { return move_pixels(args, 1); }
static PyObject *py_raster_store(PyObject *self, PyObject *args) { return move_pixels(args, 0); }

static PyObject *py_raster_encode(PyObject *self, PyObject *args) {
    arena a;
    plane_model m;
    PyObject *model;
    if (!PyArg_ParseTuple(args, "O&O", to_arena, &a, &model) || !parse_model(model, &a, &m, 1))
        return NULL;
    size_t pixels = count_pixels(&a), room = 4 * pixels + 1024;
    SCRATCH int32_t *scratch = malloc(raster_scratch(&a) * sizeof *scratch);
    SCRATCH uint32_t *ranges = malloc(2 * pixels * sizeof *ranges);
    SCRATCH uint8_t *out = malloc(2 * room);
    if (!scratch || !ranges || !out)
        return PyErr_NoMemory();
    raster_streams s = {scratch, ranges, out, out + room, room, room};
    int status;
    WITHOUT_GIL(status = kernels->raster_encode(&a, &m, &s));
    return streams_or_fail(status, &s);
}

static PyObject *py_raster_decode(PyObject *self, PyObject *args) {
    arena a;
    plane_model m;
    PyObject *model;
    BUFFER(flags);
    BUFFER(symbols);
    if (!PyArg_ParseTuple(args, "O&Oy*y*", to_arena, &a, &model, &flags, &symbols) ||
        !parse_model(model, &a, &m, 1))
        return NULL;
    SCRATCH int32_t *scratch = malloc(raster_scratch(&a) * sizeof *scratch);
    if (!scratch)
        return PyErr_NoMemory();
    raster_streams s = {scratch, NULL, flags.buf, symbols.buf, flags.len, symbols.len};
    int status;
    WITHOUT_GIL(status = kernels->raster_decode(&a, &m, &s));
    return none_or_fail(status);
}

static PyObject *py_raster_sample(PyObject *self, PyObject *args) {
    arena a;
    plane_model m;
    PyObject *model;
    unsigned long long seed;
    int gap;
    BUFFER(samples);
    BUFFER(differences);
    if (!PyArg_ParseTuple(args, "O&OKiw*w*", to_arena, &a, &model, &seed, &gap, &samples,
                          &differences) ||
        !parse_model(model, &a, &m, 0))
        return NULL;
    int64_t room = samples.len / sizeof(sample), kept;
    if (gap < 1 || (differences.len && differences.len < room * 2 * (4 * m.tap_count + 1)))
        return fail(BAD_BUFFER);
    WITHOUT_GIL(kept = kernels->raster_sample(&a, &m, seed, gap, samples.buf,
                                              differences.len ? differences.buf : NULL, room));
    return PyLong_FromLongLong(kept);
}

/* Returns how many weights the net has, or 0 if the trainer cannot take its shape. */
static size_t count_weights(trainee *pupil, const uint8_t *widths) {
    size_t count = 0;
    int before = pupil->inputs;
    if (pupil->layer_count < 1 || pupil->layer_count > MAX_LAYERS || before < 4 || before % 4 ||
        before > 4 * (MAX_INPUTS + EXTRA_INPUTS))
        return 0;
    for (int i = 0; i < pupil->layer_count; before = widths[i++]) {
        if (widths[i] == 0 || widths[i] % 16 || widths[i] > MAX_WIDTH)
            return 0;
        count += (size_t)(before + 1) * (pupil->widths[i] = widths[i]);
    }
    return before == OUTPUTS ? count : 0;
}

static PyObject *py_raster_train(PyObject *self, PyObject *args) {
    trainee pupil;
    lesson plan;
    unsigned long long seed;
    BUFFER(widths);
    BUFFER(state);
    BUFFER(samples);
    if (!PyArg_ParseTuple(args, "iy*w*y*iffK", &pupil.inputs, &widths, &state, &samples,
                          &plan.steps, &plan.first_rate, &plan.last_rate, &seed))
        return NULL;
    pupil.layer_count = (int)Py_MIN(widths.len, MAX_LAYERS + 1);
    plan.seed = seed;
    size_t count = count_weights(&pupil, widths.buf);
    if (!count || (size_t)state.len != 3 * count * sizeof(float) ||
        (size_t)samples.len < sizeof(sample) || plan.steps < 1)
        return fail(BAD_BUFFER);
    SCRATCH float *scratch = pupil.scratch = malloc(TRAIN_SCRATCH * sizeof(float));
    if (!scratch)
        return PyErr_NoMemory();
    pupil.weights = state.buf;
    pupil.momenta = pupil.weights + count;
    pupil.variances = pupil.momenta + count;
    double bits;
    WITHOUT_GIL(
        bits = kernels->raster_train(&pupil, samples.buf, samples.len / sizeof(sample), &plan));
    return PyFloat_FromDouble(bits);
}

PyMethodDef raster_methods[] = {
    {"raster_load", py_raster_load, METH_VARARGS, NULL},
    {"raster_store", py_raster_store, METH_VARARGS, NULL},
    {"raster_encode", py_raster_encode, METH_VARARGS, NULL},
    {"raster_decode", py_raster_decode, METH_VARARGS, NULL},
    {"raster_sample", py_raster_sample, METH_VARARGS, NULL},
    {"raster_train", py_raster_train, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
