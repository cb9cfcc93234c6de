/* The Python face of the engine. See _kernel.pyi.
 *
 * Of callers' buffers it accepts only the plain, correct case, and answers None to any other.
 * The Python side then converts them or names what is wrong, so each message exists once.
 */
#include "buffers.h"

#include <errno.h>

#include "engine.h"
#include "rank.h"

/* In bytes times instructions. Less takes microseconds, and regaining the lock can take longer. */
enum { MIN_WORK_TO_UNLOCK = 1 << 19 };
enum { MAX_POSITIONS = 1024 };

typedef struct {
    PyObject_HEAD
    const Kernel *kernel;
    Program *program;
    PyObject *multipliers; /* bytes */
    PyObject *sources;     /* a tuple of the keys to look up */
} Runner;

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

/* The rows of one call, sources first, and the views that keep the sources in place. */
typedef struct {
    uint8_t **rows;
    Py_buffer *views;
    size_t held;
    Py_ssize_t length; /* negative until a buffer or the caller tells it */
} Call;

static bool agrees(Py_ssize_t *length, Py_ssize_t found) {
    if (*length < 0) *length = found;
    return *length == found;
}

static bool view_matrix(Runner *self, PyObject *shards, Call *call) {
    if (!coldspin_is_array(shards) || !coldspin_view_bytes(shards, call->views, 2, false))
        return false;
    call->held = 1;
    for (size_t source = 0; source < self->program->sources; source++) {
        Py_ssize_t position = PyLong_AsSsize_t(PyTuple_GET_ITEM(self->sources, source));
        if (position < 0 || position >= call->views->shape[0]) return false;
        call->rows[source] = row_of(call->views, position);
    }
    return agrees(&call->length, call->views->shape[1]);
}

static bool view_dict(Runner *self, PyObject *shards, Call *call) {
    for (size_t source = 0; source < self->program->sources; source++) {
        PyObject *key = PyTuple_GET_ITEM(self->sources, source);
        PyObject *shard = Py_XNewRef(PyDict_GetItemWithError(shards, key));
        Py_buffer *view = &call->views[source];
        bool viewed = shard && coldspin_view_bytes(shard, view, 1, false);
        Py_XDECREF(shard);
        if (!viewed) return false;
        call->held++;
        if (!agrees(&call->length, view->len)) return false;
        call->rows[source] = view->buf;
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

static bool run_into(Runner *self, Call *call, PyObject *out) {
    const Program *program = self->program;
    Py_buffer view;
    if (!coldspin_is_array(out) || !coldspin_view_bytes(out, &view, 2, true)) return false;
    bool done = (size_t)view.shape[0] == program->targets && agrees(&call->length, view.shape[1]);
    for (size_t target = 0; done && target < program->targets; target++)
        call->rows[program->sources + target] = row_of(&view, (Py_ssize_t)target);
    done = done && !targets_overlap(program, call->rows, (size_t)call->length) &&
           execute(self, call->rows, (size_t)call->length);
    PyBuffer_Release(&view);
    return done;
}

/* Returns the array that was filled, or NULL. */
static PyObject *run_call(Runner *self, Call *call, PyObject *shards, PyObject *out) {
    if (!(PyDict_CheckExact(shards) ? view_dict : view_matrix)(self, shards, call)) return NULL;
    Py_ssize_t targets = (Py_ssize_t)self->program->targets;
    PyObject *result = out == Py_None ? coldspin_new_matrix(targets, call->length) : Py_NewRef(out);
    if (result && !run_into(self, call, result)) Py_CLEAR(result);
    return result;
}

static PyObject *runner_run(PyObject *object, PyObject *const *args, Py_ssize_t count) {
    if (count != 3) return PyErr_Format(PyExc_TypeError, "run takes shards, out and length");
    Runner *self = (Runner *)object;
    Call call = {.length = -1};
    if (args[2] != Py_None && (call.length = PyLong_AsSsize_t(args[2])) < 0) {
        PyErr_Clear();
        Py_RETURN_NONE;
    }
    call.views = PyMem_New(Py_buffer, self->program->sources + 1);
    call.rows = PyMem_New(uint8_t *, self->program->sources + self->program->targets);
    PyObject *result =
        call.views && call.rows ? run_call(self, &call, args[0], args[1]) : PyErr_NoMemory();
    while (call.held) PyBuffer_Release(&call.views[--call.held]);
    PyMem_Free(call.views);
    PyMem_Free(call.rows);
    return result || PyErr_Occurred() ? result : Py_NewRef(Py_None);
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

/* Marks the positions that are given. Returns their common length, or else -1. */
static Py_ssize_t mark_given(PyObject *shards, bool *given, long n) {
    Py_ssize_t cursor = 0, length = -1;
    PyObject *key, *shard;
    while (PyDict_Next(shards, &cursor, &key, &shard)) {
        int overflow;
        long position = PyLong_CheckExact(key) ? PyLong_AsLongAndOverflow(key, &overflow) : -1;
        Py_buffer view;
        if (position < 0 || position >= n || !coldspin_view_bytes(shard, &view, 1, false))
            return -1;
        bool fits = agrees(&length, view.len);
        PyBuffer_Release(&view);
        if (!fits) return -1;
        given[position] = true;
    }
    return length;
}

static PyObject *survey(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count) {
    long n = count == 2 ? PyLong_AsLong(args[1]) : 0;
    if (n < 1 || n > MAX_POSITIONS)
        return PyErr_Format(PyExc_TypeError, "survey takes shards and the length of a code");
    bool given[MAX_POSITIONS] = {false};
    Py_ssize_t length = PyDict_CheckExact(args[0]) ? mark_given(args[0], given, n) : -1;
    if (length < 0) Py_RETURN_NONE;
    PyObject *erased = PyFrozenSet_New(NULL);
    for (long position = 0; erased && position < n; position++) {
        if (given[position]) continue;
        PyObject *member = PyLong_FromLong(position);
        if (!member || PySet_Add(erased, member) < 0) Py_CLEAR(erased);
        Py_XDECREF(member);
    }
    return erased ? Py_BuildValue("Nn", erased, length) : NULL;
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
    {"run", (PyCFunction)(void (*)(void))runner_run, METH_FASTCALL, NULL},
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
    {"survey", (PyCFunction)(void (*)(void))survey, METH_FASTCALL, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "coldspin.codecs._kernel",
    .m_size = -1,
    .m_methods = module_methods,
};

PyMODINIT_FUNC PyInit__kernel(void) {
    PyObject *module = coldspin_import_numpy() ? PyModule_Create(&definition) : NULL;
    if (module && PyModule_AddType(module, &runner_type) < 0) Py_CLEAR(module);
    return module;
}
