#ifndef DSARC_GALOIS_H
#define DSARC_GALOIS_H

#include <stddef.h>
#include <stdint.h>

enum { GALOIS_MODULUS = 0x11d };

/* out[rows][cell_size] = matrix[rows][columns] * cells[columns][cell_size] */
typedef void galois_multiply_fn(const uint8_t *matrix, size_t rows, size_t columns,
                                const uint8_t *cells, size_t cell_size, uint8_t *out);

#endif
