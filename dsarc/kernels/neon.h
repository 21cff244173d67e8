/* The operations of simd.h for which 64-bit ARM has instructions. Each #define puts one in the
 * place of the portable one, and the rest stay as they are. Among those are minf and maxf, since
 * ARM's own treat NaN and -0 unlike the other variants. */
#ifndef DSARC_NEON_H
#define DSARC_NEON_H

#include <arm_neon.h>

#define min32(a, b) ((vint)vminq_s32((int32x4_t)(a), (int32x4_t)(b)))
#define max32(a, b) ((vint)vmaxq_s32((int32x4_t)(a), (int32x4_t)(b)))
#define min16(a, b) ((vshort)vminq_s16((int16x8_t)(a), (int16x8_t)(b)))
#define max16(a, b) ((vshort)vmaxq_s16((int16x8_t)(a), (int16x8_t)(b)))
#define abs32(a) ((vint)vabsq_s32((int32x4_t)(a)))
#define rootf(a) ((vfloat)vsqrtq_f32((float32x4_t)(a)))

#define add_product neon_add_product
INLINE vfloat add_product(vfloat sum, vfloat a, vfloat b) {
    return (vfloat)vfmaq_f32((float32x4_t)sum, (float32x4_t)a, (float32x4_t)b);
}

#define dot2 neon_dot2
INLINE vint dot2(vint a, vint b) {
    const int16x8_t x = (int16x8_t)a, y = (int16x8_t)b;
    return (vint)vpaddq_s32(vmull_s16(vget_low_s16(x), vget_low_s16(y)), vmull_high_s16(x, y));
}

/* The bytes of `a` are below 128, so they can be taken as signed, and two products fit 16 bits. */
#define add_dot4 neon_add_dot4
INLINE vint add_dot4(vint sum, vint a, vint b) {
    const int8x16_t x = (int8x16_t)a, y = (int8x16_t)b;
#ifdef SIMD_DOTPROD
    return (vint)vdotq_s32((int32x4_t)sum, x, y);
#else
    const int16x8_t low = vmull_s8(vget_low_s8(x), vget_low_s8(y));
    return (vint)vpadalq_s16((int32x4_t)sum, vpaddq_s16(low, vmull_high_s8(x, y)));
#endif
}

/* Each byte of `at` picks one of the table's. */
INLINE vint pick_bytes(vint table, vint at) {
    return (vint)vqtbl1q_u8((uint8x16_t)table, (uint8x16_t)at);
}

#define pack_activations neon_pack_activations
INLINE vint pack_activations(vint a, vint b, vint c, vint d) {
    const int16x8_t first = vqmovn_high_s32(vqmovn_s32((int32x4_t)a), (int32x4_t)b);
    const int16x8_t second = vqmovn_high_s32(vqmovn_s32((int32x4_t)c), (int32x4_t)d);
    const int8x16_t bytes = vmaxq_s8(vqmovn_high_s16(vqmovn_s16(first), second), vdupq_n_s8(0));
    return pick_bytes((vint)bytes, (vint){0x0c080400, 0x0d090501, 0x0e0a0602, 0x0f0b0703});
}

/* The places of the four bytes of each lane's entry in a table. */
INLINE uint8x16_t entry_bytes(vint at) { return (uint8x16_t)(at * 0x04040404 + 0x03020100); }

#define lookup8 neon_lookup8
INLINE vint lookup8(const int32_t *table, vint at) {
    return (vint)vqtbl2q_u8(vld1q_u8_x2((const uint8_t *)table), entry_bytes(at));
}

#define lane_bits(mask) ((unsigned)vaddvq_s32((int32x4_t)((mask) & (vint){1, 2, 4, 8})))

#define keep_lanes neon_keep_lanes
INLINE vint keep_lanes(vint v, unsigned bits) {
    static const vint KEPT[16] = {{0},    {0},       {1},       {0, 1},      {2},    {0, 2},
                                  {1, 2}, {0, 1, 2}, {3},       {0, 3},      {1, 3}, {0, 1, 3},
                                  {2, 3}, {0, 2, 3}, {1, 2, 3}, {0, 1, 2, 3}};
    return pick_bytes(v, (vint)entry_bytes(KEPT[bits]));
}

#endif
