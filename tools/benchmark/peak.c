/* Prints a core's peak rate of int8 products, and the rate of the default level's net. */
#include "net.h"
#include <stdio.h>
#include <time.h>

enum { ROUNDS = 20000, TRIES = 25, CHAINS = 10, PITCH = 2 };
static const int WIDTHS[] = {40, 32, 16, 16};

/* The fewest instructions that multiply and add: with VNNI one, and otherwise two. */
static double peak(void) {
    vint sums[CHAINS] = {{0}}, a = splat(0x01020304);
    for (int round = 0; round < 20 * ROUNDS; round++) {
        UNROLL for (int k = 0; k < CHAINS; k++) {
            __asm__ volatile("" : "+v"(a));
#ifdef SIMD_VNNI
            sums[k] = add_dot4(sums[k], a, a);
#else
            sums[k] = (vint)((vshort)sums[k] + (vshort)X86(maddubs_epi16)((native)a, (native)a));
#endif
            __asm__ volatile("" : "+v"(sums[k]));
        }
    }
    return 20.0 * ROUNDS * CHAINS * VECTOR_BYTES;
}

static double run_net(void) {
    static const uint8_t biases[4 * MAX_WIDTH];
    static const int8_t weights[MAX_WIDTH * MAX_WIDTH];
    static vint values[2][MAX_WIDTH * PITCH];
    layer layers[3];
    double products = 0;
    for (int i = 0; i < 3; i++) {
        layers[i] = (layer){.width = WIDTHS[i + 1], .biases = biases, .weights = weights};
        prepare_layer(layers + i, WIDTHS[i]);
        products += WIDTHS[i] * WIDTHS[i + 1];
    }
    for (int round = 0; round < ROUNDS; round++) {
        int quads = WIDTHS[0] / 4;
        __asm__ volatile("" : "+r"(quads) : "r"(values), "r"(layers) : "memory");
        for (int i = 0; i < 2; quads = layers[i++].width / 4)
            run_layer(layers + i, values[i], PITCH, quads, 1, values[!i]);
        run_layer(layers + 2, values[0], PITCH, quads, 0, values[1]);
    }
    return products * ROUNDS * 2 * LANES;
}

static double best_rate(double (*work)(void)) {
    double best = 0;
    for (int i = 0; i < TRIES; i++) {
        const clock_t start = clock();
        const double products = work(), rate = products * CLOCKS_PER_SEC / (clock() - start);
        best = rate > best ? rate : best;
    }
    return best / 1e9;
}

int main(void) {
    const double most = best_rate(peak), net = best_rate(run_net);
    printf("peak %.0f, net %.0f billion products a second: %.0f%%\n", most, net, 100 * net / most);
}
