/* The prefix code that turns a byte into decisions. */
#include <string.h>

#include "bytes.h"

static int is_complete(const uint8_t *depths) {
    uint64_t share = 0;
    for (int byte = 0; byte < 256; byte++) {
        if (depths[byte] > MAX_CODE_DEPTH)
            return 0;
        share += depths[byte] ? 1u << (MAX_CODE_DEPTH - depths[byte]) : 0;
    }
    return share == 1u << MAX_CODE_DEPTH;
}

static void add_leaf(bootstrap *b, int byte, int depth, int *nodes) {
    int node = 0;
    while (--depth) {
        int16_t *child = &b->children[node][b->codes[byte] >> depth & 1];
        node = *child ? *child : (*child = (int16_t)(*nodes)++);
    }
    b->children[node][b->codes[byte] & 1] = (int16_t)~byte;
}

int build_code(const uint8_t *depths, bootstrap *b) {
    if (!is_complete(depths))
        return 0;
    memset(b->codes, 0, sizeof b->codes);
    memset(b->children, 0, sizeof b->children);
    int nodes = 1, count = 0;
    for (uint32_t depth = 1, code = 2; depth <= MAX_CODE_DEPTH; depth++, code *= 2) {
        for (int byte = 0; byte < 256; byte++) {
            if (depths[byte] == depth) {
                b->codes[byte] = code++;
                add_leaf(b, byte, depth, &nodes);
            }
        }
    }
    for (int byte = 0; byte < 256; byte++) {
        b->ranks[byte] = (uint8_t)count;
        count += depths[byte] > 0;
    }
    b->width = count <= 2 ? 1 : count <= 4 ? 2 : count <= 16 ? 4 : 8;
    return 1;
}
