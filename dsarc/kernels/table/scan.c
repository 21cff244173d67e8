/* Finds the form and value of a cell. A guess counts only if printing it gives the cell back. */
#include <math.h>
#include <string.h>

#include "table.h"

typedef struct {
    size_t start, point, end; /* `point` is where the whole digits end */
    int negative, count, top; /* 0.digits * 10 ^ top, with no zeros at either end of the digits */
    uint8_t digits[LONGEST_TYPED];
    number_style style;
} lexed;

static int is_digit(uint8_t c) { return c >= '0' && c <= '9'; }

static size_t digits_at(const uint8_t *cell, size_t at, size_t size) {
    size_t end = at;
    while (end < size && is_digit(cell[end]))
        end++;
    return end - at;
}

static size_t take_digits(lexed *n, const uint8_t *cell, size_t at, size_t size, int whole) {
    for (; at < size && is_digit(cell[at]); at++) {
        if (n->count || cell[at] != '0')
            n->digits[n->count++] = cell[at] - '0';
        n->top += whole - !n->count;
    }
    return at;
}

static size_t take_exponent(lexed *n, const uint8_t *cell, size_t at, size_t size) {
    const size_t from = at + 1 + (cell[at + 1] == '-' || cell[at + 1] == '+');
    const size_t count = digits_at(cell, from, size);
    int power = 0;
    if (!count || count > 3)
        return at;
    for (size_t i = 0; i < count; i++)
        power = 10 * power + cell[from + i] - '0';
    n->top += cell[at + 1] == '-' ? -power : power;
    n->style.flags = SCIENTIFIC | (cell[at] == 'E') * CAPITAL_E;
    n->style.flags |= (cell[at + 1] != '-' && from == at + 1) ? 0 : EXPONENT_PLUS;
    n->style.exponent_digits = (uint8_t)(count < 2 ? 1 : cell[from] == '0' ? count : 2);
    return from + count;
}

/* Reads the cell's first number, and the loosest style that could have printed it. */
static int lex(lexed *n, const uint8_t *cell, size_t size, int mark) {
    size_t at = 0;
    while (at < size && !is_digit(cell[at]))
        at++;
    if (at == size || size > LONGEST_TYPED)
        return 0;
    at -= at && cell[at - 1] == mark;
    n->negative = at && cell[at - 1] == '-' && (at < 2 || (cell[at - 2] | 32) < 'a');
    n->start = at - n->negative;
    n->count = n->top = 0;
    const size_t whole = digits_at(cell, at, size);
    n->style = (number_style){.mark = (uint8_t)mark,
                              .whole_digits = (uint8_t)(cell[at] == '0' ? whole : whole > 0)};
    at = take_digits(n, cell, at, size, 1);
    while (whole && whole <= 3 && at < size && cell[at] != mark &&
           memchr(",. '\xa0", cell[at], 5) && digits_at(cell, at + 1, size) == 3) {
        n->style.group = cell[at];
        at = take_digits(n, cell, at + 1, size, 1);
    }
    n->point = at;
    if (at + 1 < size && cell[at] == mark && is_digit(cell[at + 1])) {
        at = take_digits(n, cell, at + 1, size, 0);
        n->style.decimals = (uint8_t)(cell[at - 1] == '0' ? at - n->point - 1 : 0);
    }
    n->end = at + 2 < size && (cell[at] | 32) == 'e' ? take_exponent(n, cell, at, size) : at;
    while (n->count && !n->digits[n->count - 1])
        n->count--;
    if (!n->count)
        n->top = 0, n->start += n->negative, n->negative = 0;
    return 1;
}

/* The number's digits down to a power of ten, which must leave at most 19. */
static uint64_t digits_to(const lexed *n, int place) {
    uint64_t digits = 0;
    for (int i = 0; i < n->top - place; i++)
        digits = 10 * digits + (i < n->count ? n->digits[i] : 0);
    return digits;
}

/* Replaces the digits by the fewest that widen to them. */
static int narrow(lexed *n) {
    if (n->count > 17)
        return 0;
    const int last = n->top - n->count;
    const uint64_t all = digits_to(n, last);
    for (int count = 1; count <= 9 && count <= n->count; count++) {
        decimal d = {digits_to(n, n->top - count), n->top - count};
        d.digits += count < n->count && n->digits[count] >= 5;
        decimal widened = d;
        if (!widen(&widened) || widened.digits != all || widened.exponent != last)
            continue;
        n->top += d.digits == TENS[count];
        d.digits /= d.digits == TENS[count] ? 10 : 1;
        n->count = count;
        for (int i = count - 1; i >= 0; i--, d.digits /= 10)
            n->digits[i] = d.digits % 10;
        return 1;
    }
    return !n->count;
}

int measure_number(const uint8_t *cell, size_t size, int mark, int8_t places[3]) {
    lexed n;
    if (!lex(&n, cell, size, mark) || n.top > 120 || n.top - n.count < -120)
        return 0;
    places[0] = (int8_t)n.top;
    places[1] = (int8_t)(n.top - n.count);
    narrow(&n);
    places[2] = (int8_t)(n.top - n.count);
    return 1;
}

static int prints(const uint8_t *form, size_t length, int64_t value, const uint8_t *cell,
                  size_t size) {
    uint8_t printed[LONGEST_PRINT];
    return print_form(form, length, value, printed) == (int)size && !memcmp(printed, cell, size);
}

static size_t try_style(const number_style *style, const lexed *n, const uint8_t *cell, size_t size,
                        uint8_t *form, int64_t value) {
    sink out = {form, 0, 0};
    put_escaped(&out, cell, cell + n->start);
    form[out.at++] = ESCAPE;
    form[out.at++] = NUMBER;
    memcpy(form + out.at, style, sizeof *style);
    out.at += sizeof *style;
    put_escaped(&out, cell + n->end, cell + size);
    return prints(form, out.at, value, cell, size) ? out.at : 0;
}

/* A style is kept while it fits, so that 1.25 after 1.50 needs no new form. Digits past the
 * column's scale or precision become part of the form. */
static size_t scan_number(typing *t, const uint8_t *cell, size_t size, uint8_t *form,
                          int64_t *value) {
    lexed n;
    if (!lex(&n, cell, size, t->style.mark))
        return 0;
    const int scale = t->style.scale, precision = t->style.precision;
    n.style.flags |= t->style.flags & WIDENED && narrow(&n) ? WIDENED : 0;
    n.style.scale = t->style.scale, n.style.precision = t->style.precision;
    const int decades = n.count && n.top + scale > precision ? n.top + scale - precision : 0;
    const int last = decades - scale, is_cut = n.count && n.top - n.count < last;
    const unsigned __int128 ordinal =
        digits_to(&n, last) + (unsigned __int128)decades * 9 * TENS[precision - 1];
    if (ordinal > INT64_MAX)
        return 0;
    *value = n.negative ? -(int64_t)ordinal : (int64_t)ordinal;
    if (is_cut) {
        if (last > 0 || n.point + 1 - last > n.end)
            return 0;
        n.style.decimals = (uint8_t)-last;
        n.end = n.point + (last < 0) - last;
        n.start += n.negative && !ordinal;
        return try_style(&n.style, &n, cell, size, form, *value);
    }
    number_style kept = t->style;
    kept.flags = (kept.flags & ~(SCIENTIFIC | WIDENED)) | (n.style.flags & (SCIENTIFIC | WIDENED));
    size_t length = try_style(&kept, &n, cell, size, form, *value);
    if (!length && (length = try_style(&n.style, &n, cell, size, form, *value))) {
        n.style.flags |= t->style.flags & WIDENED;
        t->style = n.style;
    }
    return length;
}

static int64_t days_since_1970(int64_t year, int64_t month, int64_t day) {
    year -= month < 3;
    return 365 * year + year / 4 - year / 100 + year / 400 + (153 * ((month + 9) % 12) + 2) / 5 +
           day - 719469;
}

static size_t scan_time_field(const time_style *s, const uint8_t *cell, size_t at, size_t size,
                              int64_t *fields) {
    const size_t start = at;
    if (s->field >= MONTH_NAME) {
        while (at < size && (cell[at] | 32) >= 'a' && (cell[at] | 32) <= 'z' &&
               (s->field != HALF_OF_DAY || at < start + 2))
            at++;
        for (int m = 0; s->field == MONTH_NAME && m < 12 && at - start >= 3; m++)
            fields[MONTH] = memcmp(cell + start, MONTH_NAMES[m], 3) ? fields[MONTH] : m + 1;
        fields[s->field] = at > start && cell[start] == 'P';
        return at;
    }
    const size_t most = s->field == YEAR ? 4 : s->field == FRACTION ? s->scale : 2;
    int64_t value = 0;
    while (at < size && at - start < most && is_digit(cell[at]))
        value = 10 * value + cell[at++] - '0';
    if (s->field == SHORT_YEAR)
        fields[YEAR] = value + (value < 69 ? 2000 : 1900);
    else if (s->field == HOUR_OF_12)
        fields[HOUR] = value % 12;
    else
        fields[s->field] =
            s->field == FRACTION ? value * (int64_t)TENS[most - (at - start)] : value;
    return at;
}

static int64_t scan_serial_day(const uint8_t *cell, size_t size) {
    lexed n;
    return lex(&n, cell, size, '.') && n.top < 8
               ? (int64_t)((digits_to(&n, -7) * 864 + 50000) / 100000)
               : 0;
}

static int64_t scan_time(const uint8_t *form, size_t length, const uint8_t *cell, size_t size) {
    int64_t f[TIME_FIELDS] = {[YEAR] = 1972, [MONTH] = 1, [DAY] = 1}, unit = 1;
    for (size_t i = 0, at = 0; i < length && at < size; i++) {
        if (form[i] != ESCAPE || i + 4 >= length || form[i + 1] != TIME) {
            at++;
            continue;
        }
        const time_style *s = (const time_style *)(form + i + 2);
        if (s->field >= TIME_FIELDS || s->scale > 9)
            return 0;
        if (s->field == SERIAL_DAY)
            return scan_serial_day(cell + at, size - at);
        at = scan_time_field(s, cell, at, size, f);
        unit = (int64_t)TENS[s->scale];
        i += 4;
    }
    const int64_t hours = days_since_1970(f[YEAR], f[MONTH], f[DAY]) * 24 + f[HOUR];
    return (((hours + 12 * f[HALF_OF_DAY]) * 60 + f[MINUTE]) * 60 + f[SECOND]) * unit + f[FRACTION];
}

static int64_t scan_binary(const binary_style *s, const uint8_t *cell, size_t size) {
    uint64_t bits = 0;
    if (size != s->size || size < 1 || size > 8 || s->scale > ALL_DIGITS)
        return 0;
    for (size_t i = 0; i < size; i++)
        bits = bits << 8 | cell[s->flags & BIG_END ? i : size - 1 - i];
    const uint64_t sign = (uint64_t)1 << (8 * size - 1);
    if (s->flags & DECIMAL) {
        double number;
        float single;
        memcpy(&number, &bits, sizeof number);
        memcpy(&single, &bits, sizeof single);
        number = (size == 4 ? single : number) * (double)TENS[s->scale];
        return fabs(number) < 1e18 ? llround(number) : 0;
    }
    if (s->flags & FLOATING)
        return bits & sign ? -(int64_t)(bits ^ sign) : (int64_t)bits;
    return (int64_t)(s->flags & SIGNED ? (bits ^ sign) - sign : bits);
}

size_t scan_cell(typing *t, const uint8_t *cell, size_t size, uint8_t *form, int64_t *value) {
    for (size_t i = 0; i < t->patterns.count; i++) {
        const uint8_t *pattern = t->patterns.text + t->patterns.edges[i];
        const size_t length = t->patterns.edges[i + 1] - t->patterns.edges[i];
        *value = length == 5 && pattern[1] == BINARY_VALUE
                     ? scan_binary((const binary_style *)(pattern + 2), cell, size)
                     : scan_time(pattern, length, cell, size);
        if (length <= LONGEST_FORM && prints(pattern, length, *value, cell, size)) {
            memcpy(form, pattern, length);
            return length;
        }
    }
    sink out = {form, t->patterns.count ? 0 : scan_number(t, cell, size, form, value), 0};
    if (!out.at) {
        put_escaped(&out, cell, cell + size);
        *value = 0;
    }
    return out.at;
}
