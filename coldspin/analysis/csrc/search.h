/* The inner loops of coldspin.analysis. Only module.c knows about Python. */
#ifndef COLDSPIN_SEARCH_H
#define COLDSPIN_SEARCH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { MAX_ROWS = 64, MAX_COLUMNS = 256, MAX_SET = MAX_ROWS + 1 };

typedef uint64_t RowSet;

typedef struct {
    RowSet support; /* exactly the rows whose entry is nonzero */
    uint8_t entry[MAX_ROWS];
} Vector;

/* Tables of a field of `order` elements, padded with zeros to 256. */
typedef struct {
    int order;
    const uint8_t (*product)[256];
    const uint8_t *inverse;
} Field;

typedef struct {
    int rows, columns;
    Field field;
    Vector column[MAX_COLUMNS];
} Matrix;

/* Independent vectors in echelon form: each is zero at the first row of those before it. */
typedef struct {
    int rank;
    Vector vector[MAX_ROWS + 1];
} Basis;

/* Counts a search's steps and now and then asks `interrupted` whether to give up. */
typedef struct Watch {
    uint64_t steps;
    bool stopped;
    bool (*interrupted)(struct Watch *);
} Watch;

static inline bool keep_going(Watch *watch) {
    if ((++watch->steps & 0xFFFF) == 0 && !watch->stopped)
        watch->stopped = watch->interrupted(watch);
    return !watch->stopped;
}

static inline int first_row(RowSet rows) { return __builtin_ctzll(rows); }

/* Spelled out because the builtin is a library call unless the target is known to have it. */
static inline int count_rows(RowSet rows) {
    rows -= (rows >> 1) & 0x5555555555555555u;
    rows = (rows & 0x3333333333333333u) + ((rows >> 2) & 0x3333333333333333u);
    return (int)((((rows + (rows >> 4)) & 0x0F0F0F0F0F0F0F0Fu) * 0x0101010101010101u) >> 56);
}

static inline uint8_t divide(const Field *field, uint8_t top, uint8_t bottom) {
    return field->product[field->inverse[bottom]][top];
}

/* Clears the first row of the nonzero `pivot` from `target`; returns the multiple it added. */
static inline uint8_t eliminate(const Field *field, Vector *target, const Vector *pivot) {
    int first = first_row(pivot->support);
    RowSet support = target->support;
    if (!(support >> first & 1))
        return 0;
    uint8_t factor = divide(field, target->entry[first], pivot->entry[first]);
    const uint8_t *times = field->product[factor];
    support &= ~pivot->support;
    for (RowSet left = pivot->support; left; left &= left - 1) {
        int row = first_row(left);
        target->entry[row] ^= times[pivot->entry[row]];
        support |= (RowSet)(target->entry[row] != 0) << row;
    }
    target->support = support;
    return factor;
}

static inline void reduce(const Field *field, Vector *target, const Basis *basis) {
    for (int i = 0; i < basis->rank; i++)
        eliminate(field, target, &basis->vector[i]);
}

/* Adds a vector to the basis; false if it was in the span already. */
static inline bool extend(const Field *field, Basis *basis, const Vector *vector) {
    Vector *next = &basis->vector[basis->rank];
    *next = *vector;
    reduce(field, next, basis);
    basis->rank += next->support != 0;
    return next->support != 0;
}

static inline bool is_dependent(const Matrix *matrix, const uint8_t *set, int size) {
    Basis basis;
    basis.rank = 0;
    for (int i = 0; i < size; i++)
        if (!extend(&matrix->field, &basis, &matrix->column[set[i]]))
            return true;
    return false;
}

/* stopping.c */
typedef struct {
    int size, max_active;
    bool only_dependent;
    uint64_t stop_after, keep;
    uint8_t *kept; /* room for `keep` sets */
} Query;

uint64_t find_stopping_sets(const Matrix *, const Query *, Watch *);

/* patterns.c: `counts` has an entry for each size from 0 to `max_size`, or to rows + 1. */
bool count_independent(const Matrix *, int max_size, uint64_t *counts, Watch *);
void count_peelable(const Matrix *, int max_size, uint64_t *counts, Watch *);
void sample_failures(const Matrix *, bool peel_only, uint64_t samples, uint64_t seed,
                     uint64_t *counts, Watch *);

/* labels.c */
typedef struct {
    int column, row_x, row_y;
    int64_t *cost; /* order x order */
} Tally;

void tally_set(const Matrix *, const Tally *, const uint8_t *set, int size, int64_t weight);

#endif
