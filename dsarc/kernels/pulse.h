/* How a slow kernel tells of its progress, and hears that it should stop. */
#ifndef DSARC_PULSE_H
#define DSARC_PULSE_H

#include <stddef.h>

enum { PULSE_UNITS = 1 << 15 };

typedef struct pulse {
    void (*report)(struct pulse *); /* takes in `unreported`, and may set `has_failed` */
    size_t unreported;
    int has_failed;
} pulse;

/* Counts units of work. Returns whether to go on. */
static inline int beat(pulse *p, size_t units) {
    if ((p->unreported += units) >= PULSE_UNITS && !p->has_failed)
        p->report(p), p->unreported = 0;
    return !p->has_failed;
}

#endif
