/* The interpreter, written once. kernels.c includes it for each instruction set, having defined:
 *
 *   KERNEL, NAME        an identifier and a string for the kernel
 *   TARGET, SUPPORTED   its function attribute, and the test for it at run time
 *   Vector, REGISTER    a vector type that takes the C operators, and its inline-assembly class
 *   AFFINE(x, matrix)   where the processor can multiply bytes by a bit matrix; or else
 *   TABLE(bytes), LOOKUP(table, x), SHIFT_NIBBLE(x, way)   to multiply by two 16-entry tables
 */

#ifndef LANES
/* Eight vectors of accumulator leave room for tables even among sixteen registers. */
#define LANES 8
#define PREFETCH_BYTES 1024
#define TILE_BYTES (LANES * sizeof(Vector))
#define EACH_LANE _Pragma("GCC unroll 8") for (size_t lane = 0; lane < LANES; lane++)
#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)

#define ROW(at) ((Vector *)(rows[(at)->row] + offset))
#define SLOT(at) ((Vector *)(scratch + (at)->slot * SLOT_BYTES))
#define MULTIPLIER(at) ((const Multiplier *)(multipliers + (at)->multiplier))
/* A jump at the end of each handler is predicted better than one shared by all. */
#define ADVANCE(count) goto *handlers[(at += (count))->opcode]
/* The empty statement stops the compiler from starting all lanes at once and spilling registers. */
#define ACCUMULATE(term) \
    do { \
        sum[lane] ^= (term); \
        __asm__("" : "+" REGISTER(sum[lane])); \
    } while (0)
#endif

#ifdef AFFINE
#define SLOT_BYTES TILE_BYTES
#define FACTOR(c, at) \
    long long c; \
    memcpy(&c, MULTIPLIER(at)->matrix, sizeof c)
#define TIMES(c, x) ((Vector)AFFINE(x, c))
#define TIMES_KEPT(c, kept) TIMES(c, kept[lane])
#define READ(kept) kept[lane]
#define WRITE(kept, x) (kept[lane] = (x))
#else
#define SLOT_BYTES (2 * TILE_BYTES)
#define FACTOR(c, at) \
    Vector c[2] = {(Vector)TABLE(MULTIPLIER(at)->low), (Vector)TABLE(MULTIPLIER(at)->high)}
#define LOW(x) ((x) & 15)
#define HIGH(x) ((Vector)SHIFT_NIBBLE(x, >>) & 15)
#define COMBINE(c, low, high) ((Vector)LOOKUP(c[0], low) ^ (Vector)LOOKUP(c[1], high))
#define TIMES(c, x) COMBINE(c, LOW(x), HIGH(x))
#define TIMES_KEPT(c, kept) COMBINE(c, kept[2 * lane], kept[2 * lane + 1])
#define READ(kept) (kept[2 * lane] | (Vector)SHIFT_NIBBLE(kept[2 * lane + 1], <<))
#define WRITE(kept, x) (kept[2 * lane] = LOW(x), kept[2 * lane + 1] = HIGH(x))
#endif

TARGET static void JOIN(KERNEL, _run_tiles)(const Job *job, size_t offset, size_t end) {
    static const void *const handlers[] = {
        [ADD] = &&add,
        [ADD_KEEP] = &&add_keep,
        [ADD_KEPT] = &&add_kept,
        [MULTIPLY] = &&multiply,
        [MULTIPLY_KEEP] = &&multiply_keep,
        [MULTIPLY_KEPT] = &&multiply_kept,
        [ADD_PAIR] = &&add_pair,
        [MULTIPLY_PAIR] = &&multiply_pair,
        [KEEP] = &&keep,
        [STORE] = &&store,
        [STORE_KEEP] = &&store_keep,
        [PREFETCH] = &&prefetch,
        [NEXT_TILE] = &&next_tile,
    };
    const Instruction *at = job->instructions;
    const uint8_t *multipliers = (const uint8_t *)job->multipliers;
    uint8_t *const *rows = job->rows;
    uint8_t *scratch = job->scratch;
    Vector sum[LANES];
    EACH_LANE sum[lane] = (Vector){0};
    ADVANCE(0);

add: {
    Vector *row = ROW(at);
    EACH_LANE ACCUMULATE(row[lane]);
    ADVANCE(1);
}
add_keep: {
    Vector *row = ROW(at), *kept = SLOT(at);
    EACH_LANE {
        Vector x = row[lane];
        WRITE(kept, x);
        ACCUMULATE(x);
    }
    ADVANCE(1);
}
add_kept: {
    Vector *kept = SLOT(at);
    EACH_LANE ACCUMULATE(READ(kept));
    ADVANCE(1);
}
multiply: {
    Vector *row = ROW(at);
    FACTOR(c, at);
    EACH_LANE ACCUMULATE(TIMES(c, row[lane]));
    ADVANCE(1);
}
multiply_keep: {
    Vector *row = ROW(at), *kept = SLOT(at);
    FACTOR(c, at);
    EACH_LANE {
        Vector x = row[lane];
        WRITE(kept, x);
        ACCUMULATE(TIMES(c, x));
    }
    ADVANCE(1);
}
multiply_kept: {
    Vector *kept = SLOT(at);
    FACTOR(c, at);
    EACH_LANE ACCUMULATE(TIMES_KEPT(c, kept));
    ADVANCE(1);
}
add_pair: {
    Vector *first = SLOT(at), *second = SLOT(at + 1);
    FACTOR(d, at + 1);
    EACH_LANE ACCUMULATE(READ(first) ^ TIMES_KEPT(d, second));
    ADVANCE(2);
}
multiply_pair: {
    Vector *first = SLOT(at), *second = SLOT(at + 1);
    FACTOR(c, at);
    FACTOR(d, at + 1);
    EACH_LANE ACCUMULATE(TIMES_KEPT(c, first) ^ TIMES_KEPT(d, second));
    ADVANCE(2);
}
keep: {
    Vector *kept = SLOT(at);
    EACH_LANE WRITE(kept, sum[lane]);
    EACH_LANE sum[lane] = (Vector){0};
    ADVANCE(1);
}
store_keep: {
    Vector *kept = SLOT(at);
    EACH_LANE WRITE(kept, sum[lane]);
    goto store;
}
store: {
    Vector *row = ROW(at);
    EACH_LANE row[lane] = sum[lane];
    EACH_LANE sum[lane] = (Vector){0};
    ADVANCE(1);
}
prefetch: {
    /* An integer, as it may lie past the row's end. A prefetch never faults. */
    uintptr_t ahead = (uintptr_t)ROW(at) + PREFETCH_BYTES;
    for (size_t line = 0; line < TILE_BYTES; line += CACHE_LINE_BYTES)
        __builtin_prefetch((void *)(ahead + line), 0, 2);
    ADVANCE(1);
}
next_tile:
    offset += TILE_BYTES;
    if (end - offset < TILE_BYTES) return;
    at = job->instructions;
    ADVANCE(0);
}

static bool JOIN(KERNEL, _supported)(void) { return SUPPORTED; }

static const Kernel KERNEL = {
    NAME, JOIN(KERNEL, _supported), TILE_BYTES, SLOT_BYTES, JOIN(KERNEL, _run_tiles),
};

#undef KERNEL
#undef NAME
#undef TARGET
#undef SUPPORTED
#undef Vector
#undef AFFINE
#undef TABLE
#undef LOOKUP
#undef SHIFT_NIBBLE
#undef SLOT_BYTES
#undef FACTOR
#undef TIMES
#undef TIMES_KEPT
#undef READ
#undef WRITE
