/* The layout of a recipe. */
#include "deflate.h"

/* A varint that is missing at the end of the recipe is 0. */
static int read_varint(buffer *rest, uint32_t *number) {
    *number = 0;
    for (int shift = 0; rest->size && shift < 28; shift += 7) {
        const uint8_t byte = *rest->bytes++;
        rest->size--;
        *number |= (uint32_t)(byte & 127) << shift;
        if (byte < 128)
            return OK;
        if (!rest->size)
            return BAD_CORRECTION;
    }
    return rest->size ? BAD_CORRECTION : OK;
}

int read_recipe(buffer bytes, recipe *r) {
    if (bytes.size < PARAMETER_BYTES)
        return BAD_PARAMETERS;
    const uint8_t *p = bytes.bytes;
    r->how = (parameters){p[0] >> 4, p[0] & 15, p[1] >> 4, p[1] & 15, p[2] >> 4, 0};
    r->block_level = p[2] & 15;
    buffer rest = {bytes.bytes + PARAMETER_BYTES, bytes.size - PARAMETER_BYTES};
    uint32_t size;
    if (read_varint(&rest, &r->how.feed) || read_varint(&rest, &size) || size > rest.size)
        return BAD_CORRECTION;
    r->blocks = (buffer){rest.bytes, size};
    r->tokens = (buffer){rest.bytes + size, rest.size - size};
    return OK;
}

static uint8_t *write_varint(uint8_t *to, size_t number) {
    for (; number > 127; number >>= 7)
        *to++ = (uint8_t)(number | 128);
    *to++ = (uint8_t)number;
    return to;
}

int64_t write_recipe(const recipe *r, buffer out) {
    const parameters *p = &r->how;
    const size_t corrections = r->blocks.size + r->tokens.size;
    uint8_t start[PARAMETER_BYTES + 16] = {(uint8_t)(p->encoder << 4 | p->level),
                                           (uint8_t)(p->window_bits << 4 | p->memory_level),
                                           (uint8_t)(p->shortest << 4 | r->block_level)};
    uint8_t *end = start + PARAMETER_BYTES;
    if (p->feed || corrections)
        end = write_varint(end, p->feed);
    if (corrections)
        end = write_varint(end, r->blocks.size);
    const size_t size = end - start;
    if (size + corrections > out.size || (p->feed | r->blocks.size) >> 28)
        return OUTPUT_FULL;
    memcpy(out.bytes, start, size);
    memcpy(out.bytes + size, r->blocks.bytes, r->blocks.size);
    memcpy(out.bytes + size + r->blocks.size, r->tokens.bytes, r->tokens.size);
    return (int64_t)(size + corrections);
}
