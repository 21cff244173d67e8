#include "lists.h"

#include <string.h>

#include "status.h"

static int is_digit(uint8_t c) { return c >= '0' && c <= '9'; }

/* Returns where it ends, or 0 unless it would print as it is written. */
static size_t read_integer(const uint8_t *text, size_t at, size_t end, __int128 *value) {
    const int negative = at < end && text[at] == '-';
    const size_t start = at += negative;
    uint64_t size = 0;
    for (; at < end && is_digit(text[at]); at++) {
        if (__builtin_mul_overflow(size, 10, &size) ||
            __builtin_add_overflow(size, text[at] - '0', &size))
            return 0;
    }
    *value = negative ? -(__int128)size : size;
    const int is_padded = at > start && text[start] == '0' && (negative || at > start + 1);
    return at == start || is_padded || *value < INT64_MIN ? 0 : at;
}

found_list scan_list(const uint8_t *text, size_t at, size_t end, uint64_t *values) {
    __int128 value, next;
    found_list list = {.end = read_integer(text, at, end, &value)};
    if (!list.end)
        return list;
    values[list.count++] = (uint64_t)value;
    list.is_signed = value < 0, list.separator = at = list.end;
    while (at < end && at - list.end < LONGEST_SEPARATOR && !is_digit(text[at]) && text[at] != '-')
        at++;
    const size_t size = at - list.end;
    while (size && end - list.end > size &&
           (size == 1 ? text[list.end] == text[list.separator]
                      : !memcmp(text + list.end, text + list.separator, size)) &&
           (at = read_integer(text, list.end + size, end, &next)) && next >= value &&
           !(list.is_signed && next > INT64_MAX)) {
        values[list.count++] = (uint64_t)(value = next);
        list.end = at, list.separator_size = size;
    }
    return list;
}

int64_t print_list(const uint64_t *values, size_t count, const uint8_t *separator,
                   size_t separator_size, int is_signed, uint8_t *out, size_t room) {
    size_t at = 0;
    for (size_t i = 0; i < count; i++) {
        const int negative = is_signed && values[i] >> 63;
        uint64_t size = negative ? -values[i] : values[i];
        uint8_t digits[21], *end = digits + sizeof digits, *first = end;
        do
            *--first = (uint8_t)('0' + size % 10);
        while (size /= 10);
        if (negative)
            *--first = '-';
        if ((size_t)(end - first) + (i ? separator_size : 0) > room - at)
            return OUTPUT_FULL;
        for (size_t k = 0; i && k < separator_size; k++)
            out[at++] = separator[k];
        while (first < end)
            out[at++] = *first++;
    }
    return (int64_t)at;
}

/* Its length in bits, by steps from a usual one; then its bits, the first three under the model. */
static inline uint64_t code_size(bit_coder *c, size_model *m, int usual, uint64_t size,
                                 int decoding) {
    const int wanted = bit_length(size);
    int length = usual;
    if (usual && code_bit(c, m->lengths, wanted < usual, decoding)) {
        length--;
        while (length && code_bit(c, m->lengths + length, wanted < length, decoding))
            length--;
    } else {
        while (length < 64 &&
               code_bit(c, m->lengths + GAP_LENGTHS + length, wanted > length, decoding))
            length++;
    }
    uint64_t coded = length > 0;
    for (int bit = length - 2; bit >= 0; bit--) {
        const int next = size >> bit & 1;
        coded = 2 * coded + (coded < 8 && (coded < 2 || length < 5)
                                 ? code_bit(c, &m->leading[length % 8][coded], next, decoding)
                                 : code_even(c, next, decoding));
    }
    return coded;
}

static inline int code_list(list_coder *c, uint64_t *values, size_t count, int decoding) {
    uint64_t last = 0, repeats = 0;
    int scale = 0, gaps = 0; /* the mean length of recent gaps, scaled by 1024 */
    for (size_t i = 1; i < count; i++) {
        size_model *m = &c->gaps[scale >> 8][gaps < 4 ? 2 : last == 1];
        const uint64_t gap =
            code_size(&c->coder, m, (scale + 512) >> 10, values[i] - values[i - 1], decoding);
        if (decoding)
            values[i] = values[i - 1] + gap;
        gaps += gaps < 63;
        scale += ((bit_length(gap) << 10) - scale) >> (bit_length(gaps) - 1);
        repeats = gap == last ? repeats + 1 : 1, last = gap;
        if (repeats == RUN_AFTER) {
            uint64_t run = 0;
            while (!decoding && i + run + 1 < count && values[i + run + 1] - values[i + run] == gap)
                run++;
            if ((run = code_size(&c->coder, c->runs + (gap == 1), 0, run, decoding)) >= count - i)
                return OUTPUT_FULL;
            for (; decoding && run; run--, i++)
                values[i + 1] = values[i] + gap;
            i += run;
        }
    }
    return OK;
}

int code_lists(list_coder *c, uint64_t *values, const uint32_t *counts, size_t lists,
               int decoding) {
    for (chance *state = c->firsts.lengths; state < (chance *)(c + 1); state++)
        *state = EVEN_CHANCE;
    for (int usual = 0; lists--; values += *counts++) {
        if (!*counts)
            continue;
        const uint64_t first = code_size(&c->coder, &c->firsts, usual, values[0], decoding);
        usual = bit_length(first);
        if (decoding)
            values[0] = first;
        if (decoding ? code_list(c, values, *counts, 1) : code_list(c, values, *counts, 0))
            return OUTPUT_FULL;
    }
    return OK;
}
