"""Write src/mccore/special/polynomials.pxd, the approximations behind the vector functions.

Each one is fitted in 60-digit arithmetic for the least relative error, and printed as two
chains of multiply-adds. One chain would leave the processor waiting, and more take extra loads.

    python tools/fit_polynomials.py
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import mpmath as mp

mp.mp.dps = 60
NODES = 160  # far more than any fit has coefficients
# Lawson's weights start once the first rounds have settled the denominator.
ROUNDS, UNWEIGHTED_ROUNDS = 14, 4
TARGET = Path(__file__).parents[1] / "src/mccore/special/polynomials.pxd"


class Fit(NamedTuple):
    name: str
    meaning: str
    function: Callable[[mp.mpf], mp.mpf]
    low: float
    high: float
    top: int  # degree of the numerator
    bottom: int = 0  # degree of the denominator
    c_type: str = "double"


def of_root(function: Callable[[mp.mpf], mp.mpf]) -> Callable[[mp.mpf], mp.mpf]:
    return lambda x: function(mp.sqrt(x))


def probit_slope(x: mp.mpf) -> mp.mpf:
    centred = mp.sqrt(-mp.expm1(-x))
    return 2 * mp.sqrt(2) * mp.erfinv(centred) / centred


def stirling(k: mp.mpf) -> mp.mpf:
    return k * (mp.loggamma(k + 1) - k * mp.log(k) + k - mp.log(2 * mp.pi * k) / 2)


FITS = [
    Fit("exp_series", "(e^x - 1 - x) / x^2", lambda x: (mp.expm1(x) - x) / x**2, -0.347, 0.347, 9),
    Fit("log_series", "2 (atanh r - r) / r^3 at x = r^2",
        of_root(lambda r: 2 * (mp.atanh(r) - r) / r**3), 0, 0.0295, 6),
    Fit("rough_gap_series", "(x - ln(1 + x)) / x^2",
        lambda x: (x - mp.log1p(x)) / x**2, -0.293, 0.415, 5, c_type="float"),
    Fit("sin_series", "(sin r - r) / r^3 at x = r^2",
        of_root(lambda r: (mp.sin(r) - r) / r**3), 0, 2.468, 7),
    Fit("cos_series", "(cos r - 1) / r^2 at x = r^2",
        of_root(lambda r: (mp.cos(r) - 1) / r**2), 0, 2.468, 7),
    Fit("atan_series", "(atan r - r) / r^3 at x = r^2",
        of_root(lambda r: (mp.atan(r) - r) / r**3), 0, 0.1716, 9),
    Fit("scaled_tail", "Phi(-x) e^(x^2 / 2)",
        lambda x: mp.ncdf(-x) * mp.exp(x * x / 2), 0, 38, 8, 9),
    Fit("probit_slope", "Phi^-1(u) / (u - 1/2) at x = -ln(4u(1 - u))", probit_slope, 0, 36, 11, 11),
    Fit("central_probit_slope", "Phi^-1(u) / (u - 1/2) at x = sqrt(u(1 - u))",
        lambda x: probit_slope(-2 * mp.log(2 * x)), 1 / 128, 0.5, 10, 10),
    Fit("stirling_series", "k (ln k! - ln(sqrt(2 pi k) (k/e)^k)) at x = 1/k^2",
        of_root(lambda r: stirling(1 / r)), 0, 1, 5, 5),
]  # fmt: skip


def solve(fit: Fit) -> tuple[list[float], list[float], float]:
    """Reweighted least squares on Chebyshev nodes: Loeb's linearisation, Lawson's weights."""
    xs = [
        fit.low + (fit.high - fit.low) * mp.sinpi((i + 0.5) / NODES / 2) ** 2 for i in range(NODES)
    ]
    ys = [fit.function(x) for x in xs]
    weights = bottoms = [mp.mpf(1)] * NODES
    for attempt in range(ROUNDS):
        scales = [mp.sqrt(w) / (y * b) for w, y, b in zip(weights, ys, bottoms, strict=True)]
        rows = mp.matrix([
            [s * x**j for j in range(fit.top + 1)]
            + [-s * y * x**j for j in range(1, fit.bottom + 1)]
            for x, y, s in zip(xs, ys, scales, strict=True)
        ])  # fmt: skip
        wanted = mp.matrix([s * y for s, y in zip(scales, ys, strict=True)])
        solution = list(mp.qr_solve(rows, wanted)[0])
        top, bottom = solution[: fit.top + 1], [mp.mpf(1), *solution[fit.top + 1 :]]
        bottoms = [evaluate(bottom, x) for x in xs]
        errors = [
            abs(evaluate(top, x) / b / y - 1) for x, y, b in zip(xs, ys, bottoms, strict=True)
        ]
        if attempt >= UNWEIGHTED_ROUNDS:
            weights = [w * e / max(errors) for w, e in zip(weights, errors, strict=True)]
    return [float(c) for c in top], [float(c) for c in bottom], float(max(errors))


def evaluate(coefficients: list[mp.mpf], x: mp.mpf) -> mp.mpf:
    return mp.fsum(c * x**j for j, c in enumerate(coefficients))


def horner(name: str, coefficients: list[float], c_type: str) -> list[str]:
    """Declare `name` as the polynomial: Horner's rule in x^2, on its even and odd terms."""
    terms = [repr(c) if c_type == "double" else f"<{c_type}>{c:.9}" for c in coefficients]
    lines = []
    for part, (*others, last) in (("even", terms[::2]), ("odd", terms[1::2])):
        lines += [f"{part} = {last}", *(f"{part} = {part} * x2 + {c}" for c in others[::-1])]
    return [*lines, f"cdef {c_type} {name} = even + x * odd"]


def render(fit: Fit) -> str:
    top, bottom, error = solve(fit)
    lines = [
        f"cdef inline {fit.c_type} {fit.name}({fit.c_type} x) noexcept nogil:",
        f'"""{fit.meaning}, for x in [{fit.low}, {fit.high}], within {error:.0e}."""',
        f"cdef {fit.c_type} x2 = x * x, even, odd",
        *horner("top", top, fit.c_type),
        *(horner("bottom", bottom, fit.c_type) if fit.bottom else []),
        "return top / bottom" if fit.bottom else "return top",
    ]
    return "\n    ".join(lines).replace("+ -", "- ")


if __name__ == "__main__":
    header = "# Written by tools/fit_polynomials.py: change that, not this. Errors are relative."
    TARGET.write_text("\n\n\n".join([header, *map(render, FITS)]) + "\n")
