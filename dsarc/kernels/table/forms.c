/* Prints a value in a form: as a number, a time or binary. All of it is integer arithmetic. */
#include <string.h>

#include "table.h"

typedef unsigned __int128 wide;

enum { LONGEST_DIRECTIVE = 1400, MOST_DECADES = 400 };

const uint64_t TENS[ALL_DIGITS + 1] = {1u,
                                       10u,
                                       100u,
                                       1000u,
                                       10000u,
                                       100000u,
                                       1000000u,
                                       10000000u,
                                       100000000u,
                                       1000000000u,
                                       10000000000u,
                                       100000000000u,
                                       1000000000000u,
                                       10000000000000u,
                                       100000000000000u,
                                       1000000000000000u,
                                       10000000000000000u,
                                       100000000000000000u,
                                       1000000000000000000u,
                                       10000000000000000000u};
const char *const MONTH_NAMES[12] = {"January",   "February", "March",    "April",
                                     "May",       "June",     "July",     "August",
                                     "September", "October",  "November", "December"};
static const char *const WEEKDAY_NAMES[7] = {"Monday", "Tuesday",  "Wednesday", "Thursday",
                                             "Friday", "Saturday", "Sunday"};

/* Ties go to the even quotient. */
static wide divide_rounding(wide a, wide b) {
    const wide quotient = a / b, twice = 2 * (a - quotient * b);
    return quotient + (twice > b || (twice == b && quotient & 1));
}

/* digits / 10 ^ scale, rounded to `bits` bits, as mantissa / 2 ^ shift. digits > 0. */
static uint64_t nearest_binary(uint64_t digits, int scale, int bits, int *shift) {
    int gap = bit_length(digits) - bit_length(TENS[scale]);
    gap -= gap >= 0 ? digits < (wide)TENS[scale] << gap : (wide)digits << -gap < TENS[scale];
    *shift = bits - 1 - gap;
    return (uint64_t)(*shift >= 0 ? divide_rounding((wide)digits << *shift, TENS[scale])
                                  : divide_rounding(digits, (wide)TENS[scale] << -*shift));
}

uint64_t float_bits(uint64_t digits, int scale, int size) {
    const int bits = size == 4 ? 24 : 53, bias = size == 4 ? 127 : 1023;
    int shift;
    if (!digits)
        return 0;
    const uint64_t mantissa = nearest_binary(digits, scale, bits, &shift);
    return ((uint64_t)(bias + bits - 2 - shift) << (bits - 1)) + mantissa;
}

int widen(decimal *d) {
    int shift;
    if (!d->digits || d->exponent >= 0)
        return 1;
    if (d->exponent < -ALL_DIGITS)
        return 0;
    wide exact = nearest_binary(d->digits, -d->exponent, 24, &shift), power = 1;
    if (shift < 0 || shift > 64)
        return 0;
    for (d->exponent = 0;; d->exponent--, exact *= 10, power *= 10) {
        const wide unit = (wide)1 << shift, rest = exact & (unit - 1), floor = exact >> shift;
        const int up = 2 * rest > unit || (2 * rest == unit && floor & 1);
        d->digits = (uint64_t)floor + up;
        if ((up ? unit - rest : rest) << 30 < power) /* within half a float64's last place */
            return 1;
    }
}

static uint8_t *put_digits(uint8_t *out, uint64_t value, int least) {
    int count = 0;
    while (count <= ALL_DIGITS && value >= TENS[count])
        count++;
    count = count < least ? least : count;
    for (int i = count; i--; value /= 10)
        out[i] = (uint8_t)('0' + value % 10);
    return out + count;
}

static uint8_t *put_number(uint8_t *out, const number_style *s, int64_t value) {
    decimal d = {magnitude(value), -s->scale};
    if (s->precision < 1 || s->precision > ALL_DIGITS)
        return NULL;
    if (d.digits >= TENS[s->precision]) {
        const uint64_t least = TENS[s->precision - 1], decades = (d.digits - least) / (9 * least);
        if (decades > MOST_DECADES)
            return NULL;
        d = (decimal){d.digits - decades * 9 * least, d.exponent + (int)decades};
    }
    for (; d.digits && d.digits % 10 == 0; d.exponent++)
        d.digits /= 10;
    if (s->flags & WIDENED && !widen(&d))
        return NULL;
    uint8_t digits[ALL_DIGITS + 1];
    const int count = (int)(put_digits(digits, d.digits, 0) - digits);
    const int power = count && s->flags & SCIENTIFIC ? d.exponent + count - 1 : 0;
    const int last = count ? d.exponent - power : 0, top = last + count;
    if (value < 0)
        *out++ = '-';
    for (int place = (top > s->whole_digits ? top : s->whole_digits) - 1;
         place >= 0 || place >= last || place >= -s->decimals; place--) {
        if (place == -1)
            *out++ = s->mark;
        *out++ = place < top && place >= last ? digits[top - 1 - place] : '0';
        if (s->group && place > 0 && place % 3 == 0)
            *out++ = s->group;
    }
    if (!(s->flags & SCIENTIFIC))
        return out;
    *out++ = s->flags & CAPITAL_E ? 'E' : 'e';
    if (power < 0 || s->flags & EXPONENT_PLUS)
        *out++ = power < 0 ? '-' : '+';
    return put_digits(out, magnitude(power), s->exponent_digits);
}

static uint8_t *put_name(uint8_t *out, const char *name, size_t width) {
    const size_t size = width && width < strlen(name) ? width : strlen(name);
    return (uint8_t *)memcpy(out, name, size) + size;
}

static int64_t floor_divide(int64_t a, int64_t b) { return a / b - (a % b < 0); }

/* As spreadsheets count: days, with the time of day as their fraction. */
static uint8_t *put_serial_day(uint8_t *out, int64_t seconds, int decimals) {
    if (seconds < 0 || decimals > 12)
        return NULL;
    const number_style style = {
        .mark = '.', .whole_digits = 1, .scale = (int8_t)decimals, .precision = ALL_DIGITS};
    return put_number(out, &style, (int64_t)(((wide)seconds * TENS[decimals] + 43200) / 86400));
}

/* The value counts from 1970, in seconds / 10 ^ scale. Years run from March, to end on leap days.
 */
static uint8_t *put_time(uint8_t *out, const time_style *s, int64_t value) {
    if (s->scale > 9 || s->field >= TIME_FIELDS)
        return NULL;
    const int64_t unit = (int64_t)TENS[s->scale], seconds = floor_divide(value, unit);
    const int64_t days = floor_divide(seconds, 86400) + 719468;
    if (days < 0 || days > 4000000)
        return NULL;
    if (s->field == SERIAL_DAY)
        return put_serial_day(out, seconds, s->width);
    const uint32_t clock = (uint32_t)(seconds - (days - 719468) * 86400), hour = clock / 3600;
    const uint32_t century = (4 * (uint32_t)days + 3) / 146097;
    const uint32_t of_century = (uint32_t)days - 146097 * century / 4;
    const uint32_t years = (4 * of_century + 3) / 1461, of_year = of_century - 1461 * years / 4;
    const uint32_t months = (5 * of_year + 2) / 153, month = (months + 2) % 12;
    const uint32_t year = 100 * century + years + (month < 2);
    if (s->field == MONTH_NAME)
        return put_name(out, MONTH_NAMES[month], s->width);
    if (s->field == WEEKDAY_NAME)
        return put_name(out, WEEKDAY_NAMES[(days + 2) % 7], s->width);
    if (s->field == HALF_OF_DAY)
        return put_name(out, hour < 12 ? "AM" : "PM", 0);
    if (s->field == FRACTION) {
        uint8_t *end = put_digits(out, (uint64_t)(value - seconds * unit), s->scale);
        while (end - out > s->width && end[-1] == '0')
            end--;
        return end;
    }
    const uint32_t fields[] = {
        year, year % 100,           month + 1,       of_year - (153 * months + 2) / 5 + 1,
        hour, (hour + 11) % 12 + 1, clock / 60 % 60, clock % 60};
    return put_digits(out, fields[s->field], s->width);
}

static uint8_t *put_binary(uint8_t *out, const binary_style *s, int64_t value) {
    uint64_t bits = (uint64_t)value;
    if (s->size < 1 || s->size > 8)
        return NULL;
    if (s->flags & FLOATING) {
        bits = magnitude(value);
        if (s->flags & DECIMAL) {
            if ((s->size != 4 && s->size != 8) || s->scale > ALL_DIGITS)
                return NULL;
            bits = float_bits(bits, s->scale, s->size);
        }
        bits |= (uint64_t)(value < 0) << (8 * s->size - 1);
    }
    for (int i = 0; i < s->size; i++, bits >>= 8)
        out[s->flags & BIG_END ? s->size - 1 - i : i] = (uint8_t)bits;
    return out + s->size;
}

int has_value(const uint8_t *form, size_t size) {
    for (size_t at = 0; at + 1 < size; at++) {
        if (form[at] == ESCAPE && form[++at] != ESCAPE)
            return 1;
    }
    return 0;
}

int print_form(const uint8_t *form, size_t size, int64_t value, uint8_t *start) {
    const uint8_t *end = form + size;
    uint8_t *out = start;
    if (size > LONGEST_FORM)
        return BAD_FORM;
    while (form < end) {
        if (out - start > LONGEST_PRINT - LONGEST_DIRECTIVE)
            return BAD_FORM;
        if ((*out = *form++) != ESCAPE) {
            out++;
            continue;
        }
        const int kind = form < end ? *form++ : 0;
        const void *style = form;
        const size_t needs = kind == ESCAPE ? 0 : kind == NUMBER ? sizeof(number_style) : 3;
        if (needs > (size_t)(end - form))
            return BAD_FORM;
        form += needs;
        out = kind == ESCAPE         ? out + 1
              : kind == NUMBER       ? put_number(out, style, value)
              : kind == TIME         ? put_time(out, style, value)
              : kind == BINARY_VALUE ? put_binary(out, style, value)
                                     : NULL;
        if (!out)
            return BAD_FORM;
    }
    return (int)(out - start);
}
