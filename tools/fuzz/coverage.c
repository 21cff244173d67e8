/* Counts the edges between basic blocks, for gcc's -fsanitize-coverage=trace-pc. */
#include <stdint.h>

uint8_t fuzz_edges[1 << 16];
uint64_t fuzz_steps;
static uint32_t previous;

void __sanitizer_cov_trace_pc(void) {
    uint32_t place = (uintptr_t)__builtin_return_address(0) - (uintptr_t)fuzz_edges;
    place = place * 2654435761u >> 16;
    uint8_t *count = &fuzz_edges[place ^ previous];
    *count += *count < 255;
    previous = place >> 1;
    fuzz_steps++;
}

/* Clears the counts. Returns whether an edge was new, or was taken a new number of times. */
int fuzz_is_new(void) {
    static uint8_t seen[sizeof fuzz_edges];
    int is_new = 0;
    for (unsigned edge = 0; edge < sizeof fuzz_edges; edge++) {
        if (fuzz_edges[edge]) {
            const int bit = 1 << (31 - __builtin_clz(fuzz_edges[edge])) / 2;
            is_new |= !(seen[edge] & bit);
            seen[edge] |= bit;
            fuzz_edges[edge] = 0;
        }
    }
    fuzz_steps = previous = 0;
    return is_new;
}
