/* One layer of an int8 net, for two vectors of lanes at once.
 *
 * Activations are in 0..127, four to a lane. Successive vectors of one group of lanes lie `pitch`
 * apart, and the second group follows the first. */
#ifndef DSARC_NET_H
#define DSARC_NET_H

#include "raster/raster.h"
#include "simd.h"

/* The four neurons from `first` on. */
INLINE void four_sums(const layer *l, int first, const vint *in, int pitch, int quads,
                      vint sums[2][4]) {
    const ptrdiff_t row = 4 * (ptrdiff_t)quads;
    const int8_t *weights = l->weights + first * row;
#if defined(X86) && !defined(SIMD_VNNI)
    if (l->narrow[first / 4]) { /* half the multiplications, since it is widened only once */
        vshort parts[2][4];
        UNROLL for (int n = 0; n < 4; n++) parts[0][n] = parts[1][n] =
            (vshort)splat(l->starts[first + n]);
        for (const int8_t *w = weights; w < weights + row; w += 4, in += pitch) {
            UNROLL for (int n = 0; n < 4; n++) {
                const native weight = (native)splat(load_quad(w + n * row));
                parts[0][n] += (vshort)X86(maddubs_epi16)((native)in[0], weight);
                parts[1][n] += (vshort)X86(maddubs_epi16)((native)in[1], weight);
            }
        }
        UNROLL for (int n = 0; n < 4; n++) {
            sums[0][n] = dot2((vint)parts[0][n], splat(0x10001)) + l->rests[first + n];
            sums[1][n] = dot2((vint)parts[1][n], splat(0x10001)) + l->rests[first + n];
        }
        return;
    }
#endif
    UNROLL for (int n = 0; n < 4; n++) sums[0][n] = sums[1][n] =
        splat(load_quad(l->biases + 4 * (first + n)));
    for (const int8_t *w = weights; w < weights + row; w += 4, in += pitch) {
        UNROLL for (int n = 0; n < 4; n++) {
            const vint weight = splat(load_quad(w + n * row));
            sums[0][n] = add_dot4(sums[0][n], in[0], weight);
            sums[1][n] = add_dot4(sums[1][n], in[1], weight);
        }
    }
}

/* A hidden layer writes a vector for each four neurons, the last layer one for each neuron. */
INLINE void run_layer(const layer *l, const vint *in, int pitch, int quads, int hidden, vint *out) {
    const vint shift = splat(l->shift);
    for (int n = 0, width = l->width; n < width; n += 4) {
        vint sums[2][4];
        four_sums(l, n, in, pitch, quads, sums);
        UNROLL for (int v = 0; v < 2; v++) {
            UNROLL for (int i = 0; i < 4; i++) sums[v][i] >>= shift;
            if (hidden)
                out[n / 4 * pitch + v] =
                    pack_activations(sums[v][0], sums[v][1], sums[v][2], sums[v][3]);
            else
                UNROLL for (int i = 0; i < 4; i++) out[(n + i) * pitch + v] = sums[v][i];
        }
    }
}

#endif
