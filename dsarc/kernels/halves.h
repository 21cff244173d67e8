/* Two vectors of small numbers as one vector of 16-bit *halves*, which doubles the work that an
 * operation does. The order of the halves differs between variants, and only `paired` undoes it. */
#ifndef DSARC_HALVES_H
#define DSARC_HALVES_H

#include "simd.h"

/* halves: both vectors, clamped to int16.
 * paired: vector 0 or 1 again, each lane with a low and a high half.
 * high_product: a * b >> 16.
 * lookup_half: an entry of a constant table, of which the last 16 are below 256. */
#if defined(X86)

INLINE vshort halves(vint a, vint b) { return (vshort)X86(packs_epi32)((native)a, (native)b); }
INLINE vint paired(vshort low, vshort high, int which) {
    return (vint)(which ? X86(unpackhi_epi16)((native)low, (native)high)
                        : X86(unpacklo_epi16)((native)low, (native)high));
}
BINARY(vushort, high_product, mulhi_epu16)
BINARY(vushort, min16_unsigned, min_epu16)
INLINE vushort abs16(vshort a) { return (vushort)X86(abs_epi16)((native)a); }

#elif defined(SIMD_NEON)

INLINE vshort halves(vint a, vint b) {
    return (vshort)vqmovn_high_s32(vqmovn_s32((int32x4_t)a), (int32x4_t)b);
}
INLINE vint paired(vshort low, vshort high, int which) {
    return (vint)(which ? vzip2q_s16((int16x8_t)low, (int16x8_t)high)
                        : vzip1q_s16((int16x8_t)low, (int16x8_t)high));
}
INLINE vushort high_product(vushort a, vushort b) {
    const uint16x8_t x = (uint16x8_t)a, y = (uint16x8_t)b;
    return (vushort)vuzp2q_u16((uint16x8_t)vmull_u16(vget_low_u16(x), vget_low_u16(y)),
                               (uint16x8_t)vmull_high_u16(x, y));
}
INLINE vushort min16_unsigned(vushort a, vushort b) {
    return (vushort)vminq_u16((uint16x8_t)a, (uint16x8_t)b);
}
INLINE vushort abs16(vshort a) { return (vushort)vabsq_s16((int16x8_t)a); }

#else

INLINE vshort halves(vint a, vint b) {
    return (vshort)((clamp32(a, INT16_MIN, INT16_MAX) & 0xffff) |
                    (vint)((vuint)clamp32(b, INT16_MIN, INT16_MAX) << 16));
}
INLINE vint paired(vshort low, vshort high, int which) {
    return (vint)(which ? (vuint)low >> 16 | ((vuint)high & 0xffff0000)
                        : ((vuint)low & 0xffff) | (vuint)high << 16);
}
INLINE vushort high_product(vushort a, vushort b) {
    LANEWISE(vushort, 2 * LANES, (uint16_t)((uint32_t)a[i] * b[i] >> 16));
}
INLINE vushort min16_unsigned(vushort a, vushort b) {
    return (vushort)pick((vint)(a < b), (vint)a, (vint)b);
}
INLINE vushort abs16(vshort a) { return (vushort)max16(a, (vshort)(-(vushort)a)); }

#endif

#if defined(SIMD_AVX512)

INLINE vushort lookup_half(const uint16_t *table, vushort at) {
    return (vushort)_mm512_permutexvar_epi16((native)at, (native)load(table));
}

#elif defined(SIMD_AVX2)

/* One byte of each of 16 entries. A place with its top bit set gives 0. */
INLINE vushort lookup_byte(const uint16_t *table, int shift, vushort at) {
#define FOUR(i)                                                                                    \
    table[i] >> shift, table[i + 1] >> shift, table[i + 2] >> shift, table[i + 3] >> shift
#define SIXTEEN FOUR(0), FOUR(4), FOUR(8), FOUR(12)
    typedef uint8_t vbyte __attribute__((vector_size(VECTOR_BYTES)));
    return (vushort)_mm256_shuffle_epi8((native)(vbyte){SIXTEEN, SIXTEEN}, (native)at);
#undef SIXTEEN
#undef FOUR
}
INLINE vushort lookup_half(const uint16_t *table, vushort at) {
    return lookup_byte(table, 0, at + 0x8070) | lookup_byte(table, 8, at + 0x8070) << 8 |
           lookup_byte(table + 16, 0, at + 0x80f0);
}

#elif defined(SIMD_NEON)

INLINE vushort lookup_half(const uint16_t *table, vushort at) {
    return (vushort)vqtbl4q_u8(vld1q_u8_x4((const uint8_t *)table),
                               (uint8x16_t)(at * 0x0202 + 0x0100));
}

#else

INLINE vushort lookup_half(const uint16_t *table, vushort at) {
    LANEWISE(vushort, 2 * LANES, table[at[i]]);
}

#endif

INLINE vshort splat16(int16_t x) { return (vshort){0} + x; }
INLINE vshort load_halves(const int32_t *from) { return halves(load(from), load(from + LANES)); }

#endif
