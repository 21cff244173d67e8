/* Bindings that take a table's text apart and put it together. */
#include "bindings.h"

/* From (ids, (text, edges), values or None, step, offset). */
static int parse_column(PyObject *tuple, column *c) {
    PyObject *words;
    Py_ssize_t ids_size, values_size;
    long long step, offset;
    *c = (column){0};
    if (!PyArg_ParseTuple(tuple, "y#Oz#LL", &c->ids, &ids_size, &words, &c->values, &values_size,
                          &step, &offset) ||
        !parse_strings(words, &c->words))
        return 0;
    c->count = ids_size / 8, c->step = step, c->offset = offset;
    return check((!c->values || values_size == ids_size) &&
                 are_below(c->ids, c->count, c->words.count));
}

static int parse_dialect(PyObject *tuple, dialect *d) {
    Py_ssize_t size, widths_size;
    if (!PyArg_ParseTuple(tuple, "iiiiy#y#", &d->syntax, &d->delimiter, &d->quote, &d->escape,
                          &d->fields, &size, &d->widths, &widths_size))
        return 0;
    d->field_count = size / 2;
    int valid = d->field_count && (d->syntax != PACKED || widths_size == size);
    for (size_t i = 0; valid && i < d->field_count; i++)
        valid = (d->fields[i] & ~FUSED) < MAX_COLUMNS && (d->syntax != PACKED || d->widths[i]);
    return check(valid);
}

static PyObject *py_table_measure(PyObject *self, PyObject *args) {
    BUFFER(text);
    dialect d;
    if (!PyArg_ParseTuple(args, "y*O&", &text, parse_dialect, &d) || !check(text.len < INT32_MAX))
        return NULL;
    SCRATCH uint32_t *ends = malloc(4 * text.len + 4);
    SCRATCH uint32_t *fields = malloc(4 * text.len + 4);
    if (!ends || !fields)
        return PyErr_NoMemory();
    size_t at = 0, doubts = 0;
    Py_ssize_t rows = 0;
    WITHOUT_GIL(for (; at < (size_t)text.len; rows++) ends[rows] = at =
                    measure_row(&d, text.buf, at, text.len, fields + rows, &doubts));
    return Py_BuildValue("y#y#n", ends, 4 * rows, fields, 4 * rows, (Py_ssize_t)doubts);
}

/* Returns (ids, (text, edges)). */
static PyObject *interned(const uint8_t *text, const span *spans, size_t count) {
    size_t size = 0, distinct;
    for (size_t i = 0; i < count; i++)
        size += spans[i].end - spans[i].start;
    const uint32_t mask = (2u << bit_length(count)) - 1;
    SCRATCH uint32_t *table = calloc(mask + 1u, 4);
    SCRATCH uint32_t *edges = malloc(4 * count + 4);
    SCRATCH uint8_t *words = malloc(size + 1);
    int64_t *ids;
    PyObject *result = table && edges && words ? new_bytes(8 * count, &ids) : NULL;
    if (!result)
        return PyErr_NoMemory();
    WITHOUT_GIL(distinct = intern(text, spans, count, table, mask, ids, words, edges));
    return Py_BuildValue("NN", result, strings_tuple(words, edges, distinct));
}

static PyObject *interned_columns(const splitter *s) {
    SCRATCH span *sorted = malloc(sizeof(span) * s->cell_count + 1);
    size_t ends[MAX_COLUMNS + 1] = {0};
    OWNED PyObject *columns = sorted ? PyTuple_New(s->column_count) : NULL;
    if (!columns)
        return PyErr_NoMemory();
    for (size_t i = 0; i < s->cell_count; i++)
        ends[s->owners[i] + 1]++;
    for (size_t c = 0; c < s->column_count; c++)
        ends[c + 1] += ends[c];
    for (size_t i = 0; i < s->cell_count; i++)
        sorted[ends[s->owners[i]]++] = s->cells[i];
    for (size_t c = 0, start = 0; c < s->column_count; start = ends[c++]) {
        PyObject *words = interned(s->text, sorted + start, ends[c] - start);
        if (!words || PyTuple_SetItem(columns, c, words))
            return NULL;
    }
    return Py_NewRef(columns);
}

static PyObject *py_table_split(PyObject *self, PyObject *args) {
    BUFFER(text);
    BUFFER(marks);
    dialect d;
    if (!PyArg_ParseTuple(args, "y*y*O&", &text, &marks, parse_dialect, &d))
        return NULL;
    const uint32_t *mark = marks.buf;
    const size_t count = marks.len / 8 * 2, most = text.len + count;
    int valid = text.len < 1 << 28 && count && mark[count - 1] == text.len;
    for (size_t i = 1; i < count; i++)
        valid &= mark[i - 1] <= mark[i];
    if (!check(valid))
        return NULL;
    SCRATCH splitter *s = calloc(1, sizeof *s);
    SCRATCH uint8_t *templates = malloc((2 + SLOT_BYTES) * most);
    SCRATCH span *spans = malloc(2 * sizeof(span) * most);
    SCRATCH uint16_t *owners = malloc(2 * most);
    if (!s || !templates || !spans || !owners)
        return PyErr_NoMemory();
    s->text = text.buf, s->templates.bytes = templates, s->owners = owners;
    s->rows = spans, s->cells = spans + most;
    WITHOUT_GIL(for (size_t i = 0; i < count; i += 2) split_piece(s, &d, mark[i], mark[i + 1]));
    PyObject *rows = interned(templates, s->rows, s->row_count);
    return rows ? Py_BuildValue("NNy#", rows, interned_columns(s), s->names,
                                (Py_ssize_t)(8 * s->column_count))
                : NULL;
}

static PyObject *py_table_intern(PyObject *self, PyObject *args) {
    strings words;
    BUFFER(picks);
    if (!PyArg_ParseTuple(args, "O&y*", parse_strings, &words, &picks) ||
        !check(are_below(picks.buf, picks.len / 8, words.count)))
        return NULL;
    const int64_t *pick = picks.buf;
    SCRATCH span *spans = malloc(picks.len + 1);
    if (!spans)
        return PyErr_NoMemory();
    for (Py_ssize_t i = 0; i < picks.len / 8; i++)
        spans[i] = (span){words.edges[pick[i]], words.edges[pick[i] + 1]};
    return interned(words.text, spans, picks.len / 8);
}

/* Each word's form and value: (ids, (text, edges)) and the values. */
static PyObject *py_table_scan(PyObject *self, PyObject *args) {
    strings words;
    typing t;
    BUFFER(style);
    if (!PyArg_ParseTuple(args, "O&O&y*", parse_strings, &words, parse_strings, &t.patterns,
                          &style) ||
        !check(style.len == sizeof t.style))
        return NULL;
    memcpy(&t.style, style.buf, sizeof t.style);
    if (!check(t.style.precision >= 1 && t.style.precision <= ALL_DIGITS))
        return NULL;
    SCRATCH uint8_t *forms = malloc(2 * (size_t)words.edges[words.count] + 16 * words.count +
                                    (size_t)t.patterns.edges[t.patterns.count] * words.count + 1);
    SCRATCH span *spans = malloc(sizeof(span) * words.count + 1);
    int64_t *values;
    OWNED PyObject *result = forms && spans ? new_bytes(8 * words.count, &values) : NULL;
    if (!result)
        return PyErr_NoMemory();
    uint32_t at = 0;
    WITHOUT_GIL(for (size_t i = 0; i < words.count; i++) {
        const uint32_t size =
            scan_cell(&t, words.text + words.edges[i], words.edges[i + 1] - words.edges[i],
                      forms + at, values + i);
        const int repeats = i && spans[i - 1].end - spans[i - 1].start == size &&
                            !memcmp(forms + spans[i - 1].start, forms + at, size);
        spans[i] = repeats ? spans[i - 1] : (span){at, at + size};
        at += repeats ? 0 : size;
    });
    return Py_BuildValue("NO", interned(forms, spans, words.count), result);
}

static PyObject *py_table_places(PyObject *self, PyObject *args) {
    BUFFER(cell);
    int mark;
    int8_t places[3];
    if (!PyArg_ParseTuple(args, "y*i", &cell, &mark))
        return NULL;
    if (!measure_number(cell.buf, cell.len, mark, places))
        Py_RETURN_NONE;
    return Py_BuildValue("iii", places[0], places[1], places[2]);
}

static PyObject *py_table_present(PyObject *self, PyObject *args) {
    column c;
    uint8_t *present;
    if (!PyArg_ParseTuple(args, "O&", parse_column, &c))
        return NULL;
    SCRATCH uint8_t *by_word = malloc(c.words.count + 1);
    PyObject *result = by_word ? new_bytes(c.count, &present) : NULL;
    if (!result)
        return PyErr_NoMemory();
    for (size_t i = 0; i < c.words.count; i++)
        by_word[i] = (uint8_t)has_value(c.words.text + c.words.edges[i],
                                        c.words.edges[i + 1] - c.words.edges[i]);
    for (size_t i = 0; i < c.count; i++)
        present[i] = by_word[c.ids[i]];
    return result;
}

static PyObject *py_table_rows(PyObject *self, PyObject *args) {
    column templates;
    Py_ssize_t columns, limit;
    uint32_t counts[MAX_COLUMNS] = {0}, starts[MAX_COLUMNS + 1] = {0}, *rows = NULL;
    int64_t total;
    if (!PyArg_ParseTuple(args, "O&nn", parse_column, &templates, &columns, &limit) ||
        !check(columns >= 0 && columns <= MAX_COLUMNS && limit >= 0 && limit < INT32_MAX))
        return NULL;
    WITHOUT_GIL(total = place_cells(&templates, columns, counts, NULL, limit));
    PyObject *result = total < 0 ? fail(total) : new_bytes(4 * total, &rows);
    if (!result)
        return NULL;
    for (Py_ssize_t c = 0; c < columns; c++)
        starts[c + 1] = starts[c] + counts[c];
    WITHOUT_GIL(place_cells(&templates, columns, starts, rows, limit));
    return Py_BuildValue("y#N", counts, 4 * columns, result);
}

/* The text of some cells. Those that find no room are empty. */
static PyObject *py_table_print(PyObject *self, PyObject *args) {
    column c;
    BUFFER(picks);
    Py_ssize_t room;
    if (!PyArg_ParseTuple(args, "O&y*n", parse_column, &c, &picks, &room) ||
        !check(room >= 0 && room < INT32_MAX && are_below(picks.buf, picks.len / 8, c.count)))
        return NULL;
    SCRATCH uint8_t *text = malloc(room + 1);
    SCRATCH uint32_t *edges = calloc(picks.len / 8 + 1, 4);
    if (!text || !edges)
        return PyErr_NoMemory();
    sink out = {text, 0, room};
    int status = OK;
    WITHOUT_GIL(for (Py_ssize_t i = 0; i < picks.len / 8 && status != BAD_FORM; i++) {
        status = print_cell(&c, ((const int64_t *)picks.buf)[i], &out);
        edges[i + 1] = (uint32_t)out.at;
    });
    return status == BAD_FORM ? fail(status) : strings_tuple(text, edges, picks.len / 8);
}

static PyObject *py_table_join(PyObject *self, PyObject *args) {
    column templates;
    PyObject *tuple;
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "O&O!n", parse_column, &templates, &PyTuple_Type, &tuple, &size) ||
        !check(size >= 0))
        return NULL;
    const Py_ssize_t count = PyTuple_Size(tuple);
    SCRATCH column *columns = malloc(sizeof(column) * count + 1);
    sink out = {NULL, 0, size};
    OWNED PyObject *result = columns ? new_bytes(size, &out.bytes) : NULL;
    if (!result)
        return PyErr_NoMemory();
    for (Py_ssize_t i = 0; i < count; i++) {
        if (!parse_column(PyTuple_GetItem(tuple, i), columns + i))
            return NULL;
    }
    int status;
    WITHOUT_GIL(status = join_table(&templates, columns, count, &out));
    return status || out.at < out.size ? fail(status ? status : BAD_BUFFER) : Py_NewRef(result);
}

PyMethodDef table_methods[] = {METHOD(table_measure), METHOD(table_split),  METHOD(table_intern),
                               METHOD(table_scan),    METHOD(table_places), METHOD(table_present),
                               METHOD(table_rows),    METHOD(table_print),  METHOD(table_join),
                               {NULL, NULL, 0, NULL}};
