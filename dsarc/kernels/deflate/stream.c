/* Reads and writes deflate blocks, keeping every choice that their encoder made. */
#include "stream.h"

enum { QUICK_BITS = 10 };

typedef struct {
    uint16_t quick[1 << QUICK_BITS]; /* symbol << 4 | length, or 0 for a longer code */
    uint16_t counts[MAX_CODE_BITS + 1], sorted[LITERAL_CODES];
} decoding_table;

static int build_table(const uint8_t *lengths, int count, decoding_table *table) {
    uint16_t codes[LITERAL_CODES], next[MAX_CODE_BITS + 1] = {0};
    if (assign_codes(lengths, count, codes))
        return BAD_CODE_LENGTHS;
    memset(table, 0, sizeof *table);
    for (int s = 0; s < count; s++)
        table->counts[lengths[s]]++;
    for (int bits = 1; bits < MAX_CODE_BITS; bits++)
        next[bits + 1] = next[bits] + table->counts[bits];
    for (int s = 0; s < count; s++) {
        if (!lengths[s])
            continue;
        table->sorted[next[lengths[s]]++] = (uint16_t)s;
        for (int at = codes[s]; lengths[s] <= QUICK_BITS && at < 1 << QUICK_BITS;
             at += 1 << lengths[s])
            table->quick[at] = (uint16_t)(s << 4 | lengths[s]);
    }
    return OK;
}

/* Returns an entry like the quick ones, or BAD_SYMBOL. */
static int find_long_code(uint64_t bits, const decoding_table *table) {
    for (int length = 1, place = 0, shorter = 0; length <= MAX_CODE_BITS; length++, bits >>= 1) {
        place = 2 * place + (int)(bits & 1); /* among the codes that no shorter one begins */
        if (place < table->counts[length])
            return table->sorted[shorter + place] << 4 | length;
        place -= table->counts[length];
        shorter += table->counts[length];
    }
    return BAD_SYMBOL;
}

/* Negative if there is no such code. */
static inline int read_symbol(bit_reader *r, const decoding_table *table) {
    const uint64_t bits = peek_bits(r);
    int entry = table->quick[bits & ((1 << QUICK_BITS) - 1)];
    if (!entry)
        entry = find_long_code(bits, table);
    r->at += entry & 15;
    return entry >> 4;
}

static int read_header(bit_reader *r, header *h) {
    h->literals = 257 + (int)read_bits(r, 5);
    h->distances = 1 + (int)read_bits(r, 5);
    h->given = 4 + (int)read_bits(r, 4);
    for (int i = 0; i < RUN_CODES; i++)
        h->run_lengths[RUN_CODE_ORDER[i]] = (uint8_t)read_bits(r, i < h->given ? 3 : 0);
    decoding_table table;
    if (build_table(h->run_lengths, RUN_CODES, &table))
        return BAD_CODE_LENGTHS;
    uint8_t list[SYMBOLS];
    h->run_count = 0;
    for (int at = 0, total = h->literals + h->distances, count; at < total; at += count) {
        int symbol = read_symbol(r, &table), kind = symbol - COPY_PREVIOUS;
        count = kind < 0 ? 1 : SHORTEST_REPEAT[kind] + (int)read_bits(r, REPEAT_BITS[kind]);
        if (symbol < 0 || at + count > total || (kind == 0 && at == 0))
            return BAD_CODE_LENGTHS;
        memset(list + at, kind < 0 ? symbol : kind == 0 ? list[at - 1] : 0, count);
        h->runs[h->run_count++] = (run){(uint8_t)symbol, (uint8_t)count};
    }
    memset(h->lengths, 0, SYMBOLS);
    memcpy(h->lengths, list, h->literals);
    memcpy(h->lengths + LITERAL_CODES, list + h->literals, h->distances);
    return OK;
}

static inline int read_match(bit_reader *r, int symbol, const decoding_table *distances, match *m) {
    if (symbol > 285)
        return BAD_SYMBOL;
    int extra = extra_bits(symbol);
    int length = MIN_MATCH + ((symbol - 257 - 4 * extra) << extra) + (int)read_bits(r, extra);
    m->spelled_long = symbol == 284 && length == MAX_MATCH;
    m->length = (uint16_t)(symbol == 285 ? MAX_MATCH : length);
    symbol = read_symbol(r, distances);
    if (symbol < 0 || symbol > 29)
        return BAD_SYMBOL;
    extra = extra_bits(LITERAL_CODES + symbol);
    m->distance = (uint16_t)(1 + ((symbol - 2 * extra) << extra) + read_bits(r, extra));
    return OK;
}

static int read_tokens(bit_reader *from, buffer plain, block *b) {
    decoding_table literals, distances;
    if (build_table(b->header.lengths, LITERAL_CODES, &literals) ||
        build_table(b->header.lengths + LITERAL_CODES, DISTANCE_CODES, &distances))
        return BAD_CODE_LENGTHS;
    bit_reader r = *from;
    uint32_t at = b->start, tokens = 0;
    for (int symbol; (symbol = read_symbol(&r, &literals)) != END_OF_BLOCK; tokens++) {
        if (symbol < END_OF_BLOCK) {
            if (at == plain.size || symbol != plain.bytes[at++])
                return BAD_SYMBOL;
            continue;
        }
        match m = {.at = at};
        if (read_match(&r, symbol, &distances, &m))
            return BAD_SYMBOL;
        if (m.length > plain.size - at || m.distance > at ||
            memcmp(plain.bytes + at, plain.bytes + at - m.distance, m.length))
            return BAD_DISTANCE;
        b->matches[b->match_count++] = m;
        at += m.length;
    }
    *from = r;
    b->end = at;
    b->tokens = tokens;
    return OK;
}

static int read_stored(bit_reader *r, buffer plain, block *b) {
    b->padding = read_bits(r, -r->at & 7);
    const uint32_t size = read_bits(r, 16);
    if ((size ^ read_bits(r, 16)) != MAX_STORED || size > plain.size - b->start)
        return BAD_STORED_LENGTH;
    if (r->at / 8 + size > r->in.size)
        return STREAM_CUT;
    if (memcmp(r->in.bytes + r->at / 8, plain.bytes + b->start, size))
        return BAD_SYMBOL;
    r->at += 8 * (size_t)size;
    b->end = b->start + size;
    return OK;
}

int read_block(bit_reader *r, buffer plain, block *b) {
    b->final = (int)read_bits(r, 1);
    b->type = (int)read_bits(r, 2);
    b->tokens = b->match_count = 0;
    if (b->type > DYNAMIC)
        return BAD_BLOCK_TYPE;
    if (b->type == STORED)
        return read_stored(r, plain, b);
    if (b->type == FIXED)
        fixed_lengths(b->header.lengths);
    else if (read_header(r, &b->header))
        return BAD_CODE_LENGTHS;
    const int status = read_tokens(r, plain, b);
    return r->at > 8 * r->in.size ? STREAM_CUT : status;
}

static inline int length_symbol(const match *m) {
    int x = m->length - MIN_MATCH, extra = top_bit(x | 4) - 2;
    return m->length == MAX_MATCH && !m->spelled_long ? 285 : 257 + 4 * extra + (x >> extra);
}

static inline int distance_symbol(const match *m) {
    int x = m->distance - 1, extra = top_bit(x | 2) - 1;
    return LITERAL_CODES + 2 * extra + (x >> extra);
}

void count_symbols(const uint8_t *plain, const block *b, uint32_t *counts) {
    memset(counts, 0, SYMBOLS * sizeof *counts);
    counts[END_OF_BLOCK] = 1;
    uint32_t at = b->start;
    for (const match *m = b->matches, *last = m + b->match_count; m < last; at += m++->length) {
        for (const uint32_t end = m->at; at < end; at++)
            counts[plain[at]]++;
        counts[length_symbol(m)]++;
        counts[distance_symbol(m)]++;
    }
    for (const uint32_t end = b->end; at < end; at++)
        counts[plain[at]]++;
}

static int write_header(bit_writer *w, const header *h) {
    uint16_t codes[RUN_CODES];
    if (assign_codes(h->run_lengths, RUN_CODES, codes))
        return BAD_CODE_LENGTHS;
    write_bits(w, (h->literals - 257) | (h->distances - 1) << 5 | (h->given - 4) << 10, 14);
    for (int i = 0; i < h->given; i++)
        write_bits(w, h->run_lengths[RUN_CODE_ORDER[i]], 3);
    for (const run *r = h->runs; r < h->runs + h->run_count; r++) {
        const int kind = r->symbol - COPY_PREVIOUS;
        write_bits(w, codes[r->symbol], h->run_lengths[r->symbol]);
        if (kind >= 0)
            write_bits(w, r->count - SHORTEST_REPEAT[kind], REPEAT_BITS[kind]);
    }
    return OK;
}

static inline void write_symbol(bit_writer *w, const uint16_t *codes, const uint8_t *lengths,
                                int symbol, uint64_t value) {
    const int extra = extra_bits(symbol);
    write_bits(w, codes[symbol] | (value & ((1u << extra) - 1)) << lengths[symbol],
               lengths[symbol] + extra);
}

static int write_tokens(bit_writer *to, const uint8_t *plain, const block *b) {
    const uint8_t *lengths = b->header.lengths;
    uint16_t codes[SYMBOLS];
    if (assign_codes(lengths, LITERAL_CODES, codes) ||
        assign_codes(lengths + LITERAL_CODES, DISTANCE_CODES, codes + LITERAL_CODES))
        return BAD_CODE_LENGTHS;
    bit_writer w = *to;
    uint32_t at = b->start;
    for (const match *m = b->matches, *last = m + b->match_count;; at += m++->length) {
        for (const uint32_t end = m < last ? m->at : b->end; at < end; at++)
            write_bits(&w, codes[plain[at]], lengths[plain[at]]);
        if (m == last)
            break;
        write_symbol(&w, codes, lengths, length_symbol(m), m->length - MIN_MATCH);
        write_symbol(&w, codes, lengths, distance_symbol(m), m->distance - 1);
    }
    write_bits(&w, codes[END_OF_BLOCK], lengths[END_OF_BLOCK]);
    *to = w;
    return OK;
}

static int write_stored(bit_writer *w, const uint8_t *plain, const block *b) {
    const uint32_t size = b->end - b->start;
    if (b->padding >> (-w->count & 7))
        return BAD_CORRECTION;
    write_bits(w, b->padding, -w->count & 7);
    write_bits(w, size | (size ^ MAX_STORED) << 16, 32);
    if (w->at + size <= w->out.size)
        memcpy(w->out.bytes + w->at, plain + b->start, size);
    w->at += size;
    return OK;
}

/* Each symbol that the block uses must have a length. */
int write_block(bit_writer *w, const uint8_t *plain, const block *b) {
    write_bits(w, b->final | b->type << 1, 3);
    if (b->type == STORED)
        return write_stored(w, plain, b);
    if (b->type == DYNAMIC && write_header(w, &b->header))
        return BAD_CODE_LENGTHS;
    return write_tokens(w, plain, b);
}
