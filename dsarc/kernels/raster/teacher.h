/* A raster model's opinion of one pixel at a time, for a codec that goes row by row. */
#ifndef DSARC_TEACHER_H
#define DSARC_TEACHER_H

#include <stddef.h>

#include "../variant.h"

typedef struct teacher teacher;
struct teaching;

size_t IN_VARIANT(teacher_size)(void);

/* `t` is zeroed, and lies on a line of the cache. */
void IN_VARIANT(start_teacher)(teacher *t, const struct teaching *from);

/* Goes to a plane of the image with that place in the order of coding. */
void IN_VARIANT(lead_teacher)(teacher *t, size_t number, int plane);

/* Every pixel is shown, once it is known. */
void IN_VARIANT(show_teacher)(teacher *t, int x, int y, int value);
void IN_VARIANT(ask_teacher)(teacher *t, int x, int y);

/* Of the pixel last asked about: the mass of the values below an edge in 0..256. */
int IN_VARIANT(taught_mass)(const teacher *t, int edge);

#endif
