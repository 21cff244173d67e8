#include "strips.h"

#include <string.h>

enum { CLEAR = 256, END = 257, FIRST_CODE = 258, WIDEST = 12 };

/* The bits of the code that has `count` others between it and the last clear code. */
static int code_width(size_t count) {
    const size_t next = FIRST_CODE + count;
    return 9 + (next >= 512) + (next >= 1024) + (next >= 2048);
}

typedef struct {
    const uint8_t *at, *end;
    uint32_t bits;
    int held;
} code_reader;

static int read_code(code_reader *r, int width) {
    for (; r->held < width; r->held += 8) {
        if (r->at == r->end)
            return STREAM_CUT;
        r->bits = r->bits << 8 | *r->at++;
    }
    r->held -= width;
    return r->bits >> r->held & ((1 << width) - 1);
}

int64_t lzw_decode(const uint8_t *stream, size_t stream_size, uint8_t *plain, size_t size,
                   uint16_t *counts) {
    /* Code FIRST_CODE + i stands for the plain bytes from starts[i] to starts[i + 1], inclusive. */
    size_t starts[LZW_CODES], at = 0, count = 0, clears = 0;
    code_reader reader = {stream, stream + stream_size, 0, 0};
    if (read_code(&reader, code_width(0)) != CLEAR)
        return BAD_SYMBOL;
    while (at < size) {
        const int code = read_code(&reader, code_width(count));
        if (code < 0 || code == END)
            return STREAM_CUT;
        if (code == CLEAR && count) {
            counts[clears++] = count;
            count = 0;
            continue;
        }
        if (code == CLEAR || (size_t)code >= FIRST_CODE + count || count == UINT16_MAX)
            return BAD_SYMBOL;
        if (count < LZW_CODES)
            starts[count] = at;
        count++;
        if (code < CLEAR) {
            plain[at++] = code;
            continue;
        }
        const size_t *string = starts + (code - FIRST_CODE);
        for (size_t from = string[0]; from <= string[1] && at < size; from++)
            plain[at++] = plain[from];
    }
    counts[clears++] = count;
    return clears;
}

/* `size` goes on counting past `room`. */
typedef struct {
    uint8_t *out;
    size_t size, room;
    uint32_t bits;
    int held;
} code_writer;

static void write_code(code_writer *w, uint32_t code, int width) {
    w->bits = w->bits << width | code;
    for (w->held += width; w->held >= 8; w->size++) {
        w->held -= 8;
        if (w->size < w->room)
            w->out[w->size] = w->bits >> w->held;
    }
}

/* The slot that holds `key`, or the empty one where it belongs. */
static size_t find_slot(const lzw_table *table, uint32_t key) {
    size_t slot = key * 2654435761u >> (32 - LZW_SLOT_BITS);
    while (table->slots[slot] && table->slots[slot] >> WIDEST != key)
        slot = (slot + 1) % (1 << LZW_SLOT_BITS);
    return slot;
}

/* Writes up to `most` codes from `*at` on, leaves the table empty, and returns how many. */
static size_t write_codes(lzw_table *table, const uint8_t **at, const uint8_t *end, size_t most,
                          code_writer *w) {
    const uint8_t *next = *at;
    size_t count = 0, known = FIRST_CODE;
    for (; count < most && next < end; count++) {
        uint32_t code = *next++;
        for (; next < end; next++) {
            const uint32_t key = code << 8 | *next;
            const size_t slot = find_slot(table, key);
            if (table->slots[slot]) {
                code = table->slots[slot] % LZW_CODES;
                continue;
            }
            if (known < LZW_CODES) {
                table->filled[known] = slot;
                table->slots[slot] = key << WIDEST | known++;
            }
            break;
        }
        write_code(w, code, code_width(count));
    }
    while (known > FIRST_CODE)
        table->slots[table->filled[--known]] = 0;
    *at = next;
    return count;
}

int64_t lzw_encode(lzw_table *table, const uint8_t *plain, size_t size, const uint16_t *counts,
                   size_t count_total, uint8_t *out, size_t room) {
    code_writer writer = {out, 0, room, 0, 0};
    const uint8_t *const end = plain + size;
    size_t count = 0;
    for (size_t i = 0; i < count_total; i++) {
        if (!counts[i])
            return BAD_PARAMETERS;
    }
    if (!count_total)
        return BAD_PARAMETERS;
    for (size_t i = 0; plain < end; i += i + 1 < count_total) {
        write_code(&writer, CLEAR, code_width(count));
        count = write_codes(table, &plain, end, counts[i], &writer);
    }
    write_code(&writer, END, code_width(count));
    write_code(&writer, 0, 7);
    return writer.size > room ? OUTPUT_FULL : (int64_t)writer.size;
}

enum { NO_PACKET = 128, LONGEST_SKIP = 255 };
/* A style is two flags, and above them what ends a literal packet. */
enum { NO_PAIRS = 1, SHORT_PACKETS = 2, ENDING_SHIFT = 2 };
enum ending { UNLESS_LONE_PAIR, AT_TRIPLE, AT_PAIR };

static size_t plain_size_of(uint8_t header) {
    return header < NO_PACKET ? header + 1 : header > NO_PACKET ? 257 - header : 0;
}

static size_t body_size_of(uint8_t header) {
    return header < NO_PACKET ? header + 1 : header > NO_PACKET;
}

/* `left` bytes remain in the row, and `spare` in the packet. */
static int ends_literal(const uint8_t *p, size_t left, size_t spare, enum ending ending) {
    if (left < 2 || p[0] != p[1])
        return 0;
    if (ending == AT_PAIR || (left > 2 && p[1] == p[2]))
        return 1;
    return ending == UNLESS_LONE_PAIR && (left == 2 || spare < 2 || (left > 3 && p[2] == p[3]));
}

static uint8_t predict_header(const packbits_strip *s, size_t at) {
    const uint8_t *p = s->plain + at;
    const size_t longest = s->style & SHORT_PACKETS ? 127 : 128, in_row = s->row - at % s->row;
    const size_t left = in_row < s->size - at ? in_row : s->size - at;
    const size_t most = left < longest ? left : longest;
    size_t size = 1;
    while (size < most && p[size] == p[0])
        size++;
    if (size >= (s->style & NO_PAIRS ? 3 : 2))
        return 257 - size;
    while (size < most &&
           !ends_literal(p + size, left - size, longest - size, s->style >> ENDING_SHIFT))
        size++;
    return size - 1;
}

static int is_valid(const packbits_strip *s) {
    return s->row && s->style >= 0 && s->style < PACKBITS_STYLES;
}

int64_t packbits_decode(const uint8_t *stream, size_t stream_size, uint8_t *plain, size_t size) {
    size_t used = 0;
    for (size_t at = 0; at < size;) {
        if (used == stream_size || body_size_of(stream[used]) >= stream_size - used)
            return STREAM_CUT;
        const uint8_t header = stream[used++];
        const size_t length = plain_size_of(header);
        if (length > size - at)
            return OUTPUT_FULL;
        if (header < NO_PACKET)
            memcpy(plain + at, stream + used, length);
        else if (length)
            memset(plain + at, stream[used], length);
        at += length;
        used += body_size_of(header);
    }
    return used;
}

int64_t packbits_explain(const packbits_strip *strip, const uint8_t *stream, size_t stream_size,
                         uint8_t *fixes) {
    size_t used = 0, size = 0, skipped = 0;
    if (!is_valid(strip))
        return BAD_PARAMETERS;
    for (size_t at = 0; at < strip->size;) {
        if (used >= stream_size)
            return STREAM_CUT;
        const uint8_t header = stream[used];
        if (header == predict_header(strip, at)) {
            skipped++;
        } else {
            for (; skipped >= LONGEST_SKIP; skipped -= LONGEST_SKIP)
                fixes[size++] = LONGEST_SKIP;
            fixes[size++] = skipped;
            fixes[size++] = header;
            skipped = 0;
        }
        at += plain_size_of(header);
        used += 1 + body_size_of(header);
    }
    return size;
}

int64_t packbits_encode(const packbits_strip *strip, const uint8_t *fixes, size_t fixes_size,
                        uint8_t *out, size_t room) {
    size_t size = 0, fix = 0, skipped = 0;
    if (!is_valid(strip))
        return BAD_PARAMETERS;
    for (size_t at = 0; at < strip->size;) {
        uint8_t header;
        if (fix + 1 < fixes_size && fixes[fix] == skipped) {
            header = fixes[fix + 1];
            fix += 2;
            skipped = 0;
        } else {
            header = predict_header(strip, at);
            if (fix < fixes_size && ++skipped == LONGEST_SKIP && fixes[fix] == LONGEST_SKIP) {
                fix++;
                skipped = 0;
            }
        }
        const size_t length = plain_size_of(header), body = body_size_of(header);
        if (length > strip->size - at)
            return BAD_CORRECTION;
        if (body >= room - size)
            return OUTPUT_FULL;
        out[size] = header;
        memcpy(out + size + 1, strip->plain + at, body);
        size += 1 + body;
        at += length;
    }
    return fix == fixes_size ? (int64_t)size : BAD_CORRECTION;
}
