/* One layer of an int8 net, for two vectors of lanes at once.
 *
 * Activations are in 0..127, four to a lane. Successive vectors of one group of lanes lie `pitch`
 * apart, and the second group follows the first. */
#ifndef DSARC_NET_H
#define DSARC_NET_H

#include "simd.h"

/* Four neurons. `weights` is [4][4 * quads], `biases` int32[4]. */
INLINE void four_sums(const vint *in, int pitch, int quads, const int8_t *weights,
                      const uint8_t *biases, int shift, vint sums[2][4]) {
    UNROLL for (int n = 0; n < 4; n++) sums[0][n] = sums[1][n] = splat(load_quad(biases + 4 * n));
    const ptrdiff_t row = 4 * (ptrdiff_t)quads;
    for (const int8_t *w = weights; w < weights + row; w += 4, in += pitch) {
        UNROLL for (int n = 0; n < 4; n++) {
            vint weight = splat(load_quad(w + n * row));
            sums[0][n] = add_dot4(sums[0][n], in[0], weight);
            sums[1][n] = add_dot4(sums[1][n], in[1], weight);
        }
    }
    UNROLL for (int n = 0; n < 4; n++) {
        sums[0][n] >>= shift;
        sums[1][n] >>= shift;
    }
}

/* A hidden layer writes a vector for each four neurons, the last layer one for each neuron. */
INLINE void run_layer(const vint *in, int pitch, int quads, const int8_t *weights,
                      const uint8_t *biases, int width, int shift, int hidden, vint *out) {
    for (int n = 0; n < width; n += 4) {
        vint sums[2][4];
        four_sums(in, pitch, quads, weights + 4 * quads * n, biases + 4 * n, shift, sums);
        UNROLL for (int v = 0; v < 2; v++) {
            if (hidden)
                out[n / 4 * pitch + v] =
                    pack_activations(sums[v][0], sums[v][1], sums[v][2], sums[v][3]);
            else
                UNROLL for (int i = 0; i < 4; i++) out[(n + i) * pitch + v] = sums[v][i];
        }
    }
}

#endif
