/* The vector type, and the few operations on it that Cython cannot express.
 *
 * `vec` is the widest vector of the instruction set that this file is compiled for. `lane` is
 * what the stepper computes with: a `vec` of independent cells if FRACDDE_BATCH is defined, and
 * one double if not. A register of the tape is GROUP of them, LANES cells in all. */
#ifndef FRACDDE_SIMD_H
#define FRACDDE_SIMD_H

#include <string.h>

#if defined(__AVX512F__)
#define WIDTH 8
#elif defined(__AVX2__)
#define WIDTH 4
#else
#define WIDTH 2
#endif

#define BATCH_LANES 16
#define INLINE static inline __attribute__((always_inline))

typedef double vec __attribute__((vector_size(8 * WIDTH), may_alias));

/* x - 0 is x for every x, so this compiles to a bare broadcast. */
INLINE vec vec_of(double x) { return x - (vec){0}; }
INLINE vec vec_load(const double *p) { vec v; memcpy(&v, p, sizeof v); return v; }
INLINE void vec_store(double *p, vec v) { memcpy(p, &v, sizeof v); }

INLINE double vec_sum(vec v) {
    double total = 0;
    for (int i = 0; i < WIDTH; i++) total += v[i];
    return total;
}

#ifdef FRACDDE_BATCH
#define LANES BATCH_LANES
#define GROUP (LANES / WIDTH)
typedef vec lane;
typedef long long lane_bits __attribute__((vector_size(8 * WIDTH)));

INLINE lane lane_of(double x) { return vec_of(x); }
INLINE lane lane_abs(lane x) { return (lane)((lane_bits)x & 0x7fffffffffffffffLL); }

/* a < b ? yes : no, lane by lane; a NaN compares false. */
INLINE lane if_less(lane a, lane b, lane yes, lane no) {
    lane_bits mask = (lane_bits)(a < b);
    return (lane)((mask & (lane_bits)yes) | (~mask & (lane_bits)no));
}

INLINE int any_less(lane a, lane b) {
    lane_bits mask = (lane_bits)(a < b);
    long long any = 0;
    for (int i = 0; i < WIDTH; i++) any |= mask[i];
    return any != 0;
}

INLINE lane lane_gather(const double *base, const Py_ssize_t *offsets, Py_ssize_t shift,
                        Py_ssize_t mask) {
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
INLINE lane lane_gather(const double *base, const Py_ssize_t *offsets, Py_ssize_t shift,
                        Py_ssize_t mask) {
    return base[(offsets[0] + shift) & mask];
}
#endif

/* Decaying sums reach subnormals, which are slow on x86. The mode is per thread. */
#ifdef __x86_64__
#include <xmmintrin.h>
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
