/* The quick codec's frequency tables, and its rANS encoder. */
#include "quick.h"
#include <string.h>

/* The sizes of a class add up to the whole, or to 0. `residuals` starts as zeros. */
int quick_shares(const uint16_t *sizes, int planes, share *shares, uint8_t *residuals) {
    for (int class_ = 0; class_ < planes * QUICK_CLASSES; class_++) {
        int start = 0;
        for (int residual = 0; residual < 256; residual++, start += *sizes++) {
            if (start + *sizes > 1 << QUICK_BITS)
                return BAD_MODEL;
            *shares++ = (share){(uint16_t)start, *sizes};
            if (residuals)
                memset(residuals + (class_ << QUICK_BITS) + start, residual, *sizes);
        }
        if (start && start != 1 << QUICK_BITS)
            return BAD_MODEL;
    }
    return OK;
}

uint8_t *quick_encode(const uint16_t *symbols, size_t count, const share *shares, uint8_t *end) {
    uint32_t states[STRIPS];
    for (int i = 0; i < STRIPS; i++)
        states[i] = 1 << 16;
    while (count--) {
        const share own = shares[symbols[count] % (QUICK_PLANES * QUICK_SYMBOLS)];
        if (!own.size)
            return NULL;
        uint32_t x = states[count % STRIPS];
        const int spills = x >> (32 - QUICK_BITS) >= own.size;
        memcpy(end - 2, &x, 2);
        end -= 2 * spills;
        x >>= 16 * spills;
        states[count % STRIPS] = (x / own.size << QUICK_BITS) + x % own.size + own.start;
    }
    return memcpy(end - sizeof states, states, sizeof states);
}
