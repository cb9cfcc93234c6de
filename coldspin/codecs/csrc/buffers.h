/* Python buffers and numpy arrays of bytes, without numpy's headers. */
#ifndef COLDSPIN_BUFFERS_H
#define COLDSPIN_BUFFERS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdbool.h>

/* Call once, before the others. Returns false with an exception set. */
bool coldspin_import_numpy(void);

/* Views a buffer of unsigned bytes whose last axis is contiguous. Sets no exception.
 * The shape and the strides are valid only until Python code runs again. */
bool coldspin_view_bytes(PyObject *object, Py_buffer *view, int dimensions, bool writable);

bool coldspin_is_array(PyObject *object);

/* numpy.empty((rows, length), numpy.uint8) */
PyObject *coldspin_new_matrix(Py_ssize_t rows, Py_ssize_t length);

#endif
