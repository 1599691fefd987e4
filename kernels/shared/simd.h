/* The vector type, and the few operations on it that Cython cannot express.
 *
 * `vec` is the widest vector of the instruction set that this file is compiled for. `lane` is
 * what the stepper computes with: a `vec` of independent cells if FRACDDE_BATCH is defined, and
 * one double if not. A register of the tape is GROUP of them, LANES cells in all. */
#ifndef FRACDDE_SIMD_H
#define FRACDDE_SIMD_H

#include <stddef.h>
#include <string.h>
#ifdef __x86_64__
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
#define WIDTH 8
#elif defined(__AVX2__)
#define WIDTH 4
#else
#define WIDTH 2
#endif

#define INLINE static inline __attribute__((always_inline))

typedef double vec __attribute__((vector_size(8 * WIDTH)));
typedef long long vec_bits __attribute__((vector_size(8 * WIDTH)));

/* x - 0 is x for every x, so this compiles to a bare broadcast. */
INLINE vec vec_of(double x) { return x - (vec){0}; }
INLINE vec vec_load(const double *p) {
    vec v;
    memcpy(&v, p, sizeof v);
#ifdef __x86_64__
    __asm__("" : "+v"(v)); /* or the unaligned load is repeated in each instruction that uses it */
#endif
    return v;
}
INLINE void vec_store(double *p, vec v) { memcpy(p, &v, sizeof v); }

INLINE double vec_sum(vec v) {
    double total = 0;
    for (int i = 0; i < WIDTH; i++) total += v[i];
    return total;
}

INLINE vec vec_abs(vec x) { return (vec)((vec_bits)x & 0x7fffffffffffffffLL); }

/* a < b ? yes : no, element by element; a NaN compares false. */
INLINE vec vec_if_less(vec a, vec b, vec yes, vec no) {
    vec_bits mask = (vec_bits)(a < b);
    return (vec)((mask & (vec_bits)yes) | (~mask & (vec_bits)no));
}

INLINE int vec_any_less(vec a, vec b) {
#if WIDTH == 8
    return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ) != 0;
#elif WIDTH == 4
    return _mm256_movemask_pd((vec)(a < b)) != 0;
#else
    return a[0] < b[0] || a[1] < b[1];
#endif
}

#ifdef FRACDDE_BATCH
#define LANES (WIDTH == 2 ? 16 : 32)
#define GROUP (LANES / WIDTH)
typedef vec lane;
#define lane_of vec_of
#define lane_abs vec_abs
#define if_less vec_if_less
#define any_less vec_any_less

INLINE lane lane_gather(const double *base, const ptrdiff_t *offsets, ptrdiff_t shift,
                        ptrdiff_t mask) {
    lane v = {0};
    for (int i = 0; i < WIDTH; i++) v[i] = base[(offsets[i] + shift) & mask];
    return v;
}
#else
#define LANES 1
#define GROUP 1
typedef double lane;

INLINE lane lane_of(double x) { return x; }
INLINE lane lane_abs(lane x) { return __builtin_fabs(x); }
INLINE lane if_less(lane a, lane b, lane yes, lane no) { return a < b ? yes : no; }
INLINE int any_less(lane a, lane b) { return a < b; }
INLINE lane lane_gather(const double *base, const ptrdiff_t *offsets, ptrdiff_t shift,
                        ptrdiff_t mask) {
    return base[(offsets[0] + shift) & mask];
}
#endif

/* Decaying sums reach subnormals, which are slow on x86. The mode is per thread. */
#ifdef __x86_64__
#define FLUSH_BITS 0x8040u
INLINE int flush_subnormals(int on) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(on ? mode | FLUSH_BITS : mode & ~FLUSH_BITS);
    return (mode & FLUSH_BITS) != 0;
}
INLINE int cpu_has_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
INLINE int cpu_has_avx512(void) {
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
}
#else
INLINE int flush_subnormals(int on) { (void)on; return 0; }
INLINE int cpu_has_avx2(void) { return 0; }
INLINE int cpu_has_avx512(void) { return 0; }
#endif

#endif
