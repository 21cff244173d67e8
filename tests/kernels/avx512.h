/* Comes before each vector kernel, so that SIMDe stands in for AVX-512 on a CPU with AVX2. */
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

#include <string.h>

/* SIMDe 0.7 misdeclares the first of these, and lacks the others. */

#undef _mm512_madd_epi16
#define _mm512_madd_epi16 simde_mm512_madd_epi16

#ifndef SIMDE_X86_AVX512_GATHER_H
static inline __m512i emulated_gather(__m512i at, const void *base, int scale) {
    __v16si found;
    for (int i = 0; i < 16; i++)
        memcpy(&found[i], (const char *)base + (ptrdiff_t)((__v16si)at)[i] * scale, 4);
    return (__m512i)found;
}
#undef _mm512_i32gather_epi32
#define _mm512_i32gather_epi32 emulated_gather
#endif

#ifndef _mm512_mulhi_epu16
static inline __m512i emulated_mulhi(__m512i a, __m512i b) {
    __v32hu high;
    for (int i = 0; i < 32; i++)
        high[i] = (uint32_t)((__v32hu)a)[i] * ((__v32hu)b)[i] >> 16;
    return (__m512i)high;
}
#define _mm512_mulhi_epu16 emulated_mulhi
#endif
