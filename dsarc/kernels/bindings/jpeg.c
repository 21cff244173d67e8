/* Bindings for JPEG's scans and for the coefficient codec. */
#include "bindings.h"

/* (across, down, restart, progressive, first, last, refining, shift, parts), where each part is
 * (first, stride, across, down, DC table, AC table) */
static int parse_scan(PyObject *object, const Py_buffer *tiles, scan *s) {
    PyObject *parts;
    *s = (scan){.tiles = tiles->buf, .tile_count = tiles->len / (2 * TILE)};
    if (!PyArg_Parse(object, "(iiiiiiiiO!)", &s->across, &s->down, &s->restart, &s->progressive,
                     &s->first, &s->last, &s->refining, &s->shift, &PyTuple_Type, &parts))
        return 0;
    if (PyTuple_Size(parts) < 1 || PyTuple_Size(parts) > 4)
        return fail(BAD_IMAGE) != NULL;
    for (scan_part *p = s->parts; s->part_count < PyTuple_Size(parts); p++) {
        if (!PyArg_Parse(PyTuple_GetItem(parts, s->part_count++), "(iiiiy#y#)", &p->first,
                         &p->stride, &p->across, &p->down, &p->tables[0], &p->table_sizes[0],
                         &p->tables[1], &p->table_sizes[1]))
            return 0;
    }
    return scan_check(s) ? fail(BAD_IMAGE) != NULL : 1;
}

static PyObject *py_scan_read(PyObject *self, PyObject *args) {
    PyObject *description;
    scan s;
    BUFFER(tiles);
    BUFFER(bytes);
    if (!PyArg_ParseTuple(args, "Ow*y*", &description, &tiles, &bytes) ||
        !parse_scan(description, &tiles, &s))
        return NULL;
    size_t units = (size_t)s.across * s.down;
    SCRATCH uint8_t *pads = malloc(units);
    SCRATCH uint32_t *breaks = malloc(units * sizeof *breaks);
    if (!pads || !breaks)
        return PyErr_NoMemory();
    scan_choices choices = {pads, breaks, 0, 0};
    int whole;
    WITHOUT_GIL(whole = scan_read(&s, bytes.buf, bytes.len, &choices));
    return Py_BuildValue("Ny#y#", PyBool_FromLong(whole), pads, (Py_ssize_t)choices.pad_count,
                         breaks, (Py_ssize_t)(choices.break_count * sizeof *breaks));
}

static PyObject *py_scan_write(PyObject *self, PyObject *args) {
    PyObject *description;
    scan s;
    Py_ssize_t room;
    BUFFER(tiles);
    BUFFER(pads);
    BUFFER(breaks);
    if (!PyArg_ParseTuple(args, "Oy*y*y*n", &description, &tiles, &pads, &breaks, &room) ||
        !parse_scan(description, &tiles, &s))
        return NULL;
    SCRATCH uint8_t *out = room < 0 ? NULL : malloc(room + 1);
    if (!out)
        return PyErr_NoMemory();
    scan_choices choices = {pads.buf, breaks.buf, pads.len, breaks.len / 4};
    size_t size;
    WITHOUT_GIL(size = kernels->scan_write(&s, &choices, out, room));
    return PyBytes_FromStringAndSize((char *)out, size);
}

static int lies_inside(const tile_set *t, int64_t first, const tile_grid *g) {
    enum { LONGEST_SIDE = 1 << 14 };
    return first >= 0 && g->width > 0 && g->height > 0 && g->width <= LONGEST_SIDE &&
           g->height <= LONGEST_SIDE && first + g->width * g->height <= t->tile_count;
}

static int parse_tiles(const Py_buffer *tiles, const Py_buffer *table, const Py_buffer *steps,
                       tile_set *t) {
    if (tiles->len > INT32_MAX || table->len > INT32_MAX || steps->len > INT32_MAX)
        return fail(BAD_BUFFER) != NULL;
    *t = (tile_set){tiles->buf, (int32_t)(tiles->len / (2 * TILE)),
                    table->buf, (int32_t)(table->len / sizeof(component)),
                    steps->buf, (int32_t)(steps->len / TILE),
                    NULL};
    for (const component *c = t->components; c < t->components + t->count; c++) {
        int sound = c->plane >= 0 && c->start >= 0 && c->start < INT32_MAX / 2 && c->steps >= 0 &&
                    c->steps < t->table_count && lies_inside(t, c->own.first, &c->own) &&
                    (c->reference < 0 || lies_inside(t, c->reference, &c->own));
        for (int i = 0; i < 2 && i < c->plane; i++)
            sound = sound && lies_inside(t, c->guides[i].first, &c->guides[i]) &&
                    c->guide_steps[i] >= 0 && c->guide_steps[i] < t->table_count;
        if (!sound)
            return fail(BAD_IMAGE) != NULL;
    }
    return 1;
}

static int parse_jpeg_model(PyObject *object, jpeg_model *m) {
    PyObject *nets[4];
    if (!PyArg_Parse(object, "((OOOO)p)", &nets[0], &nets[1], &nets[2], &nets[3], &m->thorough))
        return 0;
    const int quads = VALUE_QUADS + m->thorough * DETAIL_QUADS;
    return parse_net(nets[0], BOUND_QUADS, &m->bounds[0]) &&
           parse_net(nets[1], quads, &m->values[0]) &&
           parse_net(nets[2], BOUND_QUADS, &m->bounds[1]) &&
           parse_net(nets[3], quads, &m->values[1]);
}

static PyObject *py_jpeg_encode(PyObject *self, PyObject *args) {
    tile_set t;
    jpeg_model m;
    PyObject *model;
    BUFFER(tiles);
    BUFFER(table);
    BUFFER(steps);
    if (!PyArg_ParseTuple(args, "(y*y*y*)O", &tiles, &table, &steps, &model) ||
        !parse_tiles(&tiles, &table, &steps, &t) || !parse_jpeg_model(model, &m))
        return NULL;
    /* Pages that are never reached cost nothing. */
    size_t room = 2 * (size_t)tiles.len + 4096,
           ranges_room = Py_MIN(RANGES_ROOM, 2 * (size_t)tiles.len);
    SCRATCH int32_t *scratch = malloc((t.count + 1) * sizeof *scratch);
    SCRATCH uint32_t *ranges = malloc((ranges_room + 1) * sizeof *ranges);
    SCRATCH uint8_t *escapes = malloc(room);
    SCRATCH uint8_t *symbols = malloc(room);
    SCRATCH int32_t *summaries = t.summaries = calloc(t.tile_count + 1, sizeof *summaries);
    SCRATCH learner *l = m.thorough ? malloc(sizeof *l) : NULL;
    if (!scratch || !summaries || !ranges || !escapes || !symbols || (m.thorough && !l))
        return PyErr_NoMemory();
    raster_streams s = {scratch, ranges, escapes, symbols, room, room};
    int status;
    WITHOUT_GIL(status = kernels->jpeg_encode(&t, &m, &s, l));
    return streams_or_fail(status, &s);
}

static PyObject *py_jpeg_decode(PyObject *self, PyObject *args) {
    tile_set t;
    jpeg_model m;
    PyObject *model;
    BUFFER(tiles);
    BUFFER(table);
    BUFFER(steps);
    BUFFER(escapes);
    BUFFER(symbols);
    if (!PyArg_ParseTuple(args, "(w*y*y*)Oy*y*", &tiles, &table, &steps, &model, &escapes,
                          &symbols) ||
        !parse_tiles(&tiles, &table, &steps, &t) || !parse_jpeg_model(model, &m))
        return NULL;
    SCRATCH int32_t *scratch = malloc((t.count + 1) * sizeof *scratch);
    SCRATCH int32_t *summaries = t.summaries = calloc(t.tile_count + 1, sizeof *summaries);
    SCRATCH learner *l = m.thorough ? malloc(sizeof *l) : NULL;
    if (!scratch || !summaries || (m.thorough && !l))
        return PyErr_NoMemory();
    raster_streams s = {scratch, NULL, escapes.buf, symbols.buf, escapes.len, symbols.len};
    int status;
    WITHOUT_GIL(status = kernels->jpeg_decode(&t, &m, &s, l));
    return none_or_fail(status);
}

static PyObject *py_jpeg_sample(PyObject *self, PyObject *args) {
    tile_set t;
    int later_planes, thorough, gap;
    unsigned long long seed;
    BUFFER(tiles);
    BUFFER(table);
    BUFFER(steps);
    BUFFER(bounds);
    BUFFER(values);
    if (!PyArg_ParseTuple(args, "(y*y*y*)ppKiw*w*", &tiles, &table, &steps, &later_planes,
                          &thorough, &seed, &gap, &bounds, &values) ||
        !parse_tiles(&tiles, &table, &steps, &t))
        return NULL;
    if (gap < 1)
        return fail(BAD_BUFFER);
    jpeg_draw d = {later_planes,
                   thorough,
                   seed,
                   gap,
                   bounds.buf,
                   values.buf,
                   bounds.len / sizeof(sample),
                   values.len / sizeof(sample)};
    WITHOUT_GIL(kernels->jpeg_sample(&t, &d));
    return Py_BuildValue("LL", (long long)d.bound_count, (long long)d.value_count);
}

PyMethodDef jpeg_methods[] = {
    {"scan_read", py_scan_read, METH_VARARGS, NULL},
    {"scan_write", py_scan_write, METH_VARARGS, NULL},
    {"jpeg_encode", py_jpeg_encode, METH_VARARGS, NULL},
    {"jpeg_decode", py_jpeg_decode, METH_VARARGS, NULL},
    {"jpeg_sample", py_jpeg_sample, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
