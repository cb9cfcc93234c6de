/* Runs the engine without Python, so that it can be sanitized or cross-compiled.
 *
 * Standard input holds cases, each of: a word count and a row length (uint32), the multipliers,
 * the program's words, the source rows and the expected target rows. Every kernel that the
 * processor has must reproduce prefixes of the targets at many lengths and alignments.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "engine.h"

enum { GUARD = 0xa5 };

static void fail(const char *what, const char *kernel, size_t length) {
    fprintf(stderr, "%s: kernel %s, length %zu\n", what, kernel, length);
    exit(1);
}

static void *take(size_t bytes) {
    void *memory = malloc(bytes);
    if (!memory || fread(memory, 1, bytes, stdin) != bytes) fail("short input", "none", bytes);
    return memory;
}

/* Each row ends where its allocation does, and guard bytes fill the space before it. */
static void check(const Kernel *kernel, const Program *program, const Multiplier *multipliers,
                  const uint8_t *expected, size_t full_length, size_t length, size_t shift) {
    size_t count = program->sources + program->targets;
    uint8_t *rows[count];
    void *blocks[count];
    for (size_t row = 0; row < count; row++) {
        size_t offset = shift * (row + 1) % CACHE_LINE_BYTES;
        if (posix_memalign(&blocks[row], CACHE_LINE_BYTES, offset + length)) abort();
        rows[row] = (uint8_t *)memset(blocks[row], GUARD, offset + length) + offset;
        if (row < program->sources) memcpy(rows[row], expected + row * full_length, length);
    }
    if (!coldspin_run(kernel, program, multipliers, rows, length)) abort();
    for (size_t row = 0; row < count; row++) {
        if (memcmp(rows[row], expected + row * full_length, length))
            fail("wrong bytes", kernel->name, length);
        for (const uint8_t *byte = blocks[row]; byte < rows[row]; byte++)
            if (*byte != GUARD) fail("wrote before a row", kernel->name, length);
        free(blocks[row]);
    }
}

/* A program that is cut short must be refused, or be a whole program, without a stray read. */
static void check_truncations(const uint16_t *words, size_t count) {
    for (size_t kept = 1; kept < count; kept += 1 + count / 64) {
        uint16_t *cut = memcpy(malloc(kept * sizeof *cut), words, kept * sizeof *cut);
        free(coldspin_compile(cut, kept));
        free(cut);
    }
}

int main(void) {
    static const size_t shifts[] = {0, 1, 16, 63};
    uint32_t header[2];
    size_t cases = 0;
    for (; fread(header, sizeof header, 1, stdin) == 1; cases++) {
        size_t full_length = header[1];
        Multiplier *multipliers = take(256 * sizeof(Multiplier));
        uint16_t *words = take(header[0] * sizeof(uint16_t));
        check_truncations(words, header[0]);
        Program *program = coldspin_compile(words, header[0]);
        if (!program) fail("program refused", "none", 0);
        uint8_t *expected = take((program->sources + program->targets) * full_length);
        for (const Kernel *const *kernel = coldspin_kernels; *kernel; kernel++) {
            if (!(*kernel)->supported()) continue;
            size_t tile = (*kernel)->tile_bytes;
            size_t lengths[] = {0,        1,            37,        tile - 1,      tile,       tile + 1,
                                3 * tile, 3 * tile + 7, 16 * tile, 17 * tile + 1, full_length};
            if (17 * tile + 1 > full_length) fail("rows too short", (*kernel)->name, full_length);
            for (size_t at = 0; at < sizeof lengths / sizeof *lengths; at++)
                for (size_t shift = 0; shift < sizeof shifts / sizeof *shifts; shift++)
                    check(*kernel, program, multipliers, expected, full_length, lengths[at],
                          shifts[shift]);
            if (!cases) printf("%s ", (*kernel)->name);
        }
        free(expected);
        free(program);
        free(words);
        free(multipliers);
    }
    printf("%zu\n", cases);
    return 0;
}
