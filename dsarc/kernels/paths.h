/* Searches the paths of a names record without making each: see spec/container.md. */
#ifndef DSARC_PATHS_H
#define DSARC_PATHS_H

#include "status.h"
#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef struct {
    const char *text;
    size_t size;
} path_text;

typedef struct {
    const uint64_t *heads, *tails;
    uint64_t head_base, tail_base;
    path_text middles;
    size_t count;
} coded_paths;

/* How many of the rising `bounds` do not sort after the path. */
static inline size_t bounds_passed(const path_text *bounds, size_t count, path_text path) {
    size_t low = 0;
    while (low < count) {
        const size_t middle = (low + count) / 2, size = bounds[middle].size;
        const int order =
            memcmp(bounds[middle].text, path.text, size < path.size ? size : path.size);
        if (order < 0 || (!order && size <= path.size))
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

/* Marks each path that has passed an odd number of bounds. `path` has room for `longest` bytes,
 * and all the paths together may have `most`. */
static inline int mark_paths(coded_paths p, const path_text *bounds, size_t bound_count, char *path,
                             size_t longest, size_t most, uint8_t *marks) {
    size_t size = 0;
    for (size_t i = 0; i < p.count; i++) {
        const uint64_t head = p.heads[i] + p.head_base, tail = p.tails[i] + p.tail_base;
        const char *end = memchr(p.middles.text, 0, p.middles.size);
        if (!end || head > size || tail > size - head)
            return BAD_BUFFER;
        const size_t middle = end - p.middles.text, new_size = head + middle + tail;
        if (new_size > longest || new_size > most)
            return OUTPUT_FULL;
        memmove(path + head + middle, path + size - tail, tail);
        memcpy(path + head, p.middles.text, middle);
        p.middles = (path_text){end + 1, p.middles.size - middle - 1};
        most -= size = new_size;
        marks[i] = bounds_passed(bounds, bound_count, (path_text){path, size}) & 1;
    }
    return p.middles.size ? BAD_BUFFER : OK;
}

#endif
