/* Bindings that derive one series from others, and that estimate what would predict one. */
#include "bindings.h"

#include "../table/survey.h"

/* Gives the number of series in a tuple, each of `count` values, or -1. */
static int parse_many(PyObject *tuple, size_t count, const int64_t **found) {
    const Py_ssize_t size = PyTuple_Size(tuple);
    if (size < 0 || !check(size <= MAX_FEATURES))
        return -1;
    for (Py_ssize_t k = 0; k < size; k++) {
        PyObject *item = PyTuple_GetItem(tuple, k);
        if (!(found[k] = (const int64_t *)PyBytes_AsString(item)) ||
            !check((size_t)PyBytes_Size(item) == 8 * count))
            return -1;
    }
    return (int)size;
}

/* A formula at the picked places, or at all. */
static PyObject *py_series_apply(PyObject *self, PyObject *args) {
    BUFFER(own);
    BUFFER(picks);
    PyObject *tuple;
    formula f;
    if (!PyArg_ParseTuple(args, "y*Oz*", &own, &tuple, &picks) ||
        !parse_formula(tuple, own.buf, own.len / 8, &f) ||
        !check(are_below(picks.buf, picks.len / 8, own.len / 8)))
        return NULL;
    const size_t count = (picks.buf ? picks.len : own.len) / 8;
    const int64_t *pick = picks.buf;
    int64_t *out;
    PyObject *result = new_bytes(8 * count, &out);
    if (result)
        WITHOUT_GIL(for (size_t i = 0; i < count; i++) out[i] =
                        formula_value(&f, own.buf, pick ? (size_t)pick[i] : i));
    return result;
}

/* Where a pick is not `present`, the value before is repeated. */
static PyObject *py_series_take(PyObject *self, PyObject *args) {
    BUFFER(values);
    BUFFER(picks);
    BUFFER(present);
    if (!PyArg_ParseTuple(args, "y*y*|z*", &values, &picks, &present) ||
        !check(are_below(picks.buf, picks.len / 8, values.len / 8) &&
               (!present.buf || present.len == picks.len / 8)))
        return NULL;
    const int64_t *value = values.buf, *pick = picks.buf;
    int64_t *out;
    PyObject *result = new_bytes(picks.len / 8 * 8, &out);
    for (Py_ssize_t i = 0; result && i < picks.len / 8; i++)
        out[i] = !present.buf || ((uint8_t *)present.buf)[i] ? value[pick[i]] : before(out, i, 1);
    return result;
}

static PyObject *py_series_subtract(PyObject *self, PyObject *args) {
    BUFFER(a);
    BUFFER(b);
    int64_t *out;
    if (!PyArg_ParseTuple(args, "y*y*", &a, &b) || !check(a.len == b.len && a.len % 8 == 0))
        return NULL;
    PyObject *result = new_bytes(a.len, &out);
    for (Py_ssize_t i = 0; result && i < a.len / 8; i++)
        out[i] = ((int64_t *)a.buf)[i] - ((int64_t *)b.buf)[i];
    return result;
}

/* For each place, the last before it with the same value, or -1. */
static PyObject *py_series_previous(PyObject *self, PyObject *args) {
    BUFFER(values);
    if (!PyArg_ParseTuple(args, "y*", &values) || !check(values.len / 8 < 1 << 30))
        return NULL;
    const int64_t *value = values.buf, count = values.len / 8;
    const int bits = bit_length(count) + 1;
    SCRATCH uint32_t *table = calloc((size_t)1 << bits, 4);
    int64_t *out;
    PyObject *result = table ? new_bytes(8 * count, &out) : NULL;
    if (!result)
        return PyErr_NoMemory();
    WITHOUT_GIL(for (int64_t i = 0; i < count; i++) {
        /* Salted with an address, so that no archive can choose values that all collide. */
        const uint64_t hash = ((uint64_t)value[i] ^ (uintptr_t)table) * 0x9e3779b97f4a7c15u;
        size_t at = (hash ^ hash >> 32) * 0xd6e8feb86659fd93u >> (64 - bits);
        while (table[at] && value[table[at] - 1] != value[i])
            at = (at + 1) & (((size_t)1 << bits) - 1);
        out[i] = (int64_t)table[at] - 1;
        table[at] = (uint32_t)i + 1;
    });
    return result;
}

/* Where each of 0, 1, 2 and so on first comes, in turn. */
static PyObject *py_series_firsts(PyObject *self, PyObject *args) {
    BUFFER(ids);
    if (!PyArg_ParseTuple(args, "y*", &ids))
        return NULL;
    SCRATCH int64_t *firsts = malloc(ids.len + 1);
    Py_ssize_t count = 0;
    for (Py_ssize_t i = 0; firsts && i < ids.len / 8; i++) {
        if (((int64_t *)ids.buf)[i] == count)
            firsts[count++] = i;
    }
    return firsts ? PyBytes_FromStringAndSize((char *)firsts, 8 * count) : PyErr_NoMemory();
}

/* For each of `rows`, the last of `other_rows` that is not past it, or else the first. */
static PyObject *py_series_align(PyObject *self, PyObject *args) {
    BUFFER(rows);
    BUFFER(other_rows);
    int64_t *out;
    if (!PyArg_ParseTuple(args, "y*y*", &rows, &other_rows))
        return NULL;
    const uint32_t *row = rows.buf, *other = other_rows.buf;
    PyObject *result = new_bytes(rows.len / 4 * 8, &out);
    for (Py_ssize_t i = 0, at = 0; result && i < rows.len / 4; out[i++] = at) {
        for (Py_ssize_t step = 1; step;) { /* gallops, since the other may be far longer */
            const int passes = at + step < other_rows.len / 4 && other[at + step] <= row[i];
            at += passes ? step : 0;
            step = passes ? 2 * step : step / 2;
        }
    }
    return result;
}

/* For each place, how many of the series in turn have the value that they had just before. */
static PyObject *py_series_unchanged(PyObject *self, PyObject *args) {
    PyObject *tuple;
    Py_ssize_t count;
    const int64_t *all[MAX_FEATURES];
    int64_t *out;
    int size;
    if (!PyArg_ParseTuple(args, "O!n", &PyTuple_Type, &tuple, &count) ||
        (size = parse_many(tuple, count, all)) < 0)
        return NULL;
    PyObject *result = new_bytes(8 * count, &out);
    for (Py_ssize_t i = 0; result && i < count; i++) {
        for (out[i] = 0; out[i] < size && all[out[i]][i] == before(all[out[i]], i, 1);)
            out[i]++;
    }
    return result;
}

static PyObject *py_survey_curve(PyObject *self, PyObject *args) {
    BUFFER(values);
    float *chances;
    if (!PyArg_ParseTuple(args, "y*", &values) || !check(values.len >= 8))
        return NULL;
    PyObject *result = new_bytes(values.len / 8 * 4, &chances);
    return result ? Py_BuildValue("dN", curve_chances(values.buf, values.len / 8, chances), result)
                  : NULL;
}

static PyObject *py_survey_refine(PyObject *self, PyObject *args) {
    BUFFER(target);
    BUFFER(chances);
    PyObject *tuple;
    const int64_t *features[MAX_FEATURES];
    if (!PyArg_ParseTuple(args, "y*O!y*", &target, &PyTuple_Type, &tuple, &chances))
        return NULL;
    const size_t count = target.len / 8;
    const int size = parse_many(tuple, count, features), bits = bit_length(count) + 2;
    if (size < 0 || !check(count && count <= MAX_SAMPLE && (size_t)chances.len == 4 * count))
        return NULL;
    SCRATCH uint16_t *tallies = calloc((size_t)2 << bits, 2);
    SCRATCH float *refined = aligned_alloc(16, 16 * count);
    if (!tallies || !refined)
        return PyErr_NoMemory();
    double cost;
    WITHOUT_GIL(cost = refine_chances(target.buf, features, size, count, chances.buf, tallies, bits,
                                      refined));
    return Py_BuildValue("dy#", cost, refined, chances.len);
}

static PyObject *py_survey_regress(PyObject *self, PyObject *args) {
    BUFFER(target);
    PyObject *tuple;
    int most_terms;
    const int64_t *features[MAX_FEATURES];
    double weights[MAX_FEATURES] = {0};
    if (!PyArg_ParseTuple(args, "y*O!i", &target, &PyTuple_Type, &tuple, &most_terms))
        return NULL;
    const int size = parse_many(tuple, target.len / 8, features);
    const size_t count = target.len / 64 * 8;
    if (size < 0 || !check(most_terms <= MAX_TERMS))
        return NULL;
    SCRATCH double *room = malloc(8 * count * (size + 4) + 1);
    if (!room)
        return PyErr_NoMemory();
    if (count)
        WITHOUT_GIL(regress(target.buf, features, size, count, most_terms, room, weights));
    return PyBytes_FromStringAndSize((char *)weights, 8 * size);
}

PyMethodDef survey_methods[] = {
    METHOD(series_apply),     METHOD(series_take),   METHOD(series_subtract),
    METHOD(series_previous),  METHOD(series_firsts), METHOD(series_align),
    METHOD(series_unchanged), METHOD(survey_curve),  METHOD(survey_refine),
    METHOD(survey_regress),   {NULL, NULL, 0, NULL}};
