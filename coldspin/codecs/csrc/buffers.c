#include "buffers.h"

/* How every numpy array starts. numpy 1 and 2 fix this in their binary interface. */
typedef struct {
    PyObject_HEAD
    void *data;
    int dimensions;
    Py_ssize_t *shape, *strides;
    PyObject *base, *dtype;
} Array;

static PyObject *array_type, *empty, *uint8;
static bool is_layout_known;

PyObject *coldspin_new_matrix(Py_ssize_t rows, Py_ssize_t length) {
    PyObject *arguments[] = {Py_BuildValue("nn", rows, length), uint8};
    PyObject *matrix = arguments[0] ? PyObject_Vectorcall(empty, arguments, 2, NULL) : NULL;
    Py_XDECREF(arguments[0]);
    return matrix;
}

/* Should numpy ever move these fields, its arrays are viewed as any other buffer is. */
static bool check_layout(void) {
    PyObject *probe = coldspin_new_matrix(2, 3);
    Py_buffer view;
    bool viewed = probe && PyObject_GetBuffer(probe, &view, PyBUF_SIMPLE) == 0;
    if (viewed) {
        const Array *array = (const Array *)probe;
        is_layout_known = array->data == view.buf && array->dimensions == 2 &&
                          array->dtype == uint8 && array->shape[1] == 3 && array->strides[1] == 1;
        PyBuffer_Release(&view);
    }
    Py_XDECREF(probe);
    return viewed;
}

bool coldspin_import_numpy(void) {
    PyObject *numpy = PyImport_ImportModule("numpy");
    bool found = numpy && (array_type = PyObject_GetAttrString(numpy, "ndarray")) &&
                 (empty = PyObject_GetAttrString(numpy, "empty")) &&
                 (uint8 = PyObject_CallMethod(numpy, "dtype", "s", "uint8"));
    Py_XDECREF(numpy);
    return found && check_layout();
}

bool coldspin_is_array(PyObject *object) {
    return PyObject_TypeCheck(object, (PyTypeObject *)array_type);
}

/* numpy builds a format string for each export, which takes as long as coding a small shard. */
static bool view_plain_array(PyObject *object, Py_buffer *view) {
    const Array *array = (const Array *)object;
    if (!is_layout_known || !Py_IS_TYPE(object, (PyTypeObject *)array_type) ||
        array->dtype != uint8)
        return false;
    *view = (Py_buffer){.obj = Py_NewRef(object), .buf = array->data, .len = 1,
                        .ndim = array->dimensions, .shape = array->shape,
                        .strides = array->strides};
    for (int axis = 0; axis < view->ndim; axis++) view->len *= view->shape[axis];
    return true;
}

bool coldspin_view_bytes(PyObject *object, Py_buffer *view, int dimensions, bool writable) {
    if ((writable || !view_plain_array(object, view)) &&
        PyObject_GetBuffer(object, view, writable ? PyBUF_RECORDS : PyBUF_RECORDS_RO) < 0) {
        PyErr_Clear();
        return false;
    }
    if (view->ndim == dimensions && (!view->format || !strcmp(view->format, "B")) &&
        view->shape && view->strides &&
        (view->strides[dimensions - 1] == 1 || view->shape[dimensions - 1] <= 1 || !view->len))
        return true;
    PyBuffer_Release(view);
    return false;
}
