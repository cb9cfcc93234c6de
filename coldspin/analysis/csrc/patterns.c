/* Counts and samples correctable erasure patterns.
 *
 * A subset of a correctable pattern is correctable, so the exact counts walk only those, and a
 * random order of the columns has one point where decoding starts to fail.
 */
#include <stdlib.h>

#include "search.h"

typedef struct {
    const Matrix *matrix;
    int max_size;
    uint64_t *counts;
    Watch *watch;
} Count;

/* `open` holds the columns that can join a pattern of `size`, modulo that pattern's span. Each
 * choice drops one coordinate, so the deep levels, where the time goes, have short vectors. */
static void grow_independent(const Count *count, int size, uint8_t *open, int open_count) {
    const Field *field = &count->matrix->field;
    int length = count->matrix->rows - size;
    count->counts[size + 1] += open_count;
    if (size + 1 == count->max_size)
        return;
    uint8_t *next = open + open_count * length;
    for (int i = 0; i + 1 < open_count && keep_going(count->watch); i++) {
        const uint8_t *chosen = open + i * length;
        int pivot = 0, next_count = 0;
        while (!chosen[pivot])
            pivot++;
        const uint8_t *over_pivot = field->product[field->inverse[chosen[pivot]]];
        for (int j = i + 1; j < open_count; j++) {
            const uint8_t *other = open + j * length;
            const uint8_t *times = field->product[over_pivot[other[pivot]]];
            uint8_t *out = next + next_count * (length - 1), nonzero = 0;
            for (int row = 0; row < pivot; row++)
                nonzero |= out[row] = other[row];
            for (int row = pivot + 1; row < length; row++)
                nonzero |= out[row - 1] = other[row] ^ times[chosen[row]];
            next_count += nonzero != 0;
        }
        grow_independent(count, size + 1, next, next_count);
    }
}

bool count_independent(const Matrix *matrix, int max_size, uint64_t *counts, Watch *watch) {
    uint8_t *open = malloc((size_t)max_size * matrix->columns * matrix->rows);
    if (!open)
        return false;
    int open_count = 0;
    for (int column = 0; column < matrix->columns; column++) {
        for (int row = 0; row < matrix->rows; row++)
            open[open_count * matrix->rows + row] = matrix->column[column].entry[row];
        open_count += matrix->column[column].support != 0;
    }
    counts[0] = 1;
    grow_independent(&(Count){matrix, max_size, counts, watch}, 0, open, open_count);
    free(open);
    return true;
}

/* Whether peeling clears the pattern, given that it clears all but the last column. */
static bool peels(const RowSet *pattern, int size) {
    RowSet left[MAX_SET], newest = pattern[--size];
    const RowSet *others = pattern;
    for (;;) {
        RowSet active = newest, shared = 0;
        for (int i = 0; i < size; i++) {
            shared |= active & others[i];
            active |= others[i];
        }
        if (newest & ~shared)
            return true;
        int stuck = 0;
        for (int i = 0; i < size; i++) {
            RowSet support = left[stuck] = others[i];
            stuck += !(support & ~shared);
        }
        if (stuck == size)
            return false;
        others = left;
        size = stuck;
    }
}

static void grow_peelable(const Count *count, RowSet *pattern, int size, const RowSet *candidates,
                          int candidate_count) {
    RowSet open[MAX_COLUMNS];
    int open_count = 0;
    for (int i = 0; i < candidate_count; i++) {
        pattern[size] = open[open_count] = candidates[i];
        open_count += peels(pattern, size + 1);
    }
    count->counts[size + 1] += open_count;
    if (size + 1 == count->max_size)
        return;
    for (int i = 0; i + 1 < open_count && keep_going(count->watch); i++) {
        pattern[size] = open[i];
        grow_peelable(count, pattern, size + 1, open + i + 1, open_count - i - 1);
    }
}

void count_peelable(const Matrix *matrix, int max_size, uint64_t *counts, Watch *watch) {
    RowSet pattern[MAX_SET], supports[MAX_COLUMNS];
    for (int column = 0; column < matrix->columns; column++)
        supports[column] = matrix->column[column].support;
    counts[0] = 1;
    grow_peelable(&(Count){matrix, max_size, counts, watch}, pattern, 0, supports, matrix->columns);
}

/* SplitMix64, so that a seed gives the same sample on every platform. */
static int random_below(uint64_t *state, int bound) {
    uint64_t bits = *state += 0x9E3779B97F4A7C15u;
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9u;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EBu;
    return (int)((((bits ^ bits >> 31) >> 16) * (uint64_t)bound) >> 48);
}

void sample_failures(const Matrix *matrix, bool peel_only, uint64_t samples, uint64_t seed,
                     uint64_t *counts, Watch *watch) {
    uint8_t order[MAX_COLUMNS];
    RowSet pattern[MAX_SET];
    Basis basis;
    for (int column = 0; column < matrix->columns; column++)
        order[column] = (uint8_t)column;
    for (uint64_t sample = 0; sample < samples; sample++) {
        basis.rank = 0;
        for (int size = 0; size < matrix->columns; size++) {
            if (!keep_going(watch))
                return;
            int pick = size + random_below(&seed, matrix->columns - size);
            uint8_t column = order[pick];
            order[pick] = order[size];
            order[size] = column;
            pattern[size] = matrix->column[column].support;
            if (peel_only ? !peels(pattern, size + 1)
                          : !extend(&matrix->field, &basis, &matrix->column[column])) {
                counts[size + 1]++;
                break;
            }
        }
    }
}
