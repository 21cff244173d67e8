#include "logistic.h"

uint8_t LOG_FRACTION[256];
uint16_t SQUASH[MAX_LOGIT + 1];
int TAILS[TAIL_STEPS + 1];

#define ONE ((uint64_t)1 << 30)
#define ROOT_OF_TWO 1076653033 /* the 256th, scaled by ONE */

void start_logistic(void) {
    uint64_t powers[256] = {ONE};
    for (int i = 1; i < 256; i++)
        powers[i] = powers[i - 1] * ROOT_OF_TWO >> 30;
    for (int m = 0, i = 0; m < 256; m++) {
        while (i < 255 && powers[i + 1] <= (uint64_t)(513 + 2 * m) << 21)
            i++;
        LOG_FRACTION[m] = (uint8_t)i;
    }
    for (int i = 0; i <= TAIL_STEPS; i++)
        TAILS[i] = (int)(ONE * ONE / ((powers[i % 16 * 16] << i / 16) + ONE));
    for (int x = 1; x <= MAX_LOGIT; x += 2) {
        uint64_t against = (ONE << 16) / ((powers[x & 255] << (x >> 8)) + ONE);
        SQUASH[(MAX_LOGIT - x) >> 1] = (uint16_t)(against ? against : 1);
        SQUASH[(MAX_LOGIT + x) >> 1] = (uint16_t)(65536 - SQUASH[(MAX_LOGIT - x) >> 1]);
    }
}
