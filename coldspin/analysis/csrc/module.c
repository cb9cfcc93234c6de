/* The Python face of the searches; _native.pyi documents it. All of them release the GIL. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "search.h"

static bool require(bool condition, const char *message) {
    if (!condition)
        PyErr_SetString(PyExc_ValueError, message);
    return condition;
}

/* An "O&" converter. The tables stay in the caller's bytes, which outlive the call. */
static int to_matrix(PyObject *packed, void *address) {
    Matrix *matrix = address;
    const uint8_t *entries, *tables;
    Py_ssize_t entry_count, table_bytes;
    int rows, order;
    if (!require(PyTuple_Check(packed), "a packed matrix is a tuple") ||
        !PyArg_ParseTuple(packed, "y#iy#i", &entries, &entry_count, &rows, &tables, &table_bytes,
                          &order) ||
        !require(rows >= 1 && rows <= MAX_ROWS && entry_count >= rows && entry_count % rows == 0 &&
                     entry_count / rows <= MAX_COLUMNS,
                 "matrix shape out of range") ||
        !require(table_bytes == 257 * 256 && order >= 2 && order <= 256, "bad field tables"))
        return 0;
    matrix->rows = rows;
    matrix->columns = (int)(entry_count / rows);
    matrix->field = (Field){order, (const uint8_t(*)[256])tables, tables + 256 * 256};
    for (int column = 0; column < matrix->columns; column++) {
        Vector *vector = &matrix->column[column];
        *vector = (Vector){0};
        for (int row = 0; row < rows; row++) {
            uint8_t entry = vector->entry[row] = entries[row * matrix->columns + column];
            if (!require(entry < order, "matrix entry outside the field"))
                return 0;
            vector->support |= (RowSet)(entry != 0) << row;
        }
    }
    return 1;
}

typedef struct {
    Watch watch;
    PyObject *tick;
    PyThreadState *thread;
} Run;

static bool interrupted(Watch *watch) {
    Run *run = (Run *)watch;
    PyEval_RestoreThread(run->thread);
    PyObject *result = PyErr_CheckSignals() ? NULL : PyObject_CallNoArgs(run->tick);
    bool raised = result == NULL;
    Py_XDECREF(result);
    run->thread = PyEval_SaveThread();
    return raised;
}

static Run begin(PyObject *tick) {
    return (Run){{.interrupted = interrupted}, tick, PyEval_SaveThread()};
}

/* False if the search was stopped, in which case an exception is set. */
static bool end(Run *run) {
    PyEval_RestoreThread(run->thread);
    return !run->watch.stopped;
}

static PyObject *to_list(const uint64_t *counts, int length) {
    PyObject *list = PyList_New(length);
    for (int i = 0; list && i < length; i++) {
        PyObject *count = PyLong_FromUnsignedLongLong(counts[i]);
        if (count)
            PyList_SET_ITEM(list, i, count);
        else
            Py_CLEAR(list);
    }
    return list;
}

static PyObject *stopping_sets(PyObject *module, PyObject *args) {
    Matrix matrix;
    int size, max_active, only_dependent;
    unsigned long long stop_after, keep;
    PyObject *tick;
    if (!PyArg_ParseTuple(args, "O&iipKKO", to_matrix, &matrix, &size, &max_active,
                          &only_dependent, &stop_after, &keep, &tick) ||
        !require(size >= 1 && size <= MAX_SET && keep <= 1u << 24, "query out of range"))
        return NULL;
    Query query = {size, max_active, only_dependent, stop_after, keep, PyMem_Malloc(keep * size)};
    if (!query.kept)
        return PyErr_NoMemory();
    Run run = begin(tick);
    unsigned long long found = find_stopping_sets(&matrix, &query, &run.watch);
    PyObject *result = NULL;
    if (end(&run))
        result = Py_BuildValue("Ky#K", found, query.kept,
                               (Py_ssize_t)((found < keep ? found : keep) * size),
                               (unsigned long long)run.watch.steps);
    PyMem_Free(query.kept);
    return result;
}

static PyObject *count_correctable(PyObject *module, PyObject *args) {
    Matrix matrix;
    int peel_only, max_size;
    PyObject *tick;
    if (!PyArg_ParseTuple(args, "O&piO", to_matrix, &matrix, &peel_only, &max_size, &tick) ||
        !require(max_size >= 1 && max_size <= matrix.rows, "size out of range"))
        return NULL;
    uint64_t counts[MAX_SET + 1] = {0};
    bool allocated = true;
    Run run = begin(tick);
    if (peel_only)
        count_peelable(&matrix, max_size, counts, &run.watch);
    else
        allocated = count_independent(&matrix, max_size, counts, &run.watch);
    if (!end(&run))
        return NULL;
    return allocated ? to_list(counts, max_size + 1) : PyErr_NoMemory();
}

static PyObject *first_failures(PyObject *module, PyObject *args) {
    Matrix matrix;
    int peel_only;
    unsigned long long samples, seed;
    PyObject *tick;
    if (!PyArg_ParseTuple(args, "O&pKKO", to_matrix, &matrix, &peel_only, &samples, &seed, &tick))
        return NULL;
    uint64_t counts[MAX_SET + 1] = {0};
    Run run = begin(tick);
    sample_failures(&matrix, peel_only, samples, seed, counts, &run.watch);
    return end(&run) ? to_list(counts, matrix.rows + 2) : NULL;
}

static bool valid_sets(const Matrix *matrix, const Py_buffer *sets, int size) {
    const uint8_t *columns = sets->buf;
    bool valid = size >= 1 && sets->len % size == 0;
    for (Py_ssize_t i = 0; i < sets->len; i++)
        valid &= columns[i] < matrix->columns;
    return require(valid, "column sets out of range");
}

static PyObject *dependent(PyObject *module, PyObject *args) {
    Matrix matrix;
    Py_buffer sets;
    int size;
    if (!PyArg_ParseTuple(args, "O&y*i", to_matrix, &matrix, &sets, &size))
        return NULL;
    PyObject *flags = NULL;
    if (valid_sets(&matrix, &sets, size))
        flags = PyBytes_FromStringAndSize(NULL, sets.len / size);
    if (flags) {
        char *flag = PyBytes_AS_STRING(flags);
        Py_BEGIN_ALLOW_THREADS
        for (Py_ssize_t at = 0; at < sets.len; at += size)
            *flag++ = is_dependent(&matrix, (const uint8_t *)sets.buf + at, size);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&sets);
    return flags;
}

static bool in_range(int index, int length) { return index >= 0 && index < length; }

static PyObject *tally(PyObject *module, PyObject *args) {
    Matrix matrix;
    Tally move;
    Py_buffer sets, weights, cost;
    int size;
    if (!PyArg_ParseTuple(args, "O&y*iy*(iii)w*", to_matrix, &matrix, &sets, &size, &weights,
                          &move.column, &move.row_x, &move.row_y, &cost))
        return NULL;
    int order = matrix.field.order;
    bool valid = valid_sets(&matrix, &sets, size) &&
                 require(weights.len == sets.len / size * 8 && cost.len == order * order * 8,
                         "weights or costs have the wrong length") &&
                 require(in_range(move.column, matrix.columns) &&
                             in_range(move.row_x, matrix.rows) && in_range(move.row_y, matrix.rows),
                         "move out of range");
    if (valid) {
        const int64_t *weight = weights.buf;
        move.cost = cost.buf;
        Py_BEGIN_ALLOW_THREADS
        for (Py_ssize_t at = 0; at < sets.len; at += size)
            tally_set(&matrix, &move, (const uint8_t *)sets.buf + at, size, *weight++);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&sets);
    PyBuffer_Release(&weights);
    PyBuffer_Release(&cost);
    return valid ? Py_NewRef(Py_None) : NULL;
}

static PyMethodDef methods[] = {
    {"stopping_sets", stopping_sets, METH_VARARGS, NULL},
    {"count_correctable", count_correctable, METH_VARARGS, NULL},
    {"first_failures", first_failures, METH_VARARGS, NULL},
    {"dependent", dependent, METH_VARARGS, NULL},
    {"tally", tally, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, .m_name = "coldspin.analysis._native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&definition); }
