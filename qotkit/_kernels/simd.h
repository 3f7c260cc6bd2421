/* A vector of WIDTH doubles, on the widest instruction set this file is compiled for. */
#ifndef QOTKIT_SIMD_H
#define QOTKIT_SIMD_H

#include <stdint.h>

#if defined(__AVX512F__)
#include <immintrin.h>
#define WIDTH 8
#define OP(name) _mm512_##name##_pd
typedef __m512d vec;
static inline int above(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ); }
static inline vec if_above(vec a, vec b, vec x) { return OP(maskz_mov)((__mmask8)above(a, b), x); }
static inline double lane_sum(vec a) { return OP(reduce_add)(a); }
static inline double lane_max(vec a) { return OP(reduce_max)(a); }

#elif defined(__AVX2__)
#include <immintrin.h>
#define WIDTH 4
#define OP(name) _mm256_##name##_pd
typedef __m256d vec;
static inline int above(vec a, vec b) { return OP(movemask)(OP(cmp)(a, b, _CMP_GT_OQ)); }
static inline vec if_above(vec a, vec b, vec x) { return OP(and)(OP(cmp)(a, b, _CMP_GT_OQ), x); }

#elif defined(__SSE2__) || defined(_M_X64)
#include <emmintrin.h>
#define WIDTH 2
#define OP(name) _mm_##name##_pd
typedef __m128d vec;
static inline int above(vec a, vec b) { return OP(movemask)(OP(cmpgt)(a, b)); }
static inline vec if_above(vec a, vec b, vec x) { return OP(and)(OP(cmpgt)(a, b), x); }

#elif defined(__aarch64__) || defined(_M_ARM64)
#include <arm_neon.h>
#define WIDTH 2
typedef float64x2_t vec;
#define load vld1q_f64
#define store vst1q_f64
#define splat vdupq_n_f64
#define add vaddq_f64
#define sub vsubq_f64
#define mul vmulq_f64
#define divide vdivq_f64
#define larger vmaxq_f64
#define smaller vminq_f64
static inline vec add_product(vec c, vec a, vec b) { return vfmaq_f64(c, a, b); }
static inline int above(vec a, vec b) {
    uint64x2_t mask = vcgtq_f64(a, b);
    return (int)((vgetq_lane_u64(mask, 0) & 1) | (vgetq_lane_u64(mask, 1) & 2));
}
static inline vec if_above(vec a, vec b, vec x) { return vbslq_f64(vcgtq_f64(a, b), x, splat(0)); }

#else
#error "qotkit's kernels need x86-64 or 64-bit ARM"
#endif

#ifdef OP
#define load OP(loadu)
#define store OP(storeu)
#define splat OP(set1)
#define add OP(add)
#define sub OP(sub)
#define mul OP(mul)
#define divide OP(div)
#define larger OP(max)
#define smaller OP(min)
#if WIDTH > 2
static inline vec add_product(vec c, vec a, vec b) { return OP(fmadd)(a, b, c); }
#else
static inline vec add_product(vec c, vec a, vec b) { return add(c, mul(a, b)); }
#endif
#endif

static inline vec magnitude(vec a) { return larger(a, sub(splat(0), a)); }

/* append() writes the lanes of `values` that `mask` names, and their columns first, first + 1, ...
   It returns how many there were, and may overwrite up to WIDTH entries. */
#if WIDTH == 8
static inline int append(int mask, vec values, int32_t first, double *out, int32_t *columns) {
    __m256i lanes = _mm256_add_epi32(_mm256_set1_epi32(first), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
    store(out, OP(maskz_compress)((__mmask8)mask, values));
    _mm256_storeu_si256((__m256i *)columns, _mm256_maskz_compress_epi32((__mmask8)mask, lanes));
    return _mm_popcnt_u32((unsigned)mask);
}
#else
static inline int append(int mask, vec values, int32_t first, double *out, int32_t *columns) {
    double lanes[WIDTH];
    int count = 0;
    store(lanes, values);
    for (int lane = 0; lane < WIDTH; lane++) {
        out[count] = lanes[lane];
        columns[count] = first + lane;
        count += (mask >> lane) & 1;
    }
    return count;
}
static inline double lane_sum(vec a) {
    double lanes[WIDTH], total = 0;
    store(lanes, a);
    for (int lane = 0; lane < WIDTH; lane++) total += lanes[lane];
    return total;
}
static inline double lane_max(vec a) {
    double lanes[WIDTH];
    store(lanes, a);
    for (int lane = 1; lane < WIDTH; lane++) lanes[0] = lanes[lane] > lanes[0] ? lanes[lane] : lanes[0];
    return lanes[0];
}
#endif

#endif
