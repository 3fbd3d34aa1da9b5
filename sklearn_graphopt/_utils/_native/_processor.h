/* Whether this processor can run the AVX2 builds of the kernels. */
#ifndef GRAPHOPT_PROCESSOR_H
#define GRAPHOPT_PROCESSOR_H

#if defined(__x86_64__) || defined(_M_X64)

#if defined(_MSC_VER)
#include <immintrin.h>
#include <intrin.h>
static void go_cpuid(int leaf, unsigned registers[4]) { __cpuidex((int *)registers, leaf, 0); }
#else
#include <cpuid.h>
static void go_cpuid(int leaf, unsigned registers[4]) {
    __cpuid_count(leaf, 0, registers[0], registers[1], registers[2], registers[3]);
}
#endif

/* A bit for each set of registers that the operating system saves when it switches threads. */
static unsigned go_saved_registers(void) {
#if defined(_MSC_VER) && !defined(__clang__)
    return (unsigned)_xgetbv(0);
#else
    unsigned low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
#endif
}

/* The bit positions are those of the CPUID instruction. The features are all those that the flags
 * in setup.py let a compiler use. */
static int go_has_avx2(void) {
    enum { EAX, EBX, ECX, EDX };
    const unsigned fma = 1u << 12, popcnt = 1u << 23, osxsave = 1u << 27, avx = 1u << 28;
    const unsigned bmi1 = 1u << 3, avx2 = 1u << 5, bmi2 = 1u << 8;
    const unsigned in_leaf_1 = fma | popcnt | osxsave | avx, in_leaf_7 = bmi1 | avx2 | bmi2;
    const unsigned sse_and_avx_registers = 1u << 1 | 1u << 2;
    unsigned registers[4];

    go_cpuid(0, registers);
    if (registers[EAX] < 7) return 0; /* the highest leaf */
    go_cpuid(1, registers);
    if ((registers[ECX] & in_leaf_1) != in_leaf_1) return 0;
    go_cpuid(7, registers);
    if ((registers[EBX] & in_leaf_7) != in_leaf_7) return 0;
    return (go_saved_registers() & sse_and_avx_registers) == sse_and_avx_registers;
}

#else
static int go_has_avx2(void) { return 0; }
#endif

#endif
