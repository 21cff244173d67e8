/* Splits text into templates and cells. */
#include <string.h>

#include "table.h"

#define SCATTER 0x9e3779b97f4a7c15u

static uint64_t hash_bytes(uint64_t hash, const uint8_t *at, size_t size) {
    uint64_t word = 0;
    for (hash += size; size >= 8; size -= 8, at += 8) {
        memcpy(&word, at, 8);
        hash = (hash ^ word ^ hash >> 32) * SCATTER;
    }
    for (word = 0; size; size--)
        word = word << 8 | *at++;
    hash = (hash ^ word ^ hash >> 32) * SCATTER;
    return (hash ^ hash >> 32) * SCATTER;
}

static void add_cell(splitter *s, unsigned owner, size_t start, size_t end) {
    const uint8_t slot[SLOT_BYTES] = {ESCAPE, SLOT, (uint8_t)owner, (uint8_t)(owner >> 8)};
    put_escaped(&s->templates, s->text + s->done, s->text + start);
    memcpy(s->templates.bytes + s->templates.at, slot, SLOT_BYTES);
    s->templates.at += SLOT_BYTES;
    s->owners[s->cell_count] = (uint16_t)owner;
    s->cells[s->cell_count++] = (span){(uint32_t)start, (uint32_t)end};
    s->column_count = owner < s->column_count ? s->column_count : owner + 1;
    s->done = end;
}

static void end_row(splitter *s, size_t end) {
    const uint32_t start = s->row_count ? s->rows[s->row_count - 1].end : 0;
    put_escaped(&s->templates, s->text + s->done, s->text + end);
    s->rows[s->row_count++] = (span){start, (uint32_t)s->templates.at};
    s->done = end;
}

static int ends_line(uint8_t byte) { return byte == '\n' || byte == '\r'; }

static size_t past_line_end(const uint8_t *text, size_t at, size_t end) {
    return at + (at < end) + (at + 1 < end && text[at] == '\r' && text[at + 1] == '\n');
}

static size_t past_spaces(const uint8_t *text, size_t at, size_t end) {
    while (at < end && text[at] == ' ')
        at++;
    return at;
}

/* The end of a field that opens with a quote, or 0 if it does not close as it should. */
static size_t quoted_end(const dialect *d, const uint8_t *text, size_t at, size_t end) {
    for (at++; at < end; at++) {
        if (d->escape && text[at] == d->escape) {
            at++;
        } else if (text[at] == d->quote && (++at == end || text[at] != d->quote)) {
            at = d->delimiter == ' ' ? at : past_spaces(text, at, end);
            return at == end || text[at] == d->delimiter || ends_line(text[at]) ? at : 0;
        }
    }
    return 0;
}

static size_t field_end(const dialect *d, const uint8_t *text, size_t at, size_t end,
                        size_t *doubts) {
    at = past_spaces(text, at, end);
    if (d->quote && at < end && text[at] == d->quote) {
        const size_t closed = quoted_end(d, text, at, end);
        if (closed)
            return closed;
        ++*doubts;
    }
    while (at < end && text[at] != d->delimiter && !ends_line(text[at]))
        at += 1 + (d->escape && text[at] == d->escape && at + 1 < end);
    return at;
}

size_t measure_row(const dialect *d, const uint8_t *text, size_t at, size_t end, uint32_t *fields,
                   size_t *doubts) {
    *fields = 0;
    for (int more = !ends_line(text[at]); more; at += more) {
        at = field_end(d, text, at, end, doubts);
        more = at < end && !ends_line(text[at]);
        ++*fields;
    }
    return past_line_end(text, at, end);
}

static size_t split_delimited(splitter *s, const dialect *d, size_t at, size_t end) {
    size_t doubts = 0, start = at, field = 0;
    for (int more = !ends_line(s->text[at]); more; at += more) {
        at = field_end(d, s->text, at, end, &doubts);
        more = at < end && !ends_line(s->text[at]);
        if (!more || !(d->fields[field] & FUSED)) {
            add_cell(s, d->fields[field] & ~FUSED, start, at);
            start = at + 1;
        }
        field += field + 1 < d->field_count;
    }
    return past_line_end(s->text, at, end);
}

static size_t split_packed(splitter *s, const dialect *d, size_t at, size_t end) {
    for (size_t field = 0; field < d->field_count; at += d->widths[field++]) {
        if (d->widths[field] > end - at)
            return end;
        add_cell(s, d->fields[field] & ~FUSED, at, at + d->widths[field]);
    }
    return at;
}

/* Once the columns run out, the last takes every new path. */
static unsigned column_named(splitter *s, uint64_t name) {
    size_t at = name >> 50;
    for (; s->by_name[at]; at = (at + 1) % (4 * MAX_COLUMNS)) {
        if (s->names[s->by_name[at] - 1] == name)
            return s->by_name[at] - 1;
    }
    if (s->column_count == MAX_COLUMNS)
        return MAX_COLUMNS - 1;
    s->names[s->column_count] = name;
    s->by_name[at] = (uint16_t)(s->column_count + 1);
    return (unsigned)s->column_count;
}

static int is_structure(uint8_t c) {
    return c <= ' ' || c == ',' || c == ':' || c == '"' || (c | 32) == '{' || (c | 32) == '}';
}

static size_t string_end(const uint8_t *text, size_t at, size_t end) {
    while (at < end && text[at] != '"' && !ends_line(text[at]))
        at += 1 + (text[at] == '\\' && at + 1 < end && !ends_line(text[at + 1]));
    return at;
}

/* The first items of an array have columns of their own, since they are often a tuple. */
static uint64_t item_path(nesting *in) {
    const uint8_t place = (uint8_t)in->place;
    return hash_bytes(in->path, &place, 1);
}

static void open_nesting(splitter *s, uint64_t path, int is_array, int by_lines) {
    const int is_in_record = by_lines || s->in->is_in_record || (!is_array && s->in->is_array);
    if (s->in + 1 < s->stack + MAX_DEPTH)
        *++s->in = (nesting){path, is_array, 0, is_in_record};
}

/* A row is a line, or in RECORDS each outermost object that is an item of an array. */
static size_t split_json(splitter *s, const dialect *d, size_t at, size_t end) {
    const uint8_t *text = s->text;
    const int by_lines = d->syntax == JSON;
    s->in = by_lines ? s->stack : s->in;
    uint64_t path = item_path(s->in);
    while (at < end && !(by_lines && ends_line(text[at]))) {
        nesting *in = s->in;
        const size_t start = at++;
        const uint8_t c = text[start];
        if (c == '"') {
            const size_t close = string_end(text, at, end);
            at = close + (close < end && text[close] == '"');
            const size_t next = past_spaces(text, at, end);
            if (next < end && text[next] == ':')
                path = hash_bytes(in->path, text + start, close - start);
            else
                add_cell(s, column_named(s, path), start, at);
        } else if ((c | 32) == '{') {
            open_nesting(s, path, c == '[', by_lines);
            path = item_path(s->in);
        } else if ((c | 32) == '}' && in > s->stack) {
            if (!(--s->in)->is_in_record && in->is_in_record && !by_lines)
                return at;
        } else if (c == ',' && in->is_array) {
            in->place += in->is_in_record && (size_t)in->place + 1 < d->field_count;
            path = item_path(in);
        } else if (!is_structure(c)) {
            while (at < end && !is_structure(text[at]))
                at++;
            add_cell(s, column_named(s, path), start, at);
        }
    }
    return past_line_end(text, at, end);
}

/* JSON that begins with no header may be the middle of an array of records. */
void split_piece(splitter *s, const dialect *d, size_t body, size_t end) {
    s->in = s->stack;
    s->in->is_array = d->syntax == RECORDS && body == s->done;
    if (body > s->done)
        end_row(s, body);
    while (s->done < end) {
        end_row(s, d->syntax == DELIMITED ? split_delimited(s, d, s->done, end)
                   : d->syntax == PACKED  ? split_packed(s, d, s->done, end)
                                          : split_json(s, d, s->done, end));
    }
}

size_t intern(const uint8_t *text, const span *spans, size_t count, uint32_t *table, uint32_t mask,
              int64_t *ids, uint8_t *words, uint32_t *edges) {
    uint32_t distinct = edges[0] = 0;
    for (size_t i = 0; i < count; i++) {
        const uint8_t *word = text + spans[i].start;
        const uint32_t size = spans[i].end - spans[i].start;
        uint32_t at = (uint32_t)(hash_bytes(0, word, size) >> 32) & mask, found;
        while ((found = table[at]) && (edges[found] - edges[found - 1] != size ||
                                       memcmp(words + edges[found - 1], word, size)))
            at = (at + 1) & mask;
        if (!found) {
            memcpy(words + edges[distinct], word, size);
            edges[distinct + 1] = edges[distinct] + size;
            found = table[at] = ++distinct;
        }
        ids[i] = found - 1;
    }
    return distinct;
}
