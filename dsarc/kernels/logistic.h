/* Logarithms and the logistic function in integers. Logits are in base 2, scaled by 256. */
#ifndef DSARC_LOGISTIC_H
#define DSARC_LOGISTIC_H

#include <stdint.h>

enum { MAX_LOGIT = 4095, TAIL_STEPS = 24 * 16 };

extern uint8_t LOG_FRACTION[256];

extern uint16_t SQUASH[MAX_LOGIT + 1]; /* the chance, in 16 bits, of the logit 2 i - 4095 */

extern int TAILS[TAIL_STEPS + 1]; /* the chance, in 30 bits, of a logit of -i / 16 */

void start_logistic(void);

/* 256 log2(x), for x > 0. */
static inline int log_of(uint64_t x) {
    int zeros = __builtin_clzll(x);
    return (63 - zeros) * 256 + LOG_FRACTION[x << zeros >> 55 & 255];
}

static inline int clamp_logit(int x) {
    return x > MAX_LOGIT ? MAX_LOGIT : x < -MAX_LOGIT ? -MAX_LOGIT : x;
}

static inline int squash(int logit) { return SQUASH[(clamp_logit(logit) + MAX_LOGIT) >> 1]; }

#endif
