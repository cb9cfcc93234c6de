/* Runs straight-line programs over GF(2^m) on long rows of bytes. Nothing here knows of Python.
 *
 * A program is compiled for a machine with one accumulator, a tile wide, that lives in vector
 * registers. The whole program runs on one tile before the next, so each shard crosses the memory
 * bus once and every intermediate stays in the first-level cache.
 */
#ifndef COLDSPIN_ENGINE_H
#define COLDSPIN_ENGINE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { CACHE_LINE_BYTES = 64 };

/* Multiplication by one field element, in the forms that the kernels use. */
typedef struct {
    uint8_t low[16];   /* its products with 0x00, 0x01, ... 0x0f */
    uint8_t high[16];  /* its products with 0x00, 0x10, ... 0xf0 */
    uint8_t matrix[8]; /* its bit matrix, as GF2P8AFFINEQB takes it */
} Multiplier;

/* A value that is used again is kept in scratch memory in the form that multiplies fastest. That
 * shares one nibble split among its uses, and avoids rereading shards that lie a power of two
 * apart and so evict each other from the cache. */
typedef enum {
    ADD,           /* accumulator += row */
    ADD_KEEP,      /* the same, and keep the row */
    ADD_KEPT,      /* accumulator += kept value */
    MULTIPLY,      /* accumulator += coefficient * row */
    MULTIPLY_KEEP, /* the same, and keep the row */
    MULTIPLY_KEPT, /* accumulator += coefficient * kept value */
    ADD_PAIR,      /* ADD_KEPT and the MULTIPLY_KEPT after it, with one three-way XOR */
    MULTIPLY_PAIR, /* MULTIPLY_KEPT and the MULTIPLY_KEPT after it, likewise */
    KEEP,          /* keep the accumulator, and clear it */
    STORE,         /* row = accumulator, and clear it */
    STORE_KEEP,    /* both */
    PREFETCH,      /* start fetching a later tile of the row */
    NEXT_TILE,     /* start again on the next tile, if there is one */
} Opcode;

typedef struct {
    uint16_t opcode;
    uint16_t multiplier; /* the coefficient's offset in bytes among the multipliers */
    uint16_t row;        /* sources first, then targets */
    uint16_t slot;       /* where the value is kept */
} Instruction;

typedef struct {
    size_t sources, targets, slots, length;
    Instruction instructions[]; /* `length` of them, then the same without the prefetches */
} Program;

typedef struct {
    const Instruction *instructions;
    const Multiplier *multipliers; /* one for each of the 256 coefficients */
    uint8_t *const *rows;
    uint8_t *scratch;
} Job;

typedef struct {
    const char *name;
    bool (*supported)(void);
    size_t tile_bytes, slot_bytes;
    /* Runs the tiles that start at begin, begin + tile_bytes, ... and lie wholly before end.
     * There must be at least one. */
    void (*run_tiles)(const Job *job, size_t begin, size_t end);
} Kernel;

/* The kernels in this build, fastest first, then NULL. */
extern const Kernel *const coldspin_kernels[];

/* Compiles the words
 *     source count, target count, the sources, the targets,
 *     and for each step: result, term count, the operands, the coefficients.
 * Returns a program to be given to free(), or NULL with errno set to EINVAL or ENOMEM. */
Program *coldspin_compile(const uint16_t *words, size_t count);

/* Computes the target rows, which must overlap no other row. Returns false if out of memory. */
bool coldspin_run(const Kernel *kernel, const Program *program, const Multiplier *multipliers,
                  uint8_t *const *rows, size_t length);

#endif
