/* Undoes a scan's Huffman coding. It stops where the scan stops making sense. */
#include "scan.h"

enum { QUICK = 10 };

typedef struct {
    uint16_t quick[1 << QUICK]; /* length << 8 | symbol, or 0 for a longer code */
    uint32_t codes[256];
    int count, first_long;
} table;

typedef struct {
    const scan *s;
    const uint8_t *at, *end;
    uint64_t held; /* the next bit is the highest */
    int count;     /* negative once bits that are not there have been taken */
    int32_t run;   /* empty bands still to come */
    int ended_run; /* whether the tile before was the last of such a run */
    scan_choices *choices;
    table tables[4][2];
    int32_t dc[4];
} reader;

int scan_check(const scan *s) {
    if (s->across < 1 || s->down < 1 || (int64_t)s->across * s->down > INT32_MAX / TILE ||
        s->restart < 0 || s->first < 0 || s->first > s->last || s->last >= TILE || s->shift < 0 ||
        s->shift > 13 || (s->progressive && (s->first ? s->part_count != 1 : s->last != 0)))
        return BAD_IMAGE;
    for (const scan_part *p = s->parts; p < s->parts + s->part_count; p++) {
        if (p->first < 0 || p->across < 1 || p->across > 4 || p->down < 1 || p->down > 4 ||
            p->stride < s->across * p->across || (s->part_count == 1 && p->across * p->down != 1) ||
            p->first + (uint64_t)p->stride * s->down * p->down > s->tile_count)
            return BAD_IMAGE;
    }
    return OK;
}

static void build(const scan_part *part, int which, table *t) {
    memset(t->quick, 0, sizeof t->quick);
    t->count = list_codes(part, which, t->codes);
    for (t->first_long = 0; t->first_long < t->count; t->first_long++) {
        uint32_t entry = t->codes[t->first_long];
        int spare = QUICK - (entry >> 8 & 255);
        if (spare < 0)
            break;
        for (int i = 0; i < 1 << spare; i++)
            t->quick[(entry >> 16 << spare) + i] = (uint16_t)entry;
    }
}

/* Takes bytes up to the next marker. */
static inline void refill(reader *r) {
    while (r->count <= 56 && r->count >= 0 && r->at < r->end) {
        uint64_t byte = *r->at;
        if (byte == 0xff && (r->at + 1 == r->end || r->at[1]))
            return;
        r->at += 1 + (byte == 0xff);
        r->held |= byte << (56 - r->count);
        r->count += 8;
    }
}

static inline int32_t take(reader *r, int bits) {
    if (r->count < bits)
        refill(r);
    int32_t value = (int32_t)(r->held >> 32 >> (32 - bits));
    r->held <<= bits;
    r->count -= bits;
    return value;
}

static inline int32_t take_signed(reader *r, int bits) {
    int32_t value = take(r, bits);
    return value < 1 << bits >> 1 ? value - (1 << bits) + 1 : value;
}

static inline int take_symbol(reader *r, const table *t) {
    if (r->count < 16)
        refill(r);
    uint32_t entry = t->quick[r->held >> (64 - QUICK)];
    for (int i = t->first_long; !entry && i < t->count; i++) {
        if (r->held >> (64 - (t->codes[i] >> 8 & 255)) == t->codes[i] >> 16)
            entry = t->codes[i] & 0xffff;
    }
    take(r, entry >> 8);
    return entry ? (int)(entry & 255) : -1;
}

static int read_dc(reader *r, int part, int16_t *tile) {
    if (r->s->refining) {
        tile[0] |= take(r, 1) << r->s->shift;
        return 1;
    }
    int size = take_symbol(r, &r->tables[part][DC]);
    if (size < 0 || size > 15)
        return 0;
    r->dc[part] += take_signed(r, size);
    tile[0] = (int16_t)(r->dc[part] * (1 << r->s->shift));
    return 1;
}

static void begin_run(reader *r, int bits, int32_t unit, int whole_band) {
    r->run = (1 << bits) + take(r, bits);
    if (whole_band && r->ended_run)
        r->choices->breaks[r->choices->break_count++] = (uint32_t)unit;
}

static inline void correct(reader *r, int16_t *value) {
    if (take(r, 1))
        *value += (*value > 0 ? 1 : -1) * (1 << r->s->shift);
}

static int read_band(reader *r, const table *t, int32_t unit, int16_t *tile) {
    const scan *s = r->s;
    const int first = s->first ? s->first : 1, last = s->last, refining = s->refining;
    int k = first;
    while (!r->run && k <= last) {
        int symbol = take_symbol(r, t), zeros = symbol >> 4, size = symbol & 15;
        if (symbol < 0 || (refining && size > 1))
            return 0;
        if (!size && zeros < 15) {
            if (!s->progressive)
                return zeros == 0;
            begin_run(r, zeros, unit, k == first);
            break;
        }
        int32_t value = take_signed(r, size) * (1 << s->shift);
        for (; refining && k <= last && (tile[k] || zeros--); k++) {
            if (tile[k])
                correct(r, tile + k);
        }
        k += refining ? 0 : zeros;
        if (k > last)
            return 0;
        tile[k++] = (int16_t)value;
    }
    for (; r->run && refining && k <= last; k++) {
        if (tile[k])
            correct(r, tile + k);
    }
    r->ended_run = r->run == 1;
    r->run -= r->run > 0;
    return 1;
}

static void take_padding(reader *r) {
    int bits = r->count & 7;
    r->choices->pads[r->choices->pad_count++] = (uint8_t)(take(r, bits) ^ ((1 << bits) - 1));
}

static int restart(reader *r) {
    take_padding(r);
    if (r->count || r->end - r->at < 2 || r->at[0] != 0xff || (r->at[1] & ~7) != FIRST_RESTART)
        return 0;
    r->at += 2;
    r->run = r->ended_run = 0;
    memset(r->dc, 0, sizeof r->dc);
    return 1;
}

int scan_read(const scan *s, const uint8_t *bytes, size_t size, scan_choices *choices) {
    reader r = {.s = s, .at = bytes, .end = bytes + size, .choices = choices};
    for (int part = 0; part < s->part_count; part++) {
        build(&s->parts[part], DC, &r.tables[part][DC]);
        build(&s->parts[part], AC, &r.tables[part][AC]);
    }
    for (int32_t unit = 0; unit < s->across * s->down; unit++) {
        if (restarts_before(s, unit) && !restart(&r))
            return 0;
        for (int part = 0; part < s->part_count; part++) {
            const scan_part *p = &s->parts[part];
            for (int i = 0; i < p->across * p->down; i++) {
                int16_t *tile = tile_at(s, p, unit, i / p->across, i % p->across);
                if ((s->first == 0 && !read_dc(&r, part, tile)) ||
                    (s->last && !read_band(&r, &r.tables[part][AC], unit, tile)) || r.count < 0)
                    return 0;
            }
        }
    }
    take_padding(&r);
    return 1;
}
