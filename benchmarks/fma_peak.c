/* Prints this core's fused multiply-adds per second, on doubles, from twelve independent chains. */
#include <stdio.h>
#include <time.h>

#include "simd.h"

int main(int argc, char **argv) {
    const long rounds = 5000000;
    vec chains[12], factor = vec_of(0.5 / argc), total = vec_of(0);
    double best = 1e9;
    for (int i = 0; i < 12; i++) chains[i] = vec_of(i);
    for (int repeat = 0; repeat < 40; repeat++) {
        clock_t start = clock();
        for (long round = 0; round < rounds; round++)
            for (int i = 0; i < 12; i++) chains[i] = chains[i] * factor + factor;
        double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
        if (seconds < best) best = seconds;
    }
    for (int i = 0; i < 12; i++) total += chains[i];
    printf("%g\n", 12.0 * WIDTH * rounds / best);
    return vec_sum(total) < 0;
}
