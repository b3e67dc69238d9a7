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


def vectorised_lines(source: Path) -> set[int]:
    """The lines of a .pyx file whose loops GCC turns into 32-byte vectors."""
    generated = BUILD["GENERATED"] / source.with_suffix(".c")
    report = subprocess.run(
        [
            *("gcc", "-S", "-o", "/dev/null", "-fPIC", "-fopt-info-vec-optimized", str(generated)),
            *("-DCYTHON_CCOMPLEX=0", f"-I{sysconfig.get_path('include')}"),
            *BUILD["COMMON_FLAGS"]["unix"],
            *BUILD["TUNED_FLAGS"]["avx2"]["unix"],
        ],
        capture_output=True,
        text=True,
        check=True,
    ).stderr
    found = dict(re.findall(r":(\d+):\d+: .*(loop|block part) vectorized using 32", report))
    # Cython heads the C of each statement with a comment that says where it came from.
    origin, lines = None, set()
    for number, text in enumerate(generated.read_text().splitlines(), 1):
        if heading := re.search(r'/\* "(.+)":(\d+)$', text):
            origin = int(heading[2]) if heading[1].endswith(source.name) else None
        if str(number) in found and origin:
            # A loop short enough to be unrolled first is reported within its body.
            lines |= {origin} if found[str(number)] == "loop" else {origin - 1, origin - 2}
    return lines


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
