"""Ask the processor what it can run. This module alone is built for the baseline only."""

cdef extern from *:
    """
    #if defined(_MSC_VER) && defined(_M_X64)
    #include <intrin.h>
    static int mccore_has_avx2(void) {
        const int fma_xsave_avx = (1 << 12) | (1 << 27) | (1 << 28);
        int registers[4];
        __cpuid(registers, 1);
        if ((registers[2] & fma_xsave_avx) != fma_xsave_avx || (_xgetbv(0) & 6) != 6) return 0;
        __cpuidex(registers, 7, 0);
        return (registers[1] >> 5) & 1;
    }
    #elif defined(__x86_64__)
    static int mccore_has_avx2(void) {
        __builtin_cpu_init();
        return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    }
    #else
    static int mccore_has_avx2(void) { return 0; }
    #endif
    """
    bint mccore_has_avx2()


def instruction_sets():
    """The tuned builds that this processor and its operating system can run, best first."""
    return ["avx2"] if mccore_has_avx2() else []
