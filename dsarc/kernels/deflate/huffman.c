/* Deflate's prefix codes: reading them, and choosing them with zlib's tie-breaks. */
#include "deflate.h"

enum { COPY_PREVIOUS = 16, FEW_ZEROS = 17, MANY_ZEROS = 18, NODES = 2 * LITERAL_CODES };
static const uint8_t LENGTH_ORDER[LENGTH_CODES] = {16, 17, 18, 0, 8,  7, 9,  6, 10, 5,
                                                   11, 4,  12, 3, 13, 2, 14, 1, 15};
static const uint8_t REPEAT_BITS[3] = {2, 3, 7}, SHORTEST_REPEAT[3] = {3, 3, 11};

void fixed_lengths(uint8_t *lengths) {
    memset(lengths, 8, LITERAL_CODES);
    memset(lengths + 144, 9, 256 - 144);
    memset(lengths + 256, 7, 280 - 256);
    memset(lengths + LITERAL_CODES, 5, DISTANCE_CODES);
}

static uint16_t reverse_bits(uint32_t x, int count) {
    x = (x & 0x5555) << 1 | (x >> 1 & 0x5555);
    x = (x & 0x3333) << 2 | (x >> 2 & 0x3333);
    x = (x & 0x0f0f) << 4 | (x >> 4 & 0x0f0f);
    return (uint16_t)(((x & 255) << 8 | x >> 8) >> (16 - count));
}

/* The canonical codes, in the order in which their bits are written. */
int assign_codes(const uint8_t *lengths, int count, uint16_t *codes) {
    uint32_t counts[MAX_CODE_BITS + 1] = {0}, next[MAX_CODE_BITS + 1] = {0};
    for (int s = 0; s < count; s++)
        counts[lengths[s]]++;
    for (uint32_t bits = 1, code = 0; bits <= MAX_CODE_BITS; bits++) {
        next[bits] = code;
        if (code + counts[bits] > 1u << bits)
            return BAD_CODE_LENGTHS;
        code = (code + counts[bits]) << 1;
    }
    for (int s = 0; s < count; s++)
        codes[s] = lengths[s] ? reverse_bits(next[lengths[s]]++, lengths[s]) : 0;
    return OK;
}

int build_table(const uint8_t *lengths, int count, decoding_table *table) {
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

int read_long_symbol(bit_reader *r, const decoding_table *table) {
    uint64_t bits = peek_bits(r);
    for (int length = 1, place = 0, shorter = 0; length <= MAX_CODE_BITS; length++, bits >>= 1) {
        place = 2 * place + (int)(bits & 1); /* among the codes that no shorter one begins */
        if (place < table->counts[length]) {
            r->at += length;
            return table->sorted[shorter + place];
        }
        place -= table->counts[length];
        shorter += table->counts[length];
    }
    return BAD_SYMBOL;
}

/* Reads what follows a dynamic block's three header bits. */
int read_header(bit_reader *r, uint8_t *lengths) {
    const int literals = 257 + (int)read_bits(r, 5), total = literals + 1 + (int)read_bits(r, 5);
    uint8_t list[SYMBOLS] = {0};
    for (int i = 0, given = 4 + (int)read_bits(r, 4); i < given; i++)
        list[LENGTH_ORDER[i]] = (uint8_t)read_bits(r, 3);
    decoding_table table;
    if (build_table(list, LENGTH_CODES, &table))
        return BAD_CODE_LENGTHS;
    for (int at = 0, run; at < total; at += run) {
        int symbol = read_symbol(r, &table), kind = symbol - COPY_PREVIOUS;
        run = kind < 0 ? 1 : SHORTEST_REPEAT[kind] + (int)read_bits(r, REPEAT_BITS[kind]);
        if (symbol < 0 || at + run > total || (kind == 0 && at == 0))
            return BAD_CODE_LENGTHS;
        memset(list + at, kind < 0 ? symbol : kind == 0 ? list[at - 1] : 0, run);
    }
    memset(lengths, 0, SYMBOLS);
    memcpy(lengths, list, literals);
    memcpy(lengths + LITERAL_CODES, list + literals, total - literals);
    return r->at > 8 * r->size ? STREAM_CUT : OK;
}

/* A heap entry is weight << 32 | height << 16 | node. The node takes no part in comparisons. */
static inline uint64_t key(uint64_t entry) { return entry >> 16; }

static void sift_down(uint64_t *heap, int size, int at) {
    const uint64_t entry = heap[at];
    for (int child; (child = 2 * at) <= size; at = child) {
        child += child < size && key(heap[child + 1]) <= key(heap[child]);
        if (key(entry) <= key(heap[child]))
            break;
        heap[at] = heap[child];
    }
    heap[at] = entry;
}

/* Gives the lightest leaves the longest codes, after making room for `excess` overlong nodes. */
static void shorten(const uint16_t *taken, int count, int symbols, int excess, int max_bits,
                    uint8_t *lengths) {
    int leaves[MAX_CODE_BITS + 1] = {0};
    for (int s = 0; s < symbols; s++)
        leaves[lengths[s]]++;
    for (; excess > 0; excess -= 2) {
        int bits = max_bits - 1;
        while (!leaves[bits])
            bits--;
        leaves[bits]--;
        leaves[bits + 1] += 2;
        leaves[max_bits]--;
    }
    for (int i = 0, bits = max_bits; i < count; i++) {
        if (taken[i] >= symbols)
            continue;
        while (!leaves[bits])
            bits--;
        leaves[bits]--;
        lengths[taken[i]] = (uint8_t)bits;
    }
}

/* Returns how many symbols there are up to the last one that has a code. */
static int choose_lengths(const uint32_t *counts, int symbols, int max_bits, uint8_t *lengths) {
    uint64_t heap[LITERAL_CODES + 2];
    int size = 0, last = -1;
    for (int s = 0; s < symbols; s++) {
        if (counts[s])
            heap[++size] = (uint64_t)counts[s] << 32 | (unsigned)(last = s);
    }
    while (size < 2)
        heap[++size] = (uint64_t)1 << 32 | (unsigned)(last < 2 ? ++last : 0);
    for (int at = size / 2; at >= 1; at--)
        sift_down(heap, size, at);

    uint16_t taken[NODES]; /* nodes 2i and 2i + 1 of this list are the children of symbols + i */
    int count = 0;
    for (; size > 1; count += 2) {
        uint64_t a = heap[1];
        heap[1] = heap[size--];
        sift_down(heap, size, 1);
        uint64_t b = heap[1], height_a = (uint16_t)key(a), height_b = (uint16_t)key(b);
        taken[count] = (uint16_t)a;
        taken[count + 1] = (uint16_t)b;
        heap[1] = ((a >> 32) + (b >> 32)) << 32 |
                  ((height_a > height_b ? height_a : height_b) + 1) << 16 |
                  (unsigned)(symbols + count / 2);
        sift_down(heap, size, 1);
    }

    uint8_t depths[NODES] = {0};
    int excess = 0;
    for (int i = count - 1; i >= 0; i--) {
        int above = depths[symbols + i / 2];
        excess += above == max_bits;
        depths[taken[i]] = (uint8_t)(above + (above < max_bits));
    }
    memcpy(lengths, depths, symbols);
    if (excess)
        shorten(taken, count, symbols, excess, max_bits, lengths);
    return last + 1;
}

/* Appends the run-length form of `lengths` to `list`, as symbol | extra value << 8. */
static int list_lengths(const uint8_t *lengths, int count, uint16_t *list, int size) {
    for (int at = 0, run; at < count; at += run) {
        const int length = lengths[at], fresh = length && (at == 0 || lengths[at - 1] != length);
        const int longest = length ? 6 + fresh : 138;
        for (run = 1; run < longest && at + run < count && lengths[at + run] == length;)
            run++;
        if (run < 3 + fresh) {
            for (int i = 0; i < run; i++)
                list[size++] = (uint16_t)length;
            continue;
        }
        if (fresh)
            list[size++] = (uint16_t)length;
        int symbol = length ? COPY_PREVIOUS : run <= 10 ? FEW_ZEROS : MANY_ZEROS;
        list[size++] =
            (uint16_t)(symbol | (run - fresh - SHORTEST_REPEAT[symbol - COPY_PREVIOUS]) << 8);
    }
    return size;
}

static void write_header(block_plan *plan, int literals, int distances) {
    uint16_t list[SYMBOLS], codes[LENGTH_CODES];
    uint32_t counts[LENGTH_CODES] = {0};
    uint8_t lengths[LENGTH_CODES];
    int size = list_lengths(plan->lengths, literals, list, 0), given = LENGTH_CODES;
    size = list_lengths(plan->lengths + LITERAL_CODES, distances, list, size);
    for (int i = 0; i < size; i++)
        counts[list[i] & 255]++;
    choose_lengths(counts, LENGTH_CODES, 7, lengths);
    assign_codes(lengths, LENGTH_CODES, codes);
    while (given > 4 && !lengths[LENGTH_ORDER[given - 1]])
        given--;

    bit_writer w = {.out = {plan->header, MAX_HEADER_BYTES, 0}};
    write_bits(&w, (literals - 257) | (distances - 1) << 5 | (given - 4) << 10, 14);
    for (int i = 0; i < given; i++)
        write_bits(&w, lengths[LENGTH_ORDER[i]], 3);
    for (int i = 0; i < size; i++) {
        int symbol = list[i] & 255;
        write_bits(&w, codes[symbol], lengths[symbol]);
        if (symbol >= COPY_PREVIOUS)
            write_bits(&w, list[i] >> 8, REPEAT_BITS[symbol - COPY_PREVIOUS]);
    }
    plan->header_bits = 8 * w.out.at + w.count;
}

void plan_block(const uint32_t *counts, int strategy, block_plan *plan) {
    int literals = choose_lengths(counts, LITERAL_CODES, MAX_CODE_BITS, plan->lengths);
    int distances = choose_lengths(counts + LITERAL_CODES, DISTANCE_CODES, MAX_CODE_BITS,
                                   plan->lengths + LITERAL_CODES);
    write_header(plan, literals, distances);
    uint8_t fixed[SYMBOLS];
    fixed_lengths(fixed);
    uint64_t dynamic_bits = 3 + plan->header_bits, fixed_bits = 3;
    for (int s = 0; s < SYMBOLS; s++) {
        dynamic_bits += (uint64_t)counts[s] * (plan->lengths[s] + extra_bits(s));
        fixed_bits += (uint64_t)counts[s] * (fixed[s] + extra_bits(s));
    }
    int fixed_wins = strategy == FIXED_ONLY || (fixed_bits + 7) / 8 <= (dynamic_bits + 7) / 8;
    plan->type = fixed_wins ? FIXED : DYNAMIC;
}
