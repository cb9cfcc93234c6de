/* Prices every way to relabel two entries of one column at once.
 *
 * With labels x and y the column is fixed + x * unit_x + y * unit_y. A set of columns is dependent
 * when that sum vanishes modulo the set's other columns. That is a linear system in (x, y), so one
 * elimination gives all the bad pairs: none, a point or a line. A set that is dependent for every
 * pair cannot guide the choice and adds nothing.
 */
#include "search.h"

static Vector unit(int row) {
    Vector vector = {.support = (RowSet)1 << row};
    vector.entry[row] = 1;
    return vector;
}

static void add_solutions(const Field *field, Vector *fixed, const Vector *along_x,
                          Vector *along_y, int64_t *cost, int64_t weight) {
    int order = field->order;
    if (!along_x->support) {
        if (!along_y->support)
            return;
        uint8_t y = eliminate(field, fixed, along_y);
        for (int x = 0; x < order && !fixed->support; x++)
            cost[x * order + y] += weight;
        return;
    }
    /* From here on x = offset + slope * y. */
    uint8_t offset = eliminate(field, fixed, along_x);
    const uint8_t *times_slope = field->product[eliminate(field, along_y, along_x)];
    if (along_y->support) {
        uint8_t y = eliminate(field, fixed, along_y);
        if (!fixed->support)
            cost[(offset ^ times_slope[y]) * order + y] += weight;
    } else if (!fixed->support) {
        for (int y = 0; y < order; y++)
            cost[(offset ^ times_slope[y]) * order + y] += weight;
    }
}

void tally_set(const Matrix *matrix, const Tally *tally, const uint8_t *set, int size,
               int64_t weight) {
    const Field *field = &matrix->field;
    Basis others;
    others.rank = 0;
    for (int i = 0; i < size; i++)
        if (set[i] != tally->column && !extend(field, &others, &matrix->column[set[i]]))
            return;
    Vector along_x = unit(tally->row_x), along_y = unit(tally->row_y);
    Vector fixed = matrix->column[tally->column];
    fixed.entry[tally->row_x] = fixed.entry[tally->row_y] = 0;
    fixed.support &= ~(along_x.support | along_y.support);
    reduce(field, &fixed, &others);
    reduce(field, &along_x, &others);
    reduce(field, &along_y, &others);
    add_solutions(field, &fixed, &along_x, &along_y, tally->cost, weight);
}
