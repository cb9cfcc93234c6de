#include "engine.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_VALUES = 2048, MIN_TILES_TO_ALIGN = 16 };
/* Shorter rows tend to be in the cache from being read, and then prefetches only cost. */
enum { MIN_BYTES_TO_PREFETCH = 32 << 10 };

typedef struct {
    uint32_t uses_left;
    uint16_t row, slot;
    bool has_row, defined, kept;
} Value;

typedef struct {
    Value *operand;
    uint16_t coefficient;
} Term;

typedef struct {
    Value values[MAX_VALUES];
    uint16_t free_slots[MAX_VALUES];
    size_t free_count;
    size_t terms, terms_done; /* a step's result counts as one more term */
    size_t rows_prefetched;
    Program *program;
} Compiler;

/* Checks that each value is written once and before it is read, and counts its uses. */
static bool survey(Compiler *compiler, const uint16_t *words, size_t count) {
    if (count < 2) return false;
    size_t rows = (size_t)words[0] + words[1];
    if (count < 2 + rows) return false;
    Value *values = compiler->values;
    for (size_t row = 0; row < rows; row++) {
        uint16_t name = words[2 + row];
        if (name >= MAX_VALUES || values[name].has_row) return false;
        values[name] = (Value){.row = (uint16_t)row, .has_row = true, .defined = row < words[0]};
    }
    for (size_t at = 2 + rows; at < count; at += 2 + 2 * (size_t)words[at + 1]) {
        if (count - at < 2 || count - at - 2 < 2 * (size_t)words[at + 1]) return false;
        size_t result = words[at], terms = words[at + 1];
        const uint16_t *operands = words + at + 2;
        for (const uint16_t *operand = operands; operand < operands + terms; operand++) {
            if (*operand >= MAX_VALUES || !values[*operand].defined) return false;
            if (operand[terms] > UINT8_MAX) return false;
            values[*operand].uses_left++;
        }
        if (result >= MAX_VALUES || values[result].defined) return false;
        values[result].defined = true;
        compiler->terms += terms + 1;
    }
    for (size_t row = 0; row < rows; row++)
        if (!values[words[2 + row]].defined) return false;
    return true;
}

static void keep(Compiler *compiler, Value *value) {
    value->kept = true;
    value->slot = compiler->free_count ? compiler->free_slots[--compiler->free_count]
                                       : (uint16_t)compiler->program->slots++;
}

static void emit(Compiler *compiler, Opcode opcode, uint16_t coefficient, const Value *value) {
    Program *program = compiler->program;
    program->instructions[program->length++] = (Instruction){
        (uint16_t)opcode, (uint16_t)(coefficient * sizeof(Multiplier)), value->row, value->slot};
    compiler->terms_done++;
}

/* Prefetches are spread evenly among the instructions, so that memory works while they do.
 * A program that does little but read is served better by the processor's own prefetcher. */
static void emit_prefetches(Compiler *compiler) {
    Program *program = compiler->program;
    size_t rows = program->sources + program->targets;
    if (compiler->terms < 2 * rows) return;
    size_t due = (size_t)((uint64_t)compiler->terms_done * rows / compiler->terms);
    while (compiler->rows_prefetched < due)
        program->instructions[program->length++] =
            (Instruction){.opcode = PREFETCH, .row = (uint16_t)compiler->rows_prefetched++};
}

static void emit_term(Compiler *compiler, Term term) {
    Value *operand = term.operand;
    bool unit = term.coefficient == 1;
    operand->uses_left--;
    if (operand->kept) {
        emit(compiler, unit ? ADD_KEPT : MULTIPLY_KEPT, term.coefficient, operand);
        if (!operand->uses_left) compiler->free_slots[compiler->free_count++] = operand->slot;
    } else if (operand->uses_left) {
        keep(compiler, operand);
        emit(compiler, unit ? ADD_KEEP : MULTIPLY_KEEP, term.coefficient, operand);
    } else {
        emit(compiler, unit ? ADD : MULTIPLY, term.coefficient, operand);
    }
}

/* Terms whose operands are kept go in pairs. */
static void emit_sum(Compiler *compiler, const uint16_t *operands, size_t count) {
    Term waiting = {NULL, 0};
    for (size_t index = 0; index < count; index++) {
        Term term = {&compiler->values[operands[index]], operands[count + index]};
        if (!term.operand->kept || (waiting.coefficient == 1 && term.coefficient == 1)) {
            emit_term(compiler, term);
        } else if (!waiting.operand) {
            waiting = term;
        } else {
            Instruction *pair = compiler->program->instructions + compiler->program->length;
            emit_term(compiler, term.coefficient == 1 ? term : waiting);
            emit_term(compiler, term.coefficient == 1 ? waiting : term);
            pair->opcode = pair->opcode == ADD_KEPT ? ADD_PAIR : MULTIPLY_PAIR;
            waiting = (Term){NULL, 0};
        }
        emit_prefetches(compiler);
    }
    if (waiting.operand) emit_term(compiler, waiting);
}

static void emit_result(Compiler *compiler, Value *result) {
    if (result->has_row && !result->uses_left) {
        emit(compiler, STORE, 0, result);
    } else {
        keep(compiler, result);
        emit(compiler, result->has_row ? STORE_KEEP : KEEP, 0, result);
    }
}

static Program *translate(Compiler *compiler, const uint16_t *words, size_t count) {
    size_t rows = (size_t)words[0] + words[1];
    size_t capacity = 2 * (compiler->terms + 1) + rows;
    Program *program = malloc(sizeof(Program) + capacity * sizeof(Instruction));
    if (!program) return NULL;
    *program = (Program){.sources = words[0], .targets = words[1]};
    compiler->program = program;
    for (size_t at = 2 + rows; at < count; at += 2 + 2 * (size_t)words[at + 1]) {
        emit_sum(compiler, words + at + 2, words[at + 1]);
        emit_result(compiler, &compiler->values[words[at]]);
        emit_prefetches(compiler);
    }
    program->instructions[program->length++] = (Instruction){.opcode = NEXT_TILE};
    Instruction *plain = program->instructions + program->length;
    for (size_t at = 0; at < program->length; at++)
        if (program->instructions[at].opcode != PREFETCH) *plain++ = program->instructions[at];
    return program;
}

Program *coldspin_compile(const uint16_t *words, size_t count) {
    Compiler *compiler = calloc(1, sizeof(Compiler));
    bool invalid = compiler && !survey(compiler, words, count);
    Program *program = compiler && !invalid ? translate(compiler, words, count) : NULL;
    free(compiler);
    if (!program) errno = invalid ? EINVAL : ENOMEM;
    return program;
}

static size_t bytes_to_cache_line(const void *address) {
    return (CACHE_LINE_BYTES - (uintptr_t)address % CACHE_LINE_BYTES) % CACHE_LINE_BYTES;
}

/* Rows shorter than a tile are padded to one. */
static bool run_short(const Kernel *kernel, const Program *program, Job job, size_t length) {
    size_t sources = program->sources, count = sources + program->targets;
    uint8_t *const *rows = job.rows;
    uint8_t **padded = calloc(count, sizeof(uint8_t *) + kernel->tile_bytes);
    if (!padded) return false;
    for (size_t row = 0; row < count; row++)
        padded[row] = (uint8_t *)(padded + count) + row * kernel->tile_bytes;
    for (size_t row = 0; row < sources; row++) memcpy(padded[row], rows[row], length);
    job.rows = padded;
    kernel->run_tiles(&job, 0, kernel->tile_bytes);
    for (size_t row = sources; row < count; row++) memcpy(rows[row], padded[row], length);
    free(padded);
    return true;
}

/* Computing a byte twice does no harm, so a ragged edge is one more tile that overlaps the next. */
static void run_long(const Kernel *kernel, const Job *job, size_t length) {
    size_t tile = kernel->tile_bytes;
    size_t begin = length < MIN_TILES_TO_ALIGN * tile ? 0 : bytes_to_cache_line(job->rows[0]);
    if (begin) kernel->run_tiles(job, 0, tile);
    kernel->run_tiles(job, begin, length);
    if ((length - begin) % tile) kernel->run_tiles(job, length - tile, length);
}

bool coldspin_run(const Kernel *kernel, const Program *program, const Multiplier *multipliers,
                  uint8_t *const *rows, size_t length) {
    if (!length || !program->targets) return true;
    uint8_t *memory = malloc(program->slots * kernel->slot_bytes + CACHE_LINE_BYTES);
    if (!memory) return false;
    size_t first = length < MIN_BYTES_TO_PREFETCH ? program->length : 0;
    Job job = {program->instructions + first, multipliers, rows, memory + bytes_to_cache_line(memory)};
    bool done = true;
    if (length < kernel->tile_bytes) done = run_short(kernel, program, job, length);
    else run_long(kernel, &job, length);
    free(memory);
    return done;
}
