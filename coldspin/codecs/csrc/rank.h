/* The C twin of `independent` in _linear.py. The policy calls it in its inner loops. */
#ifndef COLDSPIN_RANK_H
#define COLDSPIN_RANK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    const uint8_t (*products)[256]; /* products[a][b] is a * b, for all bytes a and b */
    size_t width, rank;
    uint8_t *vectors; /* room for width * width bytes; the first rank vectors are in use */
    size_t *leads;    /* room for width indices: where each vector's first non-zero entry is */
} Basis;

/* Adds the vector if it lies outside the span, and says so. The rank must be below the width. */
bool coldspin_extend(Basis *basis, const uint8_t *vector);

#endif
