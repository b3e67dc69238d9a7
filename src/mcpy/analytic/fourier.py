"""Undiscounted prices from a model's moments, by one Fourier integral.

With m = ln(forward / strike) and M(a) = E[(spot / forward)^a], a call is the strike times the
integral of e^(am) M(a) / (a (a - 1)) da / (2 pi i) upwards through any real a > 1, and a digital is
the same with 1 / a for the fraction. Crossing a pole at 0 or 1 adds its residue.

The contour crosses the real axis where the integrand is least, so that nothing cancels however
small the price (Lord and Kahl, 2007). It is tilted to one side, which turns the integrand's
oscillation into decay (Andersen and Lake, 2018). In the logarithm of the distance along it, the
trapezoid rule then converges geometrically, on every scale at once.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcpy.analytic.errors import NoFormulaError
from mcpy.base import Complexes, Floats
from mcpy.models.capabilities import CharacteristicFunction

# The tilts to try. The first is half of the angle at which a Gaussian stops decaying.
ANGLES = (math.pi / 8, math.pi / 64, 0)
MOST_GROWTH = 8  # the logarithm of the largest term allowed, relative to the term at the crossing
NEGLIGIBLE = -45  # the logarithm of a term, relative to the largest
UNDERFLOW = -750  # the logarithm of a number that rounds to 0
# The step is halved until the sum changes by TOLERANCE, relative to the largest term. Rounding can
# prevent that, so a last change within the loose tolerances, relative or absolute, is accepted.
MOST_HALVINGS, TOLERANCE, LOOSE_RELATIVE, LOOSE_ABSOLUTE = 8, 1e-11, 1e-7, 1e-14

_OUTSIDE = np.geomspace(1e-3, 1e33, 400)
_CROSSINGS = np.concatenate([-_OUTSIDE[::-1], np.linspace(0.02, 0.98, 25), 1 + _OUTSIDE])


class FourierInversion(NamedTuple):
    """The price at one date, known by its moments. `side` is 1 for a call and -1 for a put."""

    model: CharacteristicFunction
    time: float

    def european(self, strike: float, side: int) -> float:
        forward = self.model._forward(self.time)
        if strike == 0:
            return forward if side > 0 else 0.0
        crossing, integral = _integrate(self.model, strike, self.time, poles=(0, 1))
        # The integral is the call to the right of both poles, and the put to the left of both.
        if side > 0:
            residues = 0 if crossing > 1 else forward if crossing > 0 else forward - strike
        else:
            residues = 0 if crossing < 0 else strike if crossing < 1 else strike - forward
        return max(0.0, strike * integral + residues)

    def digital(self, strike: float, side: int) -> float:
        if strike == 0:  # the moment just above order 0 is the probability of no ruin
            return math.exp(self.model._tail_weight(1e-100, self.time, False)) if side > 0 else 0.0
        crossing, integral = _integrate(self.model, strike, self.time, poles=(0,))
        return min(max(0.0, side * integral + (side * crossing < 0)), 1.0)


def _integrate(
    model: CharacteristicFunction, strike: float, expiry: float, poles: Sequence[float]
) -> tuple[float, float]:
    """Return where the contour crosses the real axis, and the integral along it."""
    moneyness = math.log(model._forward(expiry) / strike)

    def log_integrand(order: Complexes) -> Complexes:
        fraction = sum(np.log(order - pole) for pole in poles)
        return order * moneyness + model._log_moment(order, expiry) - fraction

    def log_size(orders: Floats) -> Floats:
        """The integrand, times a bound on its width. It is infinite where a moment is."""
        width = np.min([abs(orders - pole) for pole in poles], axis=0)
        level = log_integrand(orders.astype(complex)).real + np.log(width)
        # The margin keeps the contour clear of the moment explosion.
        finite = model._has_moment(orders + 1e-3 * np.sign(orders) * width, expiry)
        return np.where(finite & np.isfinite(level), level, np.inf)

    with np.errstate(all="ignore"):
        best = int(np.argmin(log_size(_CROSSINGS)))
        around = _CROSSINGS[max(best - 1, 0) : best + 2]
        nearby = np.append(np.linspace(around[0], around[-1], 64), _CROSSINGS[best])
        log_sizes = log_size(nearby)
        crossing = float(nearby[np.argmin(log_sizes)])
        if log_sizes.min() < UNDERFLOW:
            return crossing, 0.0
        nearest = min(abs(crossing - pole) for pole in poles)
        ripple = partial(model._jump_oscillation, time=expiry)
        integral = along_rays(log_integrand, ripple, crossing, nearest)
    if not math.isfinite(integral):
        raise NoFormulaError(
            f"at strike {strike} and expiry {expiry} for {model}, as it has too little diffusion "
            "for the Fourier integral to converge"
        )
    return crossing, integral


def along_rays(
    log_integrand: Callable[[Complexes], Complexes], ripple: Callable[[Complexes], Floats],
    crossing: float, scale: float, angles: Sequence[float] = ANGLES,
) -> float:  # fmt: skip
    """The integral along a ray and its complex conjugate, tilted as far as the integrand allows."""
    coarse: Floats = np.arange(-60, 120, 0.5)

    def orders_at(log_offset: ArrayLike) -> Complexes:
        return np.asarray(crossing + np.exp(log_offset), np.complex128)

    def log_terms(angle: float, logs: Floats) -> Complexes:
        log_offset = logs + math.log(scale) + 1j * (math.pi / 2 + angle)
        return log_integrand(orders_at(log_offset)) + log_offset

    def survey(angle: float) -> _Ray:
        sizes: Floats = np.nan_to_num(log_terms(angle, coarse).real, nan=np.inf)
        orders = orders_at(coarse + complex(math.log(scale), math.pi / 2 + angle))
        # Once the terms are negligible the contour can turn vertical, whatever lies further out.
        peaks = np.maximum.accumulate(sizes)
        negligible = np.flatnonzero(sizes + ripple(orders) < peaks + NEGLIGIBLE)
        end = negligible[0] if negligible.size else len(coarse) - 1
        start = np.flatnonzero(sizes[: end + 1] >= peaks[end] + NEGLIGIBLE)[0]
        return _Ray(peaks[end], angle, coarse[start], coarse[end])

    # Jumps can make the integrand grow on both sides of the vertical contour, but never on it.
    ceiling = log_integrand(np.array([crossing + 0j]))[0].real + math.log(scale) + MOST_GROWTH
    for angle in angles:
        ray = min(map(survey, {angle, -angle}))
        total = _trapezoid(partial(log_terms, ray.angle), ray) if ray.peak < ceiling else math.nan
        if not math.isnan(total):
            return total
    return math.nan


class _Ray(NamedTuple):
    peak: float  # the logarithm of the largest term
    angle: float
    low: float  # the terms matter between these logarithms of the distance
    high: float


def _trapezoid(log_terms: Callable[[Floats], Complexes], ray: _Ray) -> float:
    """Halve the step until the sum converges. Return NaN if it does not."""
    step = 1 / 16
    total = step * np.exp(log_terms(np.arange(ray.low, ray.high, step))).imag.sum()
    for _ in range(MOST_HALVINGS):
        logs = log_terms(np.arange(ray.low + step / 2, ray.high, step))
        if ray.angle and logs.real.max() > ray.peak + MOST_GROWTH / 2:  # the survey missed a peak
            return math.nan
        midpoints = step * np.exp(logs).imag.sum()
        change, total, step = abs(midpoints - total), (total + midpoints) / 2, step / 2
        if not change > max(TOLERANCE * np.exp(ray.peak), 1e-300):
            break
    converged = change <= max(LOOSE_RELATIVE * np.exp(ray.peak), LOOSE_ABSOLUTE)
    return float(total / math.pi) if converged else math.nan
