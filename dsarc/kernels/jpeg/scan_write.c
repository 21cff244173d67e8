/* Huffman-codes a scan from its coefficients. */
#include "../variant.h"
#include "scan.h"
#include <stdlib.h>

enum { STAGE = 4096, LONGEST_TILE = 512 };

/* Bits go to a stage without a branch, and from there to the output, where each 0xff gets a 0. */
typedef struct {
    uint64_t held;
    int count;
    uint8_t *at;
} bit_writer;

typedef struct {
    const scan *s;
    const scan_choices *choices;
    uint8_t *at, *end;
    uint8_t *stop; /* in the stage, where a symbol had no code */
    int32_t run;   /* tiles still covered by the run of empty bands that was last written */
    size_t pads_used, breaks_passed;
    uint32_t codes[4][2][256]; /* code << 8 | length, by symbol */
    int32_t dc[4];
    uint8_t stage[STAGE + LONGEST_TILE];
} writer;

/* Up to 32 bits. */
INLINE void put(bit_writer *b, uint32_t bits, int count) {
    b->held = b->held << count | bits;
    b->count += count;
    const uint64_t word = __builtin_bswap64(b->held << (-b->count & 63));
    memcpy(b->at, &word, sizeof word);
    b->at += b->count >> 3;
    b->count &= 7;
}

/* Empties the stage of its whole bytes, up to `end`. */
static uint8_t *drain(writer *w, const uint8_t *end) {
    end = w->stop ? w->stop : end;
    for (const uint8_t *from = w->stage; from < end && w->at < w->end;) {
        const size_t most = end - from < w->end - w->at ? end - from : w->end - w->at;
        const uint8_t *full = memchr(from, 0xff, most);
        const size_t size = full ? (size_t)(full + 1 - from) : most;
        memcpy(w->at, from, size);
        w->at += size, from += size;
        if (full && w->at < w->end)
            *w->at++ = 0;
    }
    w->end = w->stop ? w->at : w->end;
    return w->stage;
}

/* A symbol, and the low `size` bits of `extra`. */
INLINE void put_symbol(writer *w, bit_writer *b, const uint32_t *codes, int symbol, int32_t extra,
                       int size) {
    uint32_t entry = size < 16 ? codes[symbol] : 0;
    if (__builtin_expect(entry != 0, 1))
        put(b, entry >> 8 << size | (extra & ((1u << size) - 1)), (entry & 255) + size);
    else if (!w->stop)
        w->stop = b->at;
}

INLINE int bit_length(uint32_t x) { return 31 - __builtin_clz(2 * x + 1); }

/* The value's magnitude is shifted right. */
INLINE void put_value(writer *w, bit_writer *b, const uint32_t *codes, int zeros, int32_t value,
                      int shift) {
    const int32_t sign = value >> 31, magnitude = ((value ^ sign) - sign) >> shift;
    const int size = bit_length(magnitude);
    put_symbol(w, b, codes, (zeros << 4 | size) & 255, magnitude ^ sign, size);
}

/* A bit for each place of the band whose magnitude in this scan is at least `least`. */
static inline uint64_t places_from(const scan *s, const int16_t *tile, int least) {
    const uint16_t threshold = (uint16_t)(least << s->shift);
    uint8_t marks[TILE];
    for (int k = 0; k < TILE; k++)
        marks[k] = (uint16_t)(tile[k] < 0 ? -tile[k] : tile[k]) >= threshold;
    uint64_t places = 0;
    for (int k = 0; k < TILE; k += 8) {
        uint64_t eight;
        memcpy(&eight, marks + k, 8);
        places |= eight * 0x0102040810204080u >> 56 << k;
    }
    return places & ~(uint64_t)0 << (s->first ? s->first : 1) & ~(uint64_t)0 >> (63 - s->last);
}

static inline uint64_t old_places(const scan *s, const int16_t *tile) {
    return s->refining ? places_from(s, tile, 2) : 0;
}

/* Writes the run of empty bands that begins in `unit`, and takes in all the later ones it can. */
INLINE void put_run(writer *w, bit_writer *b, const uint32_t *codes, int32_t unit) {
    const scan *s = w->s;
    const scan_choices *c = w->choices;
    while (w->breaks_passed < c->break_count && c->breaks[w->breaks_passed] <= (uint32_t)unit)
        w->breaks_passed++;
    uint32_t end = (uint32_t)(s->progressive ? s->across * s->down : 0);
    if (w->breaks_passed < c->break_count && c->breaks[w->breaks_passed] < end)
        end = c->breaks[w->breaks_passed];
    for (w->run = 1; w->run < LONGEST_RUN && (uint32_t)(unit + w->run) < end &&
                     !restarts_before(s, unit + w->run);
         w->run++) {
        const int16_t *tile = tile_at(s, s->parts, unit + w->run, 0, 0);
        if (places_from(s, tile, 1) != old_places(s, tile))
            break;
    }
    int size = bit_length(w->run) - 1;
    put_symbol(w, b, codes, size << 4, w->run, size);
}

INLINE void put_corrections(bit_writer *b, const int16_t *tile, int shift, uint64_t places) {
    for (; places; places &= places - 1)
        put(b, abs(tile[__builtin_ctzll(places)]) >> shift & 1, 1);
}

/* `shift` and `refining` are the scan's. */
INLINE void put_band(writer *w, bit_writer *b, const uint32_t *codes, int32_t unit,
                     const int16_t *tile, int shift, int refining) {
    const scan *s = w->s;
    uint64_t old = refining ? old_places(s, tile) : 0;
    int k = s->first ? s->first : 1;
    for (uint64_t fresh = w->run ? 0 : places_from(s, tile, 1) & ~old; fresh; fresh &= fresh - 1) {
        const int next = __builtin_ctzll(fresh);
        const uint64_t before = ((uint64_t)1 << next) - 1;
        int zeros = next - k - (old ? __builtin_popcountll(old & before) : 0);
        for (; zeros > 15; zeros -= 16) {
            put_symbol(w, b, codes, SIXTEEN_ZEROS, 0, 0);
            for (int passed = 0; passed < 16; k++) {
                passed += !(old >> k & 1);
                put_corrections(b, tile, shift, old & (uint64_t)1 << k);
                old &= ~((uint64_t)1 << k);
            }
        }
        put_value(w, b, codes, zeros, tile[next], shift);
        put_corrections(b, tile, shift, old & before);
        old &= ~before;
        k = next + 1;
    }
    if (k <= s->last && !w->run)
        put_run(w, b, codes, unit);
    put_corrections(b, tile, shift, old);
    w->run -= w->run > 0;
}

INLINE void put_tile(writer *w, bit_writer *b, int part, int32_t unit, const int16_t *tile) {
    const scan *s = w->s;
    if (s->first == 0) {
        const int32_t value = tile[0] >> s->shift;
        if (s->refining)
            put(b, value & 1, 1);
        else
            put_value(w, b, w->codes[part][DC], 0, value - w->dc[part], 0);
        w->dc[part] = value;
    }
    if (s->last && !s->shift && !s->refining)
        put_band(w, b, w->codes[part][AC], unit, tile, 0, 0);
    else if (s->last)
        put_band(w, b, w->codes[part][AC], unit, tile, s->shift, s->refining);
    if (b->at > w->stage + STAGE)
        b->at = drain(w, b->at);
}

INLINE void put_padding(writer *w, bit_writer *b) {
    int bits = -b->count & 7;
    uint32_t inverted = w->pads_used < w->choices->pad_count ? w->choices->pads[w->pads_used++] : 0;
    put(b, ~inverted & ((1u << bits) - 1), bits);
    b->at = drain(w, b->at);
}

static void put_restart(writer *w, int32_t unit) {
    const uint8_t marker[2] = {0xff, (uint8_t)(FIRST_RESTART + (unit / w->s->restart - 1) % 8)};
    for (int i = 0; i < 2 && w->at < w->end; i++)
        *w->at++ = marker[i];
    memset(w->dc, 0, sizeof w->dc);
}

size_t IN_VARIANT(scan_write)(const scan *s, const scan_choices *choices, uint8_t *bytes,
                              size_t room) {
    writer w = {.s = s, .choices = choices, .at = bytes, .end = bytes + room};
    bit_writer b = {.at = w.stage};
    for (int i = 0; i < 2 * s->part_count; i++) {
        uint32_t list[256];
        for (int n = list_codes(&s->parts[i / 2], i % 2, list);
             n--;) /* a symbol's first code wins */
            w.codes[i / 2][i % 2][list[n] & 255] = list[n] >> 8;
    }
    for (int32_t unit = 0; unit < s->across * s->down && w.at < w.end && !w.stop; unit++) {
        if (restarts_before(s, unit)) {
            put_padding(&w, &b);
            put_restart(&w, unit);
        }
        for (int part = 0; part < s->part_count; part++) {
            const scan_part *p = &s->parts[part];
            const int16_t *first = tile_at(s, p, unit, 0, 0);
            for (int y = 0; y < p->down; y++) {
                for (int x = 0; x < p->across; x++)
                    put_tile(&w, &b, part, unit, first + TILE * ((size_t)y * p->stride + x));
            }
        }
    }
    put_padding(&w, &b);
    return w.at - bytes;
}
