/* One kernel for each instruction set. Each is compiled by a target attribute, so the build needs
 * no flags and runs on any processor. Where there is none, the list is empty and numpy is used. */
#include <string.h>

#include "engine.h"

#ifdef __GNUC__
/* Shards may start at any address. */
typedef uint8_t Bytes16 __attribute__((vector_size(16), aligned(1), may_alias));
typedef uint8_t Bytes32 __attribute__((vector_size(32), aligned(1), may_alias));
typedef uint8_t Bytes64 __attribute__((vector_size(64), aligned(1), may_alias));
typedef uint16_t Words16 __attribute__((vector_size(16)));
typedef uint16_t Words32 __attribute__((vector_size(32)));
typedef uint16_t Words64 __attribute__((vector_size(64)));
#endif

#if defined(__GNUC__) && defined(__x86_64__)
#include <immintrin.h>

#define REGISTER "v"
#define HAS(feature) __builtin_cpu_supports(feature)
#define LOAD_128(bytes) _mm_loadu_si128((const __m128i *)(bytes))

#define KERNEL gfni_avx512
#define NAME "gfni-avx512"
#define TARGET __attribute__((target("gfni,avx512f,avx512bw")))
#define SUPPORTED HAS("gfni") && HAS("avx512f") && HAS("avx512bw")
#define Vector Bytes64
#define AFFINE(x, matrix) _mm512_gf2p8affine_epi64_epi8((__m512i)(x), _mm512_set1_epi64(matrix), 0)
#include "tiles.h"

#define KERNEL gfni_avx2
#define NAME "gfni-avx2"
#define TARGET __attribute__((target("gfni,avx2")))
#define SUPPORTED HAS("gfni") && HAS("avx2")
#define Vector Bytes32
#define AFFINE(x, matrix) _mm256_gf2p8affine_epi64_epi8((__m256i)(x), _mm256_set1_epi64x(matrix), 0)
#include "tiles.h"

#define KERNEL avx512
#define NAME "avx512"
#define TARGET __attribute__((target("avx512f,avx512bw")))
#define SUPPORTED HAS("avx512f") && HAS("avx512bw")
#define Vector Bytes64
#define TABLE(bytes) _mm512_broadcast_i32x4(LOAD_128(bytes))
#define LOOKUP(table, x) _mm512_shuffle_epi8((__m512i)(table), (__m512i)(x))
#define SHIFT_NIBBLE(x, way) ((Words64)(x) way 4)
#include "tiles.h"

#define KERNEL avx2
#define NAME "avx2"
#define TARGET __attribute__((target("avx2")))
#define SUPPORTED HAS("avx2")
#define Vector Bytes32
#define TABLE(bytes) _mm256_broadcastsi128_si256(LOAD_128(bytes))
#define LOOKUP(table, x) _mm256_shuffle_epi8((__m256i)(table), (__m256i)(x))
#define SHIFT_NIBBLE(x, way) ((Words32)(x) way 4)
#include "tiles.h"

#define KERNEL ssse3
#define NAME "ssse3"
#define TARGET __attribute__((target("ssse3")))
#define SUPPORTED HAS("ssse3")
#define Vector Bytes16
#define TABLE(bytes) LOAD_128(bytes)
#define LOOKUP(table, x) _mm_shuffle_epi8((__m128i)(table), (__m128i)(x))
#define SHIFT_NIBBLE(x, way) ((Words16)(x) way 4)
#include "tiles.h"

const Kernel *const coldspin_kernels[] = {&gfni_avx512, &gfni_avx2, &avx512, &avx2, &ssse3, NULL};

#elif defined(__GNUC__) && defined(__aarch64__) && defined(__AARCH64EL__)
#include <arm_neon.h>

#define REGISTER "w"

#define KERNEL neon
#define NAME "neon"
#define TARGET
#define SUPPORTED true
#define Vector Bytes16
#define TABLE(bytes) vld1q_u8(bytes)
#define LOOKUP(table, x) vqtbl1q_u8((uint8x16_t)(table), (uint8x16_t)(x))
#define SHIFT_NIBBLE(x, way) ((x) way 4)
#include "tiles.h"

const Kernel *const coldspin_kernels[] = {&neon, NULL};

#else
const Kernel *const coldspin_kernels[] = {NULL};
#endif
