/* Bindings that code a series, or the text of words. */
#include "bindings.h"

/* From (bytes or None, kind, lag, view). None stands for the series itself. */
static int parse_term(PyObject *tuple, const int64_t *own, size_t count, term *t) {
    Py_ssize_t size, lag;
    if (!PyArg_ParseTuple(tuple, "z#ini", &t->of, &size, &t->kind, &lag, &t->view))
        return 0;
    const int is_own = !t->of, looks_back = t->kind == VALUE || t->kind == STEP || t->kind == PLACE;
    t->lag = lag, t->of = is_own ? own : t->of;
    const int valid =
        t->kind >= 0 && t->kind < TERM_KINDS && t->view >= 0 && t->view < VIEWS &&
        lag >= (is_own && looks_back) && lag < INT32_MAX &&
        (is_own ? t->kind != KIN && t->kind != AGE : (size_t)size == 8 * count && t->kind <= AGE);
    return valid || fail(BAD_MODEL);
}

static int parse_context(PyObject *tuple, const int64_t *own, size_t count, context *c) {
    if (!PyTuple_Check(tuple) || PyTuple_Size(tuple) > MAX_TERMS)
        return !!fail(BAD_MODEL);
    c->count = (int)PyTuple_Size(tuple);
    for (int k = 0; k < c->count; k++) {
        if (!parse_term(PyTuple_GetItem(tuple, k), own, count, c->terms + k))
            return 0;
    }
    return 1;
}

int parse_formula(PyObject *tuple, const int64_t *own, size_t count, formula *f) {
    PyObject *terms;
    const int64_t *weights;
    Py_ssize_t size;
    long long bias;
    if (!PyArg_ParseTuple(tuple, "Oy#L", &terms, &weights, &size, &bias) ||
        !parse_context(terms, own, count, &f->of) || !check(size == 16 * f->of.count))
        return 0;
    f->bias = bias;
    for (int k = 0; k < f->of.count; k++) {
        f->weights[k] = weights[2 * k], f->shifts[k] = (int)weights[2 * k + 1];
        if (magnitude(f->weights[k]) >> 40 || (uint64_t)weights[2 * k + 1] > 100)
            return !!fail(BAD_MODEL);
    }
    return 1;
}

/* From (present, levels, low, high, flags, raw bits, line bits, base, guess, contexts, curves). */
static int parse_series(PyObject *tuple, series *s) {
    PyObject *base, *guess, *contexts, *curves, *centre, *scale;
    Py_ssize_t present_size, levels_size;
    long long low, high;
    if (!PyArg_ParseTuple(tuple, "z#z#LLiiiOOO!O!", &s->present, &present_size, &s->levels,
                          &levels_size, &low, &high, &s->flags, &s->raw_bits, &s->line_bits, &base,
                          &guess, &PyTuple_Type, &contexts, &PyTuple_Type, &curves) ||
        !parse_formula(base, s->values, s->count, &s->base) ||
        !parse_formula(guess, s->values, s->count, &s->guess))
        return 0;
    s->low = low, s->high = high, s->level_count = s->levels ? levels_size / 8 : 0;
    if ((s->present && (size_t)present_size != s->count) || (s->levels && !s->level_count) ||
        low > high || s->line_bits < 1 || s->line_bits > MAX_LINE_BITS ||
        PyTuple_Size(contexts) > SERIES_CONTEXTS || PyTuple_Size(curves) > MAX_CURVES)
        return !!fail(BAD_MODEL);
    s->context_count = (int)PyTuple_Size(contexts), s->curve_count = (int)PyTuple_Size(curves);
    for (int k = 0; k < s->context_count; k++) {
        if (!parse_context(PyTuple_GetItem(contexts, k), s->values, s->count, s->contexts + k))
            return 0;
    }
    for (int k = 0; k < s->curve_count; k++) {
        if (!PyArg_ParseTuple(PyTuple_GetItem(curves, k), "OO", &centre, &scale) ||
            !parse_formula(centre, s->values, s->count, &s->curves[k].centre) ||
            !parse_term(scale, s->values, s->count, &s->curves[k].scale))
            return 0;
    }
    return 1;
}

static PyObject *py_series_encode(PyObject *self, PyObject *args) {
    BUFFER(values);
    PyObject *plan;
    if (!PyArg_ParseTuple(args, "y*O", &values, &plan))
        return NULL;
    series s = {.values = values.buf, .count = values.len / 8};
    if (!parse_series(plan, &s))
        return NULL;
    const size_t room = 2 * values.len + 256;
    SCRATCH void *memory = zeroed_table(series_memory(s.line_bits));
    SCRATCH uint8_t *out = malloc(room);
    if (!memory || !out)
        return PyErr_NoMemory();
    bit_coder coder = start_bits(out, room, 0);
    WITHOUT_GIL(kernels->series_encode(&s, memory, &coder));
    return finished_stream(&coder);
}

static PyObject *py_series_decode(PyObject *self, PyObject *args) {
    BUFFER(stream);
    PyObject *plan;
    Py_ssize_t count;
    if (!PyArg_ParseTuple(args, "y*nO", &stream, &count, &plan) ||
        !check(count >= 0 && count < INT32_MAX))
        return NULL;
    series s = {.count = count};
    OWNED PyObject *result = new_bytes(8 * count, &s.values);
    if (!result || !parse_series(plan, &s))
        return NULL;
    SCRATCH void *memory = zeroed_table(series_memory(s.line_bits));
    if (!memory)
        return PyErr_NoMemory();
    bit_coder coder = start_bits(stream.buf, stream.len, 1);
    WITHOUT_GIL(kernels->series_decode(&s, memory, &coder));
    return Py_NewRef(result);
}

typedef struct {
    spelling s;
    void *memory;
} speller;

static void free_speller(PyObject *capsule) {
    speller *sp = PyCapsule_GetPointer(capsule, "speller");
    free(sp->memory), free(sp->s.text), free(sp);
}

static PyObject *py_spell_start(PyObject *self, PyObject *args) {
    Py_ssize_t size;
    int contexts, line_bits;
    if (!PyArg_ParseTuple(args, "nii", &size, &contexts, &line_bits))
        return NULL;
    if (size < 0 || size > 1 << 29 || contexts < 1 || contexts > SPELL_CONTEXTS || line_bits < 1 ||
        line_bits > MAX_LINE_BITS)
        return fail(BAD_MODEL);
    speller *sp = calloc(1, sizeof *sp);
    OWNED PyObject *capsule = sp ? PyCapsule_New(sp, "speller", free_speller) : NULL;
    if (!capsule || !(sp->memory = zeroed_table(spell_memory(line_bits))) ||
        !(sp->s.text = malloc(size + 1)))
        return PyErr_NoMemory();
    sp->s.size = size, sp->s.contexts = contexts, sp->s.line_bits = line_bits;
    return Py_NewRef(capsule);
}

/* From (speller, hints, topics or None). */
static speller *parse_spelling(PyObject *tuple, size_t count) {
    PyObject *capsule, *hints;
    const int64_t *topics;
    Py_ssize_t size;
    speller *sp;
    if (!PyArg_ParseTuple(tuple, "OO!z#", &capsule, &PyTuple_Type, &hints, &topics, &size) ||
        !(sp = PyCapsule_GetPointer(capsule, "speller")) ||
        !check(!topics || (size_t)size == 8 * count))
        return NULL;
    sp->s.count = count, sp->s.topics = topics;
    for (int k = 0; k < SPELL_HINTS; k++) {
        strings *hint = memset(sp->s.hints + k, 0, sizeof *hint);
        if (k < PyTuple_Size(hints) &&
            !(parse_strings(PyTuple_GetItem(hints, k), hint) && check(hint->count == count)))
            return NULL;
    }
    return sp;
}

static PyObject *py_spell_encode(PyObject *self, PyObject *args) {
    PyObject *tuple;
    strings words;
    speller *sp;
    if (!PyArg_ParseTuple(args, "O&O", parse_strings, &words, &tuple) ||
        !(sp = parse_spelling(tuple, words.count)))
        return NULL;
    const size_t size = words.edges[words.count] + words.count;
    if (!check(size <= sp->s.size - sp->s.at))
        return NULL;
    uint8_t *text = memset(sp->s.text + sp->s.at, 0, size);
    for (size_t i = 0; i < words.count; i++)
        memcpy(text + words.edges[i] + i, words.text + words.edges[i],
               words.edges[i + 1] - words.edges[i]);
    SCRATCH uint8_t *out = malloc(4 * size + 64);
    if (!out)
        return PyErr_NoMemory();
    bit_coder coder = start_bits(out, 4 * size + 64, 0);
    sp->s.edges = (uint32_t *)words.edges;
    WITHOUT_GIL(kernels->spell_encode(&sp->s, sp->memory, &coder));
    return finished_stream(&coder);
}

static PyObject *py_spell_decode(PyObject *self, PyObject *args) {
    BUFFER(stream);
    PyObject *tuple;
    Py_ssize_t count;
    speller *sp;
    if (!PyArg_ParseTuple(args, "y*nO", &stream, &count, &tuple) ||
        !(sp = parse_spelling(tuple, count)) || !check((size_t)count <= sp->s.size - sp->s.at))
        return NULL;
    const uint8_t *text = sp->s.text + sp->s.at;
    SCRATCH uint32_t *edges = sp->s.edges = calloc(count + 1, 4);
    bit_coder coder = start_bits(stream.buf, stream.len, 1);
    int status = OK;
    if (edges)
        WITHOUT_GIL(status = kernels->spell_decode(&sp->s, sp->memory, &coder));
    if (status)
        return fail(status);
    SCRATCH uint8_t *words = edges ? malloc(edges[count] + 1) : NULL;
    if (!words)
        return PyErr_NoMemory();
    for (Py_ssize_t i = 0; i < count; i++)
        memcpy(words + edges[i], text + edges[i] + i, edges[i + 1] - edges[i]);
    return strings_tuple(words, edges, count);
}

PyMethodDef series_methods[] = {METHOD(series_encode), METHOD(series_decode),
                                METHOD(spell_start),   METHOD(spell_encode),
                                METHOD(spell_decode),  {NULL, NULL, 0, NULL}};
