"""Write a number as far as its error allows."""

import math


def with_error(value: float, stderr: float) -> str:
    return f"{rounded(value, stderr)} ± {rounded(stderr, stderr)}"


def rounded(number: float, stderr: float) -> str:
    """Write `number` as far as the second significant digit of `stderr`."""
    if not 0 < stderr < math.inf:
        return f"{number:.12g}"
    places = 1 - int(f"{stderr:.1e}".partition("e")[2])
    size = max(abs(number), stderr)
    if 1e-6 <= size < 1e15:  # any other size is written with an exponent
        return f"{round(number, places):z.{max(places, 0)}f}"
    digits = places + math.floor(math.log10(abs(number))) if number else -1
    return f"{number:.{digits}e}" if digits >= 0 else "0"
