/* Tables: rows as templates with slots, and cells as words or as forms with a value. */
#ifndef DSARC_TABLE_H
#define DSARC_TABLE_H

#include <stddef.h>
#include <stdint.h>

#include "../bits.h"
#include "../status.h"

/* Begins a directive in a template or a form. Doubled, it stands for itself. */
enum { ESCAPE = 1 };
enum { SLOT = 'c', NUMBER = 'n', TIME = 't', BINARY_VALUE = 'b' };
enum { SLOT_BYTES = 4, MAX_COLUMNS = 4096 };
enum { LONGEST_TYPED = 96, LONGEST_FORM = 1024, LONGEST_PRINT = 2048 };

typedef struct {
    uint32_t start, end;
} span;

/* Strings end to end. String i lies between edges i and i + 1. */
typedef struct {
    const uint8_t *text;
    const uint32_t *edges;
    size_t count;
} strings;

typedef struct {
    uint8_t *bytes;
    size_t at, size;
} sink;

typedef struct {
    strings words;
    const int64_t *ids;
    const int64_t *values; /* NULL if the words are the cells, and not their forms */
    int64_t step, offset;
    size_t count, used;
} column;

static inline void put_escaped(sink *out, const uint8_t *from, const uint8_t *to) {
    for (; from < to; from++) {
        out->bytes[out->at++] = *from;
        if (*from == ESCAPE)
            out->bytes[out->at++] = ESCAPE;
    }
}

static inline uint64_t magnitude(int64_t x) { return x < 0 ? -(uint64_t)x : (uint64_t)x; }

/* split.c. Any bytes can be split in any dialect, so no guess about a file can lose a byte. */

enum syntax { DELIMITED, JSON, PACKED, RECORDS };
enum { MAX_DEPTH = 64 };
enum { FUSED = 1 << 15 }; /* in `fields`: this field is one cell with the next */

typedef struct {
    int syntax, delimiter, quote, escape;
    const uint16_t *fields; /* each field's column; the last serves all that follow */
    const uint16_t *widths; /* of PACKED fields */
    size_t field_count;
} dialect;

/* An object or array of JSON that is open. A record is an object that is a row. */
typedef struct {
    uint64_t path;
    int is_array, place, is_in_record;
} nesting;

typedef struct {
    const uint8_t *text;
    nesting stack[MAX_DEPTH], *in;
    size_t done; /* the text before this is in the templates */
    sink templates;
    span *rows, *cells;
    uint16_t *owners;
    size_t row_count, cell_count;
    uint64_t names[MAX_COLUMNS]; /* of JSON columns: the hash of their path */
    uint16_t by_name[4 * MAX_COLUMNS];
    size_t column_count;
} splitter;

/* The rows of one piece of text. What lies before `body` is one row with no cells. */
void split_piece(splitter *s, const dialect *d, size_t body, size_t end);
/* Finds one row's end and its number of fields. Counts the quotes that are out of place. */
size_t measure_row(const dialect *d, const uint8_t *text, size_t at, size_t end, uint32_t *fields,
                   size_t *doubts);
/* Numbers the distinct strings as they first appear. `table` is zeroed, and at most half fills. */
size_t intern(const uint8_t *text, const span *spans, size_t count, uint32_t *table, uint32_t mask,
              int64_t *ids, uint8_t *words, uint32_t *edges);

/* forms.c */

enum { WIDENED = 1, SCIENTIFIC = 2, CAPITAL_E = 4, EXPONENT_PLUS = 8 };
typedef struct {
    uint8_t flags, mark, group, whole_digits, decimals, exponent_digits;
    int8_t scale;
    uint8_t precision;
} number_style;

enum time_field {
    YEAR,
    SHORT_YEAR,
    MONTH,
    DAY,
    HOUR,
    HOUR_OF_12,
    MINUTE,
    SECOND,
    FRACTION,
    MONTH_NAME,
    HALF_OF_DAY,
    WEEKDAY_NAME,
    SERIAL_DAY,
    TIME_FIELDS
};
typedef struct {
    uint8_t field, width, scale;
} time_style;

enum { BIG_END = 1, SIGNED = 2, FLOATING = 4, DECIMAL = 8 };
typedef struct {
    uint8_t size, flags, scale;
} binary_style;

/* digits * 10 ^ exponent */
typedef struct {
    uint64_t digits;
    int exponent;
} decimal;

enum { ALL_DIGITS = 19 };
extern const uint64_t TENS[ALL_DIGITS + 1];
extern const char *const MONTH_NAMES[12];

/* As a float32 prints once it is made a float64. Returns 0 where that is not defined. */
int widen(decimal *d);
uint64_t float_bits(uint64_t digits, int scale, int size);
int has_value(const uint8_t *form, size_t size);
/* Returns the length written to `out`, which has LONGEST_PRINT bytes, or a status. */
int print_form(const uint8_t *form, size_t size, int64_t value, uint8_t *out);

/* scan.c */

typedef struct {
    strings patterns;   /* forms of times or binary values, to try in turn */
    number_style style; /* or else, of numbers: the mark, scale, precision and widening */
} typing;

/* Writes a form that prints the cell, and returns its size: a pattern's, or at most 2 size + 16. */
size_t scan_cell(typing *t, const uint8_t *cell, size_t size, uint8_t *form, int64_t *value);
/* The powers of ten above a number's first digit, at its last, and at its last if narrowed. */
int measure_number(const uint8_t *cell, size_t size, int mark, int8_t places[3]);

/* join.c */

/* Counts each column's cells. With `rows`, writes each cell's row from `counts` on instead. */
int64_t place_cells(const column *templates, size_t columns, uint32_t *counts, uint32_t *rows,
                    size_t limit);
int print_cell(const column *c, size_t i, sink *out);
int join_table(const column *templates, column *columns, size_t count, sink *out);

#endif
