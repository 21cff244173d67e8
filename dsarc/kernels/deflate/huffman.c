/* Deflate's prefix codes, chosen with zlib's tie-breaks. */
#include "stream.h"

enum { NODES = 2 * LITERAL_CODES };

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
int choose_lengths(const uint32_t *counts, int symbols, int max_bits, uint8_t *lengths) {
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

static void list_runs(header *h, const uint8_t *lengths, int count) {
    for (int at = 0, same; at < count; at += same) {
        const uint8_t length = lengths[at];
        const int fresh = length && (at == 0 || lengths[at - 1] != length);
        const int longest = length ? 6 + fresh : 138;
        for (same = 1; same < longest && at + same < count && lengths[at + same] == length;)
            same++;
        const int repeats = same < 3 + fresh ? 0 : same - fresh;
        for (int i = repeats; i < same; i++)
            h->runs[h->run_count++] = (run){length, 1};
        if (repeats)
            h->runs[h->run_count++] = (run){length       ? COPY_PREVIOUS
                                            : same <= 10 ? FEW_ZEROS
                                                         : MANY_ZEROS,
                                            (uint8_t)repeats};
    }
}

/* Also gives the counts of the header's run symbols. */
void choose_run_lengths(const header *h, uint32_t *counts, uint8_t *run_lengths) {
    memset(counts, 0, RUN_CODES * sizeof *counts);
    for (int i = 0; i < h->run_count; i++)
        counts[h->runs[i].symbol]++;
    choose_lengths(counts, RUN_CODES, MAX_RUN_CODE_BITS, run_lengths);
}

int fewest_given(const uint8_t *run_lengths) {
    int given = RUN_CODES;
    while (given > 4 && !run_lengths[RUN_CODE_ORDER[given - 1]])
        given--;
    return given;
}

int plan_block(const uint32_t *counts, header *h) {
    uint32_t run_counts[RUN_CODES];
    h->literals = choose_lengths(counts, LITERAL_CODES, MAX_CODE_BITS, h->lengths);
    h->distances = choose_lengths(counts + LITERAL_CODES, DISTANCE_CODES, MAX_CODE_BITS,
                                  h->lengths + LITERAL_CODES);
    h->run_count = 0;
    list_runs(h, h->lengths, h->literals);
    list_runs(h, h->lengths + LITERAL_CODES, h->distances);
    choose_run_lengths(h, run_counts, h->run_lengths);
    h->given = fewest_given(h->run_lengths);

    uint8_t fixed[SYMBOLS];
    fixed_lengths(fixed);
    uint64_t dynamic_bits = 3 + 14 + 3 * h->given, fixed_bits = 3;
    for (int s = 0; s < RUN_CODES; s++)
        dynamic_bits += run_counts[s] * (h->run_lengths[s] +
                                         (s < COPY_PREVIOUS ? 0 : REPEAT_BITS[s - COPY_PREVIOUS]));
    for (int s = 0; s < SYMBOLS; s++) {
        dynamic_bits += (uint64_t)counts[s] * (h->lengths[s] + extra_bits(s));
        fixed_bits += (uint64_t)counts[s] * (fixed[s] + extra_bits(s));
    }
    return (fixed_bits + 7) / 8 <= (dynamic_bits + 7) / 8 ? FIXED : DYNAMIC;
}
