/* Huffman-codes a scan from its coefficients. */
#include "scan.h"

typedef struct {
    const scan *s;
    const scan_choices *choices;
    uint8_t *at, *end;
    uint64_t held;
    int count, stopped;
    int32_t run; /* tiles still covered by the run of empty bands that was last written */
    size_t pads_used, breaks_passed;
    uint32_t codes[4][2][256]; /* code << 8 | length, by symbol */
    int32_t dc[4];
} writer;

static void drain(writer *w) {
    for (; w->count >= 8; w->count -= 8) {
        uint8_t byte = (uint8_t)(w->held >> (w->count - 8));
        if (w->at < w->end)
            *w->at++ = byte;
        if (byte == 0xff && w->at < w->end)
            *w->at++ = 0;
    }
    w->stopped |= w->at == w->end;
}

/* Up to 32 bits. */
static inline void put(writer *w, uint32_t bits, int count) {
    w->held = w->held << count | bits;
    if ((w->count += count) < 32)
        return;
    uint32_t word = (uint32_t)(w->held >> (w->count - 32));
    if (w->end - w->at > 4 && !((~word - 0x01010101u) & word & 0x80808080u)) { /* no byte is 0xff */
        word = __builtin_bswap32(word);
        memcpy(w->at, &word, 4);
        w->at += 4;
        w->count -= 32;
    } else {
        drain(w);
    }
}

static void stop(writer *w) {
    drain(w);
    w->end = w->at;
    w->stopped = 1;
}

/* A symbol, and the low `size` bits of `extra`. */
static inline void put_symbol(writer *w, const uint32_t *codes, int symbol, int32_t extra,
                              int size) {
    uint32_t entry = size < 16 ? codes[symbol] : 0;
    if (entry)
        put(w, entry >> 8 << size | (extra & ((1u << size) - 1)), (entry & 255) + size);
    else
        stop(w);
}

static inline int bit_length(uint32_t x) { return 31 - __builtin_clz(2 * x + 1); }

static inline void put_value(writer *w, const uint32_t *codes, int zeros, int32_t value) {
    int size = bit_length(value < 0 ? -value : value);
    put_symbol(w, codes, (zeros << 4 | size) & 255, value - (value < 0), size);
}

static inline int32_t magnitude(const scan *s, int16_t value) {
    return (value < 0 ? -value : value) >> s->shift;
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
static void put_run(writer *w, const uint32_t *codes, int32_t unit) {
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
    put_symbol(w, codes, size << 4, w->run, size);
}

static inline void put_corrections(writer *w, const int16_t *tile, uint64_t places) {
    for (; places; places &= places - 1)
        put(w, magnitude(w->s, tile[__builtin_ctzll(places)]) & 1, 1);
}

static void put_band(writer *w, const uint32_t *codes, int32_t unit, const int16_t *tile) {
    const scan *s = w->s;
    uint64_t old = old_places(s, tile), fresh = w->run ? 0 : places_from(s, tile, 1) & ~old;
    int k = s->first ? s->first : 1;
    for (; fresh; fresh &= fresh - 1) {
        const int next = __builtin_ctzll(fresh);
        const uint64_t before = ((uint64_t)1 << next) - 1;
        int zeros = next - k - (old ? __builtin_popcountll(old & before) : 0);
        for (; zeros > 15; zeros -= 16) {
            put_symbol(w, codes, SIXTEEN_ZEROS, 0, 0);
            for (int passed = 0; passed < 16; k++) {
                passed += !(old >> k & 1);
                put_corrections(w, tile, old & (uint64_t)1 << k);
                old &= ~((uint64_t)1 << k);
            }
        }
        put_value(w, codes, zeros,
                  tile[next] < 0 ? -magnitude(s, tile[next]) : magnitude(s, tile[next]));
        put_corrections(w, tile, old & before);
        old &= ~before;
        k = next + 1;
    }
    if (k <= s->last && !w->run)
        put_run(w, codes, unit);
    put_corrections(w, tile, old);
    w->run -= w->run > 0;
}

static void put_dc(writer *w, int part, const int16_t *tile) {
    int32_t value = tile[0] >> w->s->shift;
    if (w->s->refining)
        put(w, value & 1, 1);
    else
        put_value(w, w->codes[part][DC], 0, value - w->dc[part]);
    w->dc[part] = value;
}

static void put_padding(writer *w) {
    int bits = -w->count & 7;
    uint32_t inverted = w->pads_used < w->choices->pad_count ? w->choices->pads[w->pads_used++] : 0;
    put(w, ~inverted & ((1u << bits) - 1), bits);
    drain(w);
}

static void put_restart(writer *w, int32_t unit) {
    put_padding(w);
    const uint8_t marker[2] = {0xff, (uint8_t)(FIRST_RESTART + (unit / w->s->restart - 1) % 8)};
    for (int i = 0; i < 2 && w->at < w->end; i++)
        *w->at++ = marker[i];
    memset(w->dc, 0, sizeof w->dc);
}

size_t scan_write(const scan *s, const scan_choices *choices, uint8_t *bytes, size_t room) {
    writer w = {.s = s, .choices = choices, .at = bytes, .end = bytes + room};
    for (int i = 0; i < 2 * s->part_count; i++) {
        uint32_t list[256];
        for (int n = list_codes(&s->parts[i / 2], i % 2, list);
             n--;) /* a symbol's first code wins */
            w.codes[i / 2][i % 2][list[n] & 255] = list[n] >> 8;
    }
    for (int32_t unit = 0; unit < s->across * s->down && !w.stopped; unit++) {
        if (restarts_before(s, unit))
            put_restart(&w, unit);
        for (int part = 0; part < s->part_count; part++) {
            const scan_part *p = &s->parts[part];
            for (int i = 0; i < p->across * p->down; i++) {
                const int16_t *tile = tile_at(s, p, unit, i / p->across, i % p->across);
                if (s->first == 0)
                    put_dc(&w, part, tile);
                if (s->last)
                    put_band(&w, w.codes[part][AC], unit, tile);
            }
        }
    }
    put_padding(&w);
    return w.at - bytes;
}
