#include "rank.h"

#include <string.h>

bool coldspin_extend(Basis *basis, const uint8_t *vector) {
    size_t width = basis->width;
    uint8_t *reduced = memcpy(basis->vectors + basis->rank * width, vector, width);
    for (size_t index = 0; index < basis->rank; index++) {
        const uint8_t *other = basis->vectors + index * width;
        size_t lead = basis->leads[index];
        if (!reduced[lead]) continue;
        /* Scaling each vector by the other's entry clears it with no need for an inverse. */
        const uint8_t *times_other = basis->products[other[lead]];
        const uint8_t *times_own = basis->products[reduced[lead]];
        for (size_t at = 0; at < width; at++)
            reduced[at] = times_other[reduced[at]] ^ times_own[other[at]];
    }
    for (size_t lead = 0; lead < width; lead++) {
        if (reduced[lead]) {
            basis->leads[basis->rank++] = lead;
            return true;
        }
    }
    return false;
}
