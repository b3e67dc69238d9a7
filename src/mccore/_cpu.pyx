"""Ask the processor what it can run. This module alone is built for the baseline only."""

# Each check covers every flag that setup.py gives that build. GCC's flags name their
# instructions, but MSVC's /arch:AVX2 allows all of x86-64-v3, and /arch:AVX512 all of x86-64-v4.
cdef extern from *:
    """
    #if defined(_MSC_VER) && defined(_M_X64)
    #include <intrin.h>
    enum { MCCORE_EBX = 1, MCCORE_ECX = 2 };
    static int mccore_has(unsigned leaf, int in_register, unsigned features) {
        int registers[4];
        __cpuid(registers, (int)(leaf & 0x80000000u));  /* gives the last leaf of that range */
        if ((unsigned)registers[0] < leaf) return 0;
        __cpuidex(registers, (int)leaf, 0);
        return ((unsigned)registers[in_register] & features) == features;
    }
    static int mccore_has_avx2(void) {
        const unsigned sse3_ssse3_sse41_sse42 = 1u << 0 | 1u << 9 | 1u << 19 | 1u << 20;
        const unsigned fma_movbe_popcnt = 1u << 12 | 1u << 22 | 1u << 23;
        const unsigned osxsave_avx_f16c = 1u << 27 | 1u << 28 | 1u << 29;
        const unsigned bmi1_avx2_bmi2 = 1u << 3 | 1u << 5 | 1u << 8, lzcnt = 1u << 5;
        const unsigned saves_xmm_ymm = 0x06;
        return mccore_has(1, MCCORE_ECX, sse3_ssse3_sse41_sse42 | fma_movbe_popcnt)
            && mccore_has(1, MCCORE_ECX, osxsave_avx_f16c)
            && mccore_has(7, MCCORE_EBX, bmi1_avx2_bmi2)
            && mccore_has(0x80000001u, MCCORE_ECX, lzcnt)
            && (_xgetbv(0) & saves_xmm_ymm) == saves_xmm_ymm;
    }
    static int mccore_has_avx512(void) {
        const unsigned f_dq_cd_bw_vl = 1u << 16 | 1u << 17 | 1u << 28 | 1u << 30 | 1u << 31;
        const unsigned saves_masks_zmm = 0xe0;
        return mccore_has_avx2() && mccore_has(7, MCCORE_EBX, f_dq_cd_bw_vl)
            && (_xgetbv(0) & saves_masks_zmm) == saves_masks_zmm;
    }
    #elif defined(__x86_64__)
    static int mccore_has_avx2(void) {
        __builtin_cpu_init();
        return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    }
    static int mccore_has_avx512(void) {
        return mccore_has_avx2() && __builtin_cpu_supports("avx512f")
            && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw")
            && __builtin_cpu_supports("avx512vl");
    }
    #else
    static int mccore_has_avx2(void) { return 0; }
    static int mccore_has_avx512(void) { return 0; }
    #endif
    """
    bint mccore_has_avx2()
    bint mccore_has_avx512()


def instruction_sets():
    """The tuned builds that this processor and its operating system can run, best first."""
    runs = {"avx512": mccore_has_avx512(), "avx2": mccore_has_avx2()}
    return [name for name in runs if runs[name]]
