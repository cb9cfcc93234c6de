/* The Python face of the engine. See _kernel.pyi.
 *
 * Of callers' buffers it accepts only the plain, correct case, and answers None or False to any
 * other. The Python side then converts them or names what is wrong, so each message exists once.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <errno.h>

#include "engine.h"
#include "rank.h"

/* In bytes times instructions. Less takes microseconds, and regaining the lock can take longer. */
enum { MIN_WORK_TO_UNLOCK = 1 << 19 };

typedef struct {
    PyObject_HEAD
    const Kernel *kernel;
    Program *program;
    PyObject *multipliers; /* bytes */
    PyObject *sources;     /* a tuple of the keys to look up */
} Runner;

/* Views a buffer of unsigned bytes whose last axis is contiguous. Sets no exception. */
static bool view_bytes(PyObject *object, Py_buffer *view, int dimensions, int flags) {
    if (PyObject_GetBuffer(object, view, PyBUF_RECORDS_RO | flags) < 0) {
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

static uint8_t *row_of(const Py_buffer *matrix, Py_ssize_t row) {
    return (uint8_t *)matrix->buf + row * matrix->strides[0];
}

static bool targets_overlap(const Program *program, uint8_t *const *rows, size_t length) {
    for (size_t target = program->sources; target < program->sources + program->targets; target++)
        for (size_t other = 0; other < target; other++) {
            uintptr_t a = (uintptr_t)rows[target], b = (uintptr_t)rows[other];
            if ((a < b ? b - a : a - b) < length) return true;
        }
    return false;
}

/* Fills in the rows of the sources, and counts in `held` the views that must be released. */
static bool view_sources(Runner *self, PyObject *shards, Py_ssize_t length, uint8_t **rows,
                         Py_buffer *views, size_t *held) {
    bool is_matrix = !PyDict_CheckExact(shards);
    if (is_matrix) {
        if (!view_bytes(shards, views, 2, 0)) return false;
        *held = 1;
        if (views->shape[1] != length) return false;
    }
    for (size_t source = 0; source < self->program->sources; source++) {
        PyObject *key = PyTuple_GET_ITEM(self->sources, source);
        if (is_matrix) {
            Py_ssize_t position = PyLong_AsSsize_t(key);
            if (position < 0 || position >= views->shape[0]) return false;
            rows[source] = row_of(views, position);
        } else {
            PyObject *shard = Py_XNewRef(PyDict_GetItemWithError(shards, key));
            bool viewed = shard && view_bytes(shard, &views[source], 1, 0);
            Py_XDECREF(shard);
            if (!viewed) return false;
            ++*held;
            if (views[source].len != length) return false;
            rows[source] = views[source].buf;
        }
    }
    return true;
}

static bool execute(Runner *self, uint8_t *const *rows, size_t length) {
    const Multiplier *multipliers = (const Multiplier *)PyBytes_AS_STRING(self->multipliers);
    bool is_long = length * self->program->length >= MIN_WORK_TO_UNLOCK;
    PyThreadState *state = is_long ? PyEval_SaveThread() : NULL;
    bool done = coldspin_run(self->kernel, self->program, multipliers, rows, length);
    if (state) PyEval_RestoreThread(state);
    if (!done) PyErr_NoMemory();
    return done;
}

static bool run_into(Runner *self, PyObject *shards, const Py_buffer *out) {
    const Program *program = self->program;
    if ((size_t)out->shape[0] != program->targets) return false;
    Py_buffer *views = PyMem_New(Py_buffer, program->sources + 1);
    uint8_t **rows = PyMem_New(uint8_t *, program->sources + program->targets);
    size_t held = 0, length = (size_t)out->shape[1];
    bool done = false;
    if (!views || !rows) {
        PyErr_NoMemory();
    } else if (view_sources(self, shards, out->shape[1], rows, views, &held)) {
        for (Py_ssize_t target = 0; target < out->shape[0]; target++)
            rows[program->sources + (size_t)target] = row_of(out, target);
        done = !targets_overlap(program, rows, length) && execute(self, rows, length);
    }
    while (held) PyBuffer_Release(&views[--held]);
    PyMem_Free(views);
    PyMem_Free(rows);
    return done;
}

static PyObject *runner_run(PyObject *self, PyObject *args) {
    PyObject *shards, *out;
    Py_buffer view;
    if (!PyArg_UnpackTuple(args, "run", 2, 2, &shards, &out)) return NULL;
    if (!view_bytes(out, &view, 2, PyBUF_WRITABLE)) Py_RETURN_FALSE;
    bool done = run_into((Runner *)self, shards, &view);
    PyBuffer_Release(&view);
    return PyErr_Occurred() ? NULL : PyBool_FromLong(done);
}

static const Kernel *find_kernel(const char *name) {
    for (const Kernel *const *kernel = coldspin_kernels; *kernel; kernel++)
        if (!strcmp((*kernel)->name, name) && (*kernel)->supported()) return *kernel;
    return NULL;
}

static PyObject *runner_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    const char *name;
    PyObject *multipliers, *sources;
    Py_buffer words;
    if (!PyArg_ParseTuple(args, "sSO!y*", &name, &multipliers, &PyTuple_Type, &sources, &words))
        return NULL;
    Program *program = coldspin_compile(words.buf, (size_t)words.len / sizeof(uint16_t));
    bool out_of_memory = !program && errno == ENOMEM;
    PyBuffer_Release(&words);
    if (out_of_memory) return PyErr_NoMemory();
    const Kernel *kernel = find_kernel(name);
    Runner *self = NULL;
    if (!kernel || !program || (size_t)PyTuple_GET_SIZE(sources) != program->sources ||
        (size_t)PyBytes_GET_SIZE(multipliers) != 256 * sizeof(Multiplier))
        PyErr_SetString(PyExc_ValueError, "the kernel, its tables or its program is invalid");
    else
        self = (Runner *)type->tp_alloc(type, 0);
    if (!self) {
        free(program);
        return NULL;
    }
    self->kernel = kernel;
    self->program = program;
    self->multipliers = Py_NewRef(multipliers);
    self->sources = Py_NewRef(sources);
    return (PyObject *)self;
}

static void runner_dealloc(PyObject *object) {
    Runner *self = (Runner *)object;
    free(self->program);
    Py_DECREF(self->multipliers);
    Py_DECREF(self->sources);
    Py_TYPE(object)->tp_free(object);
}

static PyObject *common_length(PyObject *Py_UNUSED(module), PyObject *shards) {
    if (!PyDict_CheckExact(shards)) Py_RETURN_NONE;
    Py_ssize_t cursor = 0, length = -1;
    PyObject *key, *shard;
    while (PyDict_Next(shards, &cursor, &key, &shard)) {
        Py_buffer view;
        if (!PyLong_CheckExact(key) || !view_bytes(shard, &view, 1, 0)) Py_RETURN_NONE;
        bool differs = length >= 0 && view.len != length;
        length = view.len;
        PyBuffer_Release(&view);
        if (differs) Py_RETURN_NONE;
    }
    return length < 0 ? Py_NewRef(Py_None) : PyLong_FromSsize_t(length);
}

/* Appends to `chosen` each index whose vector extends the basis. */
static bool choose(Basis *basis, PyObject *vectors, PyObject *order, PyObject *chosen) {
    for (Py_ssize_t at = 0; at < PyList_GET_SIZE(order) && basis->rank < basis->width; at++) {
        PyObject *index = PyList_GET_ITEM(order, at);
        PyObject *vector = PyTuple_GetItem(vectors, PyLong_AsSsize_t(index));
        if (!vector) return false;
        if (!PyBytes_Check(vector) || (size_t)PyBytes_GET_SIZE(vector) != basis->width) {
            PyErr_SetString(PyExc_ValueError, "the vectors must be bytes of one length");
            return false;
        }
        bool extends = coldspin_extend(basis, (const uint8_t *)PyBytes_AS_STRING(vector));
        if (extends && PyList_Append(chosen, index) < 0) return false;
    }
    return true;
}

static PyObject *independent(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *products, *vectors, *order;
    if (!PyArg_ParseTuple(args, "SO!O!", &products, &PyTuple_Type, &vectors, &PyList_Type, &order))
        return NULL;
    Py_ssize_t width = PyTuple_GET_SIZE(vectors) ? PyBytes_Size(PyTuple_GET_ITEM(vectors, 0)) : 0;
    if (PyBytes_GET_SIZE(products) != 256 * 256 || width < 1)
        return PyErr_Format(PyExc_ValueError, "the table or the vectors are invalid");
    Basis basis = {
        .products = (const uint8_t (*)[256])PyBytes_AS_STRING(products),
        .width = (size_t)width,
        .vectors = PyMem_Calloc((size_t)width, (size_t)width),
        .leads = PyMem_Calloc((size_t)width, sizeof(size_t)),
    };
    PyObject *chosen = basis.vectors && basis.leads ? PyList_New(0) : PyErr_NoMemory();
    if (chosen && !choose(&basis, vectors, order, chosen)) Py_CLEAR(chosen);
    PyMem_Free(basis.vectors);
    PyMem_Free(basis.leads);
    return chosen;
}

static PyObject *kernels(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args)) {
    PyObject *names = PyList_New(0);
    for (const Kernel *const *kernel = coldspin_kernels; names && *kernel; kernel++) {
        if (!(*kernel)->supported()) continue;
        PyObject *name = PyUnicode_FromString((*kernel)->name);
        if (!name || PyList_Append(names, name) < 0) Py_CLEAR(names);
        Py_XDECREF(name);
    }
    return names;
}

static PyMethodDef runner_methods[] = {
    {"run", runner_run, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyTypeObject runner_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "coldspin.codecs._kernel.Runner",
    .tp_basicsize = sizeof(Runner),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = runner_new,
    .tp_dealloc = runner_dealloc,
    .tp_methods = runner_methods,
};

static PyMethodDef module_methods[] = {
    {"kernels", kernels, METH_NOARGS, NULL},
    {"independent", independent, METH_VARARGS, NULL},
    {"common_length", common_length, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "coldspin.codecs._kernel",
    .m_size = -1,
    .m_methods = module_methods,
};

PyMODINIT_FUNC PyInit__kernel(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddType(module, &runner_type) < 0) Py_CLEAR(module);
    return module;
}
