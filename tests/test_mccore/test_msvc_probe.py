"""The probe that MSVC compiles, run against made-up processors. The bits follow Intel's manual."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[2] / "src" / "mccore" / "_cpu.pyx"
# A processor that has everything, but for one bit of one register of one leaf, or of XCR0.
INTRINSICS = """
static unsigned lacks[3], last_leaf;
static void __cpuidex(int* registers, int leaf, int subleaf) {
    for (unsigned i = 0; i < 4; i++)
        registers[i] = ~((unsigned)leaf == lacks[0] && i == lacks[1] ? 1u << lacks[2] : 0);
    if (leaf == 0) registers[0] = last_leaf;
}
#define __cpuid(registers, leaf) __cpuidex(registers, leaf, 0)
#define _xgetbv(which) (~(lacks[1] == 4 ? 1ull << lacks[2] : 0))
"""
MAIN = """
#include <stdio.h>
int main(void) {
    while (scanf("%u %u %u %u", lacks, lacks + 1, lacks + 2, &last_leaf) == 4)
        printf("%d%d ", mccore_has_avx2(), mccore_has_avx512());
}
"""
EBX, ECX, XCR0 = 1, 2, 4
FOR_AVX2 = {
    **{"FMA": (1, ECX, 12), "MOVBE": (1, ECX, 22), "POPCNT": (1, ECX, 23), "OSXSAVE": (1, ECX, 27)},
    **{"AVX": (1, ECX, 28), "F16C": (1, ECX, 29), "LZCNT": (0x80000001, ECX, 5)},
    **{"BMI1": (7, EBX, 3), "AVX2": (7, EBX, 5), "BMI2": (7, EBX, 8), "YMM": (0, XCR0, 2)},
}
FOR_AVX512 = {
    **{"F": (7, EBX, 16), "DQ": (7, EBX, 17), "CD": (7, EBX, 28), "BW": (7, EBX, 30)},
    **{"VL": (7, EBX, 31), "masks": (0, XCR0, 5), "ZMM": (0, XCR0, 6), "ZMM16": (0, XCR0, 7)},
}


@pytest.mark.one_build
@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_a_build_is_refused_if_any_instruction_that_it_may_hold_is_missing(tmp_path):
    (probe,) = re.findall(r'from \*:\s+"""(.*?)"""', SOURCE.read_text(), re.DOTALL)
    (tmp_path / "intrin.h").write_text(INTRINSICS)
    (tmp_path / "probe.c").write_text(probe + MAIN)
    command = "gcc", "-D_MSC_VER", "-D_M_X64", "-I.", "probe.c", "-o", "probe"
    subprocess.run(command, cwd=tmp_path, check=True)
    cases = {name: (*bit, 13) for name, bit in (FOR_AVX2 | FOR_AVX512).items()}
    cases |= {"SHA": (7, EBX, 29, 13), "leaf 7": (7, EBX, 29, 6)}
    lines = "\n".join(" ".join(map(str, case)) for case in cases.values())
    found = subprocess.check_output(tmp_path / "probe", input=lines, text=True).split()
    expected = dict.fromkeys([*FOR_AVX2, "leaf 7"], "00") | dict.fromkeys(FOR_AVX512, "10")
    assert dict(zip(cases, found, strict=True)) == expected | {"SHA": "11"}
