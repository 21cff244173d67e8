/* The vector operations that differ between instruction sets.
 *
 * Every operation gives the same lanes in every variant; only the number of lanes differs. */
#ifndef DSARC_SIMD_H
#define DSARC_SIMD_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "variant.h"

#if defined(SIMD_AVX512)
#include <immintrin.h>
#define VECTOR_BYTES 64
#define X86(op) _mm512_##op
typedef __m512i native;
#elif defined(SIMD_AVX2)
#include <immintrin.h>
#define VECTOR_BYTES 32
#define X86(op) _mm256_##op
typedef __m256i native;
#else
#define VECTOR_BYTES 16
#endif

enum { LANES = VECTOR_BYTES / 4 };

typedef int32_t vint __attribute__((vector_size(VECTOR_BYTES)));
typedef uint32_t vuint __attribute__((vector_size(VECTOR_BYTES)));
typedef int16_t vshort __attribute__((vector_size(VECTOR_BYTES)));
typedef uint16_t vushort __attribute__((vector_size(VECTOR_BYTES)));
typedef float vfloat __attribute__((vector_size(VECTOR_BYTES)));

INLINE vint splat(int32_t x) { return (vint){0} + x; }
INLINE vfloat splatf(float x) { return x - (vfloat){0}; }
INLINE vint pick(vint mask, vint yes, vint no) { return (mask & yes) | (~mask & no); }
INLINE vfloat pickf(vint mask, vfloat yes, vfloat no) {
    return (vfloat)pick(mask, (vint)yes, (vint)no);
}
INLINE vint load(const void *from) {
    vint v;
    memcpy(&v, from, sizeof v);
    return v;
}
INLINE void store(void *to, vint v) { memcpy(to, &v, sizeof v); }
INLINE vfloat loadf(const float *from) { return (vfloat)load(from); }
INLINE void storef(float *to, vfloat v) { store(to, (vint)v); }
INLINE int32_t load_quad(const void *from) {
    int32_t quad;
    memcpy(&quad, from, sizeof quad);
    return quad;
}

#ifdef X86

#define BINARY(type, name, op)                                                                     \
    INLINE type name(type a, type b) { return (type)X86(op)((native)a, (native)b); }
BINARY(vint, min32, min_epi32)
BINARY(vint, max32, max_epi32)
BINARY(vshort, min16, min_epi16)
BINARY(vshort, max16, max_epi16)
INLINE vint abs32(vint a) { return (vint)X86(abs_epi32)((native)a); }
INLINE vfloat minf(vfloat a, vfloat b) { return X86(min_ps)(a, b); }
INLINE vfloat maxf(vfloat a, vfloat b) { return X86(max_ps)(a, b); }
INLINE vfloat rootf(vfloat a) { return X86(sqrt_ps)(a); }

/* sum + a * b. Callers keep the product exact, so that fusing it changes nothing. */
INLINE vfloat add_product(vfloat sum, vfloat a, vfloat b) { return X86(fmadd_ps)(a, b, sum); }

/* The sum of the products of each lane's two signed halves. */
BINARY(vint, dot2, madd_epi16)

/* sum + the products of each lane's four bytes: `a` in 0..127, `b` signed. */
INLINE vint add_dot4(vint sum, vint a, vint b) {
#ifdef SIMD_VNNI
    return (vint)_mm512_dpbusd_epi32((native)sum, (native)a, (native)b);
#else
    return sum + dot2((vint)X86(maddubs_epi16)((native)a, (native)b), splat(0x10001));
#endif
}

/* Each lane's bytes are a, b, c and d, clamped to 0..127. */
INLINE vint pack_activations(vint a, vint b, vint c, vint d) {
    static const int32_t transpose[16] = {
#define ROW 0x0c080400, 0x0d090501, 0x0e0a0602, 0x0f0b0703
        ROW, ROW, ROW, ROW
#undef ROW
    };
    native bytes = X86(packs_epi16)(X86(packs_epi32)((native)a, (native)b),
                                    X86(packs_epi32)((native)c, (native)d));
    return (vint)X86(shuffle_epi8)(X86(max_epi8)(bytes, (native){0}), (native)load(transpose));
}

#else

#define LANEWISE(type, count, expression)                                                          \
    type r;                                                                                        \
    for (int i = 0; i < (count); i++)                                                              \
        r[i] = (expression);                                                                       \
    return r
INLINE vint min32(vint a, vint b) { return pick(a < b, a, b); }
INLINE vint max32(vint a, vint b) { return pick(a > b, a, b); }
INLINE vshort min16(vshort a, vshort b) { return (vshort)pick((vint)(a < b), (vint)a, (vint)b); }
INLINE vshort max16(vshort a, vshort b) { return (vshort)pick((vint)(a > b), (vint)a, (vint)b); }
INLINE vint abs32(vint a) { return max32(a, -a); }
INLINE vfloat minf(vfloat a, vfloat b) { return pickf(a < b, a, b); }
INLINE vfloat maxf(vfloat a, vfloat b) { return pickf(a > b, a, b); }
INLINE vfloat rootf(vfloat a) { LANEWISE(vfloat, LANES, sqrtf(a[i])); }
INLINE vfloat add_product(vfloat sum, vfloat a, vfloat b) { return sum + a * b; }
INLINE vint low_half(vint a) { return (vint)((vuint)a << 16) >> 16; }
INLINE vint dot2(vint a, vint b) { return low_half(a) * low_half(b) + (a >> 16) * (b >> 16); }
INLINE vint add_dot4(vint sum, vint a, vint b) {
    vshort even = ((vshort)a & 255) * ((vshort)((vushort)b << 8) >> 8);
    vint pairs = (vint)(even + ((vshort)a >> 8) * ((vshort)b >> 8));
    return sum + low_half(pairs) + (pairs >> 16);
}
INLINE vint activation(vint a) { return min32(max32(a, splat(0)), splat(127)); }
INLINE vint pack_activations(vint a, vint b, vint c, vint d) {
    return activation(a) | activation(b) << 8 | activation(c) << 16 | activation(d) << 24;
}

#endif

/* gather: the four bytes at each lane's offset. lookup8: each lane's table entry. */
#if defined(SIMD_AVX512)

INLINE vint gather(const uint8_t *base, vint at) {
    return (vint)_mm512_i32gather_epi32((native)at, base, 1);
}
INLINE vint lookup8(const int32_t *table, vint at) {
    __m256i entries = _mm256_loadu_si256((const __m256i *)table);
    return (vint)_mm512_permutexvar_epi32((native)at, _mm512_castsi256_si512(entries));
}

#elif defined(SIMD_AVX2)

INLINE vint gather(const uint8_t *base, vint at) {
    return (vint)_mm256_i32gather_epi32((const int *)base, (native)at, 1);
}
INLINE vint lookup8(const int32_t *table, vint at) {
    return (vint)_mm256_permutevar8x32_epi32((native)load(table), (native)at);
}

#else

INLINE vint gather(const uint8_t *base, vint at) { LANEWISE(vint, LANES, load_quad(base + at[i])); }
INLINE vint lookup8(const int32_t *table, vint at) { LANEWISE(vint, LANES, table[at[i]]); }

#endif

/* lane_bits: a bit for each lane of a mask. keep_lanes: moves the lanes with a bit to the front. */
#if defined(SIMD_AVX512)

INLINE unsigned lane_bits(vint mask) { return _mm512_movepi32_mask((native)mask); }
INLINE vint keep_lanes(vint v, unsigned bits) {
    return (vint)_mm512_mask_compress_epi32((native)v, (__mmask16)bits, (native)v);
}

#elif defined(SIMD_AVX2)

INLINE unsigned lane_bits(vint mask) { return _mm256_movemask_ps((vfloat)mask); }
INLINE vint keep_lanes(vint v, unsigned bits) {
    static const uint16_t KEPT[16] = {0x0, 0x0,  0x1,  0x10,  0x2,  0x20,  0x21,  0x210,
                                      0x3, 0x30, 0x31, 0x310, 0x32, 0x320, 0x321, 0x3210};
    uint32_t low = KEPT[bits & 15], high = KEPT[bits >> 4] + 0x4444u;
    vint order = splat((int32_t)(low | high << 4 * __builtin_popcount(bits & 15)));
    order >>= (vint){0, 4, 8, 12, 16, 20, 24, 28};
    return (vint)_mm256_permutevar8x32_epi32((native)v, (native)order);
}

#else

INLINE unsigned lane_bits(vint m) { return (m[0] & 1) | (m[1] & 2) | (m[2] & 4) | (m[3] & 8); }
INLINE vint keep_lanes(vint v, unsigned bits) {
    vint kept = v;
    for (int i = 0, to = 0; bits != 15 && i < LANES; to += bits >> i++ & 1)
        kept[to] = v[i];
    return kept;
}

#endif

#ifdef SIMD_NEON
#include "neon.h"
#endif

INLINE vint clamp32(vint a, int32_t low, int32_t high) {
    return min32(max32(a, splat(low)), splat(high));
}
INLINE vfloat clampf(vfloat a, float low, float high) {
    return minf(maxf(a, splatf(low)), splatf(high));
}

#endif
