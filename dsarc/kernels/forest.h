/* The inner loop of Kruskal's algorithm. */
#ifndef DSARC_FOREST_H
#define DSARC_FOREST_H

#include "status.h"
#include <stddef.h>
#include <stdint.h>

static inline uint32_t find_leader(uint32_t *leaders, uint32_t node) {
    while (leaders[node] != node)
        node = leaders[node] = leaders[leaders[node]];
    return node;
}

/* Takes `edges` (pairs of nodes) in order, and marks those that join two trees. Before and after,
 * `leaders` gives the lowest node of each node's tree. */
static inline int join_trees(uint32_t *leaders, size_t nodes, const uint32_t *edges, size_t count,
                             uint8_t *kept) {
    for (size_t node = 0; node < nodes; node++) {
        if (leaders[node] > node)
            return BAD_BUFFER;
    }
    for (size_t i = 0; i < count; i++, edges += 2) {
        if (edges[0] >= nodes || edges[1] >= nodes)
            return BAD_BUFFER;
        uint32_t a = find_leader(leaders, edges[0]), b = find_leader(leaders, edges[1]);
        kept[i] = a != b;
        leaders[a > b ? a : b] = a > b ? b : a;
    }
    for (size_t node = 0; node < nodes; node++)
        leaders[node] = leaders[leaders[node]];
    return OK;
}

#endif
