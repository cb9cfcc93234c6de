/* Cutting bytes into checksummed pages and back, with the processor's CRC-32C. _pages.py says
 * what a page is, and does the same in Python where this module is not to be had. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__)
#include <nmmintrin.h>
#define WITH_CRC __attribute__((target("sse4.2")))
#define CRC_WORD(crc, word) _mm_crc32_u64(crc, word)
#define CRC_BYTE(crc, byte) _mm_crc32_u8(crc, byte)
#define HAS_CRC() __builtin_cpu_supports("sse4.2")
#elif defined(__aarch64__) && defined(__linux__) && !defined(__AARCH64EB__)
#include <arm_acle.h>
#include <sys/auxv.h>
#define WITH_CRC __attribute__((target("+crc")))
#define CRC_WORD(crc, word) __crc32cd(crc, word)
#define CRC_BYTE(crc, byte) __crc32cb(crc, byte)
#define HAS_CRC() (getauxval(AT_HWCAP) & HWCAP_CRC32)
#else
#error "no CRC-32C instruction is known for this processor"
#endif

/* The instruction takes three cycles, so three pages side by side keep it busy. */
enum { PAGE = 4096, RUN = PAGE - 4, LANES = 3 };
/* Below this, taking the interpreter's lock back would cost more than the work. */
enum { UNLOCK_BYTES = 64 << 10 };

static inline uint64_t word_at(const uint8_t *bytes) {
    uint64_t word;
    memcpy(&word, bytes, sizeof word);
    return word;
}

WITH_CRC static uint32_t finish(uint32_t crc, const uint8_t *run, size_t from, size_t length) {
    for (; from + 8 <= length; from += 8) crc = CRC_WORD(crc, word_at(run + from));
    for (; from < length; from++) crc = CRC_BYTE(crc, run[from]);
    return ~crc ? ~crc : 1;
}

/* The checksums of the next runs, `stride` apart, of `left` bytes in all. Returns their number. */
WITH_CRC static size_t next_checksums(const uint8_t *run, size_t stride, size_t left,
                                      uint32_t seed, uint32_t sums[LANES]) {
    if (left < LANES * RUN) {
        sums[0] = finish(~seed, run, 0, left < RUN ? left : RUN);
        return 1;
    }
    uint64_t first = (uint32_t)~seed, second = (uint32_t) ~(seed + 1), third = (uint32_t) ~(seed + 2);
    size_t at = 0;
    for (; at + 8 <= RUN; at += 8) {
        first = CRC_WORD(first, word_at(run + at));
        second = CRC_WORD(second, word_at(run + stride + at));
        third = CRC_WORD(third, word_at(run + 2 * stride + at));
    }
    sums[0] = finish(first, run, at, RUN);
    sums[1] = finish(second, run + stride, at, RUN);
    sums[2] = finish(third, run + 2 * stride, at, RUN);
    return LANES;
}

static void cut(const uint8_t *data, size_t left, uint8_t *page, uint32_t seed) {
    uint32_t sums[LANES];
    while (left) {
        size_t count = next_checksums(data, RUN, left, seed, sums);
        for (size_t lane = 0; lane < count; lane++, seed++, page += PAGE) {
            size_t length = left < RUN ? left : RUN;
            memcpy(page, data, length);
            memcpy(page + length, &sums[lane], 4);
            data += length;
            left -= length;
        }
    }
}

static int join(uint8_t *data, size_t left, uint32_t seed) {
    const uint8_t *page = data;
    uint32_t sums[LANES];
    while (left) {
        size_t count = next_checksums(page, PAGE, left, seed, sums);
        for (size_t lane = 0; lane < count; lane++, seed++, page += PAGE) {
            size_t length = left < RUN ? left : RUN;
            if (memcmp(page + length, &sums[lane], 4)) return 0;
            memmove(data, page, length);
            data += length;
            left -= length;
        }
    }
    return 1;
}

static Py_ssize_t paged(Py_ssize_t length) { return length + (length + RUN - 1) / RUN * 4; }

static PyObject *cut_pages(PyObject *module, PyObject *arguments) {
    Py_buffer data;
    unsigned int seed;
    if (!PyArg_ParseTuple(arguments, "y*I", &data, &seed)) return NULL;
    PyObject *pages = PyBytes_FromStringAndSize(NULL, paged(data.len));
    if (pages) {
        PyThreadState *state = data.len >= UNLOCK_BYTES ? PyEval_SaveThread() : NULL;
        cut(data.buf, data.len, (uint8_t *)PyBytes_AS_STRING(pages), seed);
        if (state) PyEval_RestoreThread(state);
    }
    PyBuffer_Release(&data);
    return pages;
}

static PyObject *join_pages(PyObject *module, PyObject *arguments) {
    Py_buffer pages;
    Py_ssize_t length;
    unsigned int seed;
    if (!PyArg_ParseTuple(arguments, "w*nI", &pages, &length, &seed)) return NULL;
    int is_right = length >= 0 && length <= pages.len && paged(length) == pages.len;
    if (is_right) {
        PyThreadState *state = length >= UNLOCK_BYTES ? PyEval_SaveThread() : NULL;
        is_right = join(pages.buf, length, seed);
        if (state) PyEval_RestoreThread(state);
    }
    PyBuffer_Release(&pages);
    return PyBool_FromLong(is_right);
}

static PyMethodDef methods[] = {
    {"cut_pages", cut_pages, METH_VARARGS, NULL},
    {"join_pages", join_pages, METH_VARARGS, NULL},
    {NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_native", NULL, -1, methods};

PyMODINIT_FUNC PyInit__native(void) {
    if (HAS_CRC()) return PyModule_Create(&definition);
    PyErr_SetString(PyExc_ImportError, "this processor has no CRC-32C instruction");
    return NULL;
}
