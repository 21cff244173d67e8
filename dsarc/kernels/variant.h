/* For kernels that are compiled once for each instruction set, with VARIANT naming it. */
#ifndef DSARC_VARIANT_H
#define DSARC_VARIANT_H

#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)
#define IN_VARIANT(name) JOIN(name, VARIANT)
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")

#endif
