"""Check in GCC's own report that every loop marked `# vectorised` is, in the AVX2 build.

make vectorised
"""

import re
import runpy
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

BUILD = runpy.run_path("setup.py")
MARK = "# vectorised"


def origins(generated: Path, source: Path) -> dict[int, int]:
    """The line of `source` behind each line of its C, from the comments that Cython leaves."""
    origin, found = None, {}
    for number, text in enumerate(generated.read_text().splitlines(), 1):
        if heading := re.search(r'/\* "(.+)":(\d+)$', text):
            origin = int(heading[2]) if heading[1].endswith(source.name) else None
        if origin:
            found[number] = origin
    return found


def packed_lines(assembly: str) -> set[int]:
    """The lines of C that became multiply-adds on 32-byte vectors."""
    pieces = re.split(r"\t\.loc \d+ (\d+)", assembly)
    return {
        int(number)
        for number, code in zip(pieces[1::2], pieces[2::2], strict=True)
        if re.search(r"vfmadd\d+pd\t.*%ymm", code)
    }


def vectorised_lines(source: Path) -> set[int]:
    """The lines of a .pyx file whose loops GCC turns into 32-byte vectors."""
    generated = BUILD["GENERATED"] / source.with_suffix(".c")
    gcc = subprocess.run(
        [
            *("gcc", "-S", "-o", "-", "-fPIC", "-fopt-info-vec-optimized", str(generated)),
            *("-DCYTHON_CCOMPLEX=0", f"-I{sysconfig.get_path('include')}"),
            *BUILD["COMMON_FLAGS"]["unix"],
            *BUILD["TUNED_FLAGS"]["avx2"]["unix"],
            "-g1",
        ],
        capture_output=True,
        text=True,
        check=True,
    )
    origin, text = origins(generated, source), source.read_text().splitlines()
    reported = map(int, re.findall(r":(\d+):\d+: .*loop vectorized using 32", gcc.stderr))
    # A loop of one vector's length is unrolled first, so the report cannot name it. Its body, on
    # the next line or two, is looked up in the assembly instead.
    packed = packed_lines(gcc.stdout) & origin.keys()
    above = {origin[number] - back for number in packed for back in (1, 2)}
    unrolled = {line for line in above if "in range(4):" in text[line - 1]}
    return {origin[number] for number in reported if number in origin} | unrolled


def main() -> int:
    BUILD["extensions"]()  # brings the generated C up to date
    marked = {
        source: [n for n, text in enumerate(source.read_text().splitlines(), 1) if MARK in text]
        for source in sorted(Path("src").rglob("*.pyx"))
    }
    sources = [source for source in marked if marked[source]]
    with ThreadPoolExecutor() as pool:
        missed = [
            f"{source}:{line}: not vectorised"
            for source, done in zip(sources, pool.map(vectorised_lines, sources), strict=True)
            for line in marked[source]
            if line not in done
        ]
    count = sum(map(len, marked.values()))
    print(*missed, f"{count - len(missed)} of {count} marked loops are vectorised", sep="\n")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
