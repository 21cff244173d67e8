/* A matrix product over GF(256), for Reed-Solomon parity. Compiled once for each variant. */
#include "galois.h"
#include "simd.h"

#ifdef X86
INLINE vint pick_bytes(vint table, vint at) {
    return (vint)X86(shuffle_epi8)((native)table, (native)at);
}
#endif

/* to += factor * from, by the products of each nibble. */
static void add_multiple(uint8_t factor, const uint8_t *from, uint8_t *to, size_t size) {
    uint8_t products[2][VECTOR_BYTES] = {{0}};
    for (int bit = 0; bit < 8;
         bit++, factor = (uint8_t)(factor << 1 ^ (factor >> 7) * GALOIS_MODULUS)) {
        for (int i = 0; i < VECTOR_BYTES; i++)
            products[bit / 4][i] ^= i >> bit % 4 & 1 ? factor : 0;
    }
    size_t at = 0;
#if defined(X86) || defined(SIMD_NEON)
    for (; at + VECTOR_BYTES <= size; at += VECTOR_BYTES) {
        vint x = load(from + at), sum = load(to + at);
        sum ^= pick_bytes(load(products[0]), x & 0x0f0f0f0f);
        sum ^= pick_bytes(load(products[1]), x >> 4 & 0x0f0f0f0f);
        store(to + at, sum);
    }
#endif
    for (; at < size; at++)
        to[at] ^= products[0][from[at] & 15] ^ products[1][from[at] >> 4];
}

void IN_VARIANT(galois_multiply)(const uint8_t *matrix, size_t rows, size_t columns,
                                 const uint8_t *cells, size_t cell_size, uint8_t *out) {
    memset(out, 0, rows * cell_size);
    for (size_t column = 0; column < columns; column++) {
        for (size_t row = 0; row < rows; row++)
            add_multiple(matrix[row * columns + column], cells + column * cell_size,
                         out + row * cell_size, cell_size);
    }
}
