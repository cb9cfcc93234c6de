/* Lists the stopping sets of one size, each once.
 *
 * A row that the set meets once must be met again, so the search branches only over that row's
 * columns. A column whose branch is finished is barred from the branches after it.
 */
#include <string.h>

#include "search.h"

typedef struct {
    const Matrix *matrix;
    const Query *query;
    Watch *watch;
    uint64_t found;
    int max_column_weight;
    RowSet support[MAX_COLUMNS];
    /* The columns of each row. One more list, at index `rows`, holds every column. */
    int degree[MAX_ROWS + 1];
    uint8_t neighbours[MAX_ROWS + 1][MAX_COLUMNS];
    bool barred[MAX_COLUMNS];
    uint8_t set[MAX_SET];
    Basis prefix; /* spans the first columns of `set`; neighbouring sets share most of it */
} Walk;

static void place(Walk *walk, int index, int column) {
    walk->set[index] = (uint8_t)column;
    if (walk->prefix.rank > index)
        walk->prefix.rank = index;
}

static bool set_is_dependent(Walk *walk) {
    const Matrix *matrix = walk->matrix;
    while (walk->prefix.rank < walk->query->size)
        if (!extend(&matrix->field, &walk->prefix, &matrix->column[walk->set[walk->prefix.rank]]))
            return true;
    return false;
}

static bool finished(const Walk *walk) {
    return walk->watch->stopped || walk->found >= walk->query->stop_after;
}

static void record(Walk *walk) {
    const Query *query = walk->query;
    if (!keep_going(walk->watch) || finished(walk))
        return;
    if (query->only_dependent && !set_is_dependent(walk))
        return;
    if (walk->found < query->keep)
        memcpy(query->kept + walk->found * query->size, walk->set, query->size);
    walk->found++;
}

/* The last column must meet every row met once, and no new row. */
static void close_set(Walk *walk, int list, RowSet once, RowSet active) {
    for (int i = 0; i < walk->degree[list]; i++) {
        int column = walk->neighbours[list][i];
        RowSet support = walk->support[column];
        if (((once & ~support) | (support & ~active)) == 0 && !walk->barred[column]) {
            place(walk, walk->query->size - 1, column);
            record(walk);
        }
    }
}

static void grow(Walk *walk, int size, RowSet once, RowSet active) {
    int list = once ? first_row(once) : walk->matrix->rows;
    int room = walk->query->size - size - 1;
    if (!keep_going(walk->watch))
        return;
    if (room == 0) {
        close_set(walk, list, once, active);
        return;
    }
    uint8_t tried[MAX_COLUMNS];
    int tried_count = 0;
    for (int i = 0; i < walk->degree[list] && !finished(walk); i++) {
        int column = walk->neighbours[list][i];
        if (walk->barred[column])
            continue;
        walk->barred[column] = true;
        tried[tried_count++] = (uint8_t)column;
        RowSet support = walk->support[column];
        RowSet next_once = (once & ~support) | (support & ~active);
        if (count_rows(active | support) > walk->query->max_active ||
            count_rows(next_once) > room * walk->max_column_weight)
            continue;
        place(walk, size, column);
        grow(walk, size + 1, next_once, active | support);
    }
    while (tried_count)
        walk->barred[tried[--tried_count]] = false;
}

uint64_t find_stopping_sets(const Matrix *matrix, const Query *query, Watch *watch) {
    Walk walk = {.matrix = matrix, .query = query, .watch = watch};
    for (int column = 0; column < matrix->columns; column++) {
        RowSet support = walk.support[column] = matrix->column[column].support;
        if (count_rows(support) > walk.max_column_weight)
            walk.max_column_weight = count_rows(support);
        for (int row = 0; row <= matrix->rows; row++)
            if (row == matrix->rows || support >> row & 1)
                walk.neighbours[row][walk.degree[row]++] = (uint8_t)column;
    }
    grow(&walk, 0, 0, 0);
    return walk.found;
}
