"""Undiscounted prices from a model's moments, by one Fourier integral.

With m = ln(forward / strike) and M(a) = E[(spot / forward)^a], a call is the strike times the
integral of e^(am) M(a) / (a (a - 1)) da / (2 pi i) upwards through any real a > 1, and a digital is
the same with 1 / a for the fraction. Crossing a pole at 0 or 1 adds its residue.

The path crosses the real axis where the integrand is least, so that nothing cancels however small
the price (Lord and Kahl, 2007), and leans to one side, which turns the integrand's oscillation
into decay (Andersen and Lake, 2018). In the logarithm of the distance along it, the trapezoid rule
then converges geometrically, on every scale at once.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mcpy.models.model import Complexes, Floats, Model

LEAN = math.pi / 8  # half of the angle at which a Gaussian stops decaying
NEGLIGIBLE = -45  # the logarithm of a term, against the largest

_OUTSIDE = np.geomspace(1e-3, 1e33, 400)
_CROSSINGS = np.concatenate([-_OUTSIDE[::-1], np.linspace(0.02, 0.98, 25), 1 + _OUTSIDE])


def european(model: Model, strike: float, expiry: float, side: int) -> float:
    forward = model._forward(expiry)
    crossing, integral = _integrate(model, strike, expiry, poles=(0, 1))
    # The integral is the call to the right of both poles, and the put to the left of both.
    if side > 0:
        residues = 0 if crossing > 1 else forward if crossing > 0 else forward - strike
    else:
        residues = 0 if crossing < 0 else strike if crossing < 1 else strike - forward
    return max(0.0, strike * integral + residues)


def digital(model: Model, strike: float, expiry: float, side: int) -> float:
    crossing, integral = _integrate(model, strike, expiry, poles=(0,))
    return min(max(0.0, side * integral + (side * crossing < 0)), 1.0)


def _integrate(
    model: Model, strike: float, expiry: float, poles: Sequence[float]
) -> tuple[float, float]:
    """Where the path crosses the real axis, and the integral along it."""
    moneyness = math.log(model._forward(expiry) / strike)

    def log_integrand(order: Complexes) -> Complexes:
        fraction = sum(np.log(order - pole) for pole in poles)
        return order * moneyness + model._log_moment(order, expiry) - fraction

    def height(orders: Floats) -> Floats:
        """The integrand, times a bound on its width. It is infinite where a moment is."""
        width = np.min([abs(orders - pole) for pole in poles], axis=0)
        level = log_integrand(orders.astype(complex)).real + np.log(width)
        # The margin keeps the path clear of the explosion.
        finite = model._has_moment(orders + 1e-3 * np.sign(orders) * width, expiry)
        return np.where(finite & np.isfinite(level), level, np.inf)

    with np.errstate(all="ignore"):
        best = int(np.argmin(height(_CROSSINGS)))
        around = _CROSSINGS[max(best - 1, 0) : best + 2]
        nearby = np.append(np.linspace(around[0], around[-1], 64), _CROSSINGS[best])
        heights = height(nearby)
        crossing = float(nearby[np.argmin(heights)])
        if heights.min() < -750:
            return crossing, 0.0
        nearest = min(abs(crossing - pole) for pole in poles)
        integral = _along_rays(log_integrand, crossing, nearest)
    if not math.isfinite(integral):
        raise ArithmeticError(
            f"the Fourier integral fails for strike {strike} and expiry {expiry} under {model}"
        )
    return crossing, integral


def _along_rays(
    log_integrand: Callable[[Complexes], Complexes], crossing: float, scale: float
) -> float:
    """The integral along a ray and its mirror image, leaning whichever way decays."""

    def log_terms(lean: float, logs: Floats) -> Complexes:
        log_offset = logs + math.log(scale) + 1j * (math.pi / 2 + lean)
        return log_integrand(crossing + np.exp(log_offset)) + log_offset

    coarse = np.arange(-60, 120, 0.5)
    rays = []
    for lean in (LEAN, -LEAN):
        sizes = np.nan_to_num(log_terms(lean, coarse).real, nan=np.inf)
        # Once the terms have died the path can turn upright, whatever lies further along the ray.
        peaks = np.maximum.accumulate(sizes)
        dead = np.flatnonzero(sizes < peaks + NEGLIGIBLE)
        end = dead[0] if dead.size else len(coarse) - 1
        start = np.flatnonzero(sizes[: end + 1] >= peaks[end] + NEGLIGIBLE)[0]
        rays.append((peaks[end], lean, coarse[start], coarse[end]))
    peak, lean, low, high = min(rays)

    step = 1 / 16
    total = step * np.exp(log_terms(lean, np.arange(low, high, step))).imag.sum()
    for _ in range(8):
        midpoints = step * np.exp(log_terms(lean, np.arange(low + step / 2, high, step))).imag.sum()
        change, total, step = abs(midpoints - total), (total + midpoints) / 2, step / 2
        if change <= max(1e-11 * np.exp(peak), 1e-300):
            break
    # Rounding can keep the last digits from settling, but no more than that.
    return float(total / math.pi) if change <= max(1e-7 * np.exp(peak), 1e-14) else math.nan
