"""Write src/mccore/random/gamma_fits.pxd, two polynomials that give the gamma quantile.

Each is fitted to SciPy's quantiles for the least error in the CDF. The tails are given a little
weight too, so that they keep about four digits of the normal score.

    python tools/fit_gamma_quantiles.py
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.float64]
TARGET = Path(__file__).parents[1] / "src/mccore/random/gamma_fits.pxd"
# These four agree with quantiles.pyx.
SMALL_SHAPE, LARGE_SHAPE, REACH, LARGE_REACH = 2, 24, 5, 9
TAIL_WEIGHT = 1e-4
ROUNDS = 8  # of Lawson's weights, which even out the errors


def quantile(shape: Floats, lower: Floats, upper: Floats) -> Floats:
    from_below, from_above = special.gammaincinv(shape, lower), special.gammainccinv(shape, upper)
    return np.where(lower < upper, from_below, from_above)


def spread(count: int) -> Floats:
    """Return points inside (0, 1) that crowd towards both ends."""
    return np.sin(np.linspace(0.003, 1, count) * np.pi / 2) ** 2


def fit(
    x: Floats, y: Floats, wanted: Floats, weights: Floats, powers: Sequence[tuple[int, int]]
) -> tuple[dict[tuple[int, int], float], float]:
    """Return the coefficient of each pair of powers, and the largest weighted error."""
    rows = np.column_stack([weights * x**i * y**j for i, j in powers])
    sizes, lawson = np.linalg.norm(rows, axis=0), np.ones(len(x))
    for _ in range(ROUNDS):
        scaled = rows / sizes * lawson[:, None]
        found = np.linalg.lstsq(scaled, weights * wanted * lawson, rcond=0)[0] / sizes
        errors = abs(rows @ found - weights * wanted)
        lawson *= np.sqrt(errors / errors.max()) + 0.01
    return dict(zip(powers, found.tolist(), strict=True)), float(errors.max())


def small_shapes() -> str:
    most = np.log(SMALL_SHAPE / special.ndtr(-REACH))
    grid = np.meshgrid(SMALL_SHAPE * spread(60), most / (most + 5) * spread(80))
    shape, t = (each.ravel() for each in grid)
    w = 5 * t / (1 - t)
    log_lower = shape * np.log(-np.expm1(-w))
    x = quantile(shape, np.exp(log_lower), -np.expm1(log_lower))
    density = np.exp(shape * np.log(x) - x - special.gammaln(shape))  # of ln x
    powers = [(i, j) for j in range(11) for i in range(10)]
    found = fit(t - 0.4, shape - 1, x / w, (density + TAIL_WEIGHT) * w / x, powers)
    meaning = (
        "quantile / w, where w = -ln(1 - F^(1 / shape)), x = w / (w + 5) - 0.4 and y = shape - 1."
    )
    return render("small_gamma_ratio", meaning, *found)


def large_shapes() -> str:
    grid = np.meshgrid(np.geomspace(SMALL_SHAPE, 1e4, 90), 2 * spread(151) - 1)
    shape, share = (each.ravel() for each in grid)
    z = share * np.where(shape < LARGE_SHAPE, REACH, LARGE_REACH)
    x = quantile(shape, special.ndtr(z), special.ndtr(-z))
    density = np.exp(shape * np.log(x) - x - special.gammaln(shape))
    weights, eta = density * (1 + TAIL_WEIGHT / 4 * np.exp(z * z / 2)), z / np.sqrt(shape)
    powers = [(i, j) for j in range(7) for i in range(16 - 2 * j) if i + 2 * j > 1]
    coefficients, error = fit(eta, 1 / shape, np.log(x / shape) - eta, weights, powers)
    meaning = "ln(quantile / shape), where x = z / sqrt(shape) and y = 1 / shape."
    return render("large_gamma_log_ratio", meaning, coefficients | {(0, 0): 0, (1, 0): 1}, error)


def render(name: str, meaning: str, terms: dict[tuple[int, int], float], error: float) -> str:
    """Write Horner's rule in y, on rows that are each Horner's rule in x."""
    lines = [
        f"cdef inline double {name}(double x, double y) noexcept nogil:",
        f'"""{meaning}\n\n    The error in the CDF is about {error:.0e}.\n    """',
        "cdef double row, total",
    ]
    last = max(j for _, j in terms)
    for j in range(last, -1, -1):
        first, *others = (terms[key] for key in sorted(terms, reverse=True) if key[1] == j)
        lines += [f"row = {first!r}", *(f"row = row * x + {each!r}" for each in others)]
        lines.append("total = row" if j == last else "total = total * y + row")
    return "\n    ".join([*lines, "return total"]).replace("+ -", "- ").replace(" + 0\n", "\n")


if __name__ == "__main__":
    header = "# Written by tools/fit_gamma_quantiles.py: change that, not this."
    TARGET.write_text("\n\n\n".join([header, small_shapes(), large_shapes()]) + "\n")
