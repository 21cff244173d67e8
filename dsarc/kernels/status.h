/* Kernels return a count, or one of these. `module.c` turns each into a message. */
#ifndef DSARC_STATUS_H
#define DSARC_STATUS_H

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The kernels need a little-endian CPU."
#endif

enum status {
    OK = 0,
    BAD_BUFFER = -1,
    BAD_MODEL = -2,
    BAD_IMAGE = -3,
    STREAM_CUT = -4,
    STREAM_UNFINISHED = -5,
    OUTPUT_FULL = -6,
    BAD_BLOCK_TYPE = -7,
    BAD_STORED_LENGTH = -8,
    BAD_CODE_LENGTHS = -9,
    BAD_SYMBOL = -10,
    BAD_DISTANCE = -11,
    BAD_PARAMETERS = -12,
    BAD_CORRECTION = -13,
    BAD_FILTER = -14,
    BAD_FORM = -15,
};

#endif
