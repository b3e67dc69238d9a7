"""Undiscounted prices from a model's moments, by one Fourier integral.

With m = ln(forward / strike) and M(a) = E[(spot / forward)^a], a call is the strike times the
integral of e^(am) M(a) / (a (a - 1)) da / (2 pi i) upwards through any real a > 1, and a digital is
the same with 1 / a for the fraction. Crossing a pole at 0 or 1 adds its residue.

The contour crosses the real axis where the integrand is least, so that nothing cancels however
small the price (Lord and Kahl, 2007). It is tilted to one side, which turns the integrand's
oscillation into decay (Andersen and Lake, 2018). In the logarithm of the distance along it, the
trapezoid rule then converges geometrically, on every scale at once.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import itemgetter, mul
from typing import NamedTuple

import numpy as np

from mccore.special.vector import complex_exp, complex_log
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
FIRST_STEP = 1 / 16  # in the logarithm of the distance

_OUTSIDE = np.geomspace(1e-3, 1e33, 400)
_CROSSINGS = np.concatenate([-_OUTSIDE[::-1], np.linspace(0.02, 0.98, 25), 1 + _OUTSIDE])
_PLACES, _EITHER_SIDE = np.arange(float(len(_CROSSINGS))), np.linspace(-1, 1, 63)
# The logarithms of the distances at which a ray is surveyed. The first is as good as the crossing.
_SURVEY = np.arange(-60, 120, 0.5)
_SURVEYED = np.exp(_SURVEY)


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
        fraction = complex_log(reduce(mul, [order - pole for pole in poles]))
        return order * moneyness + model._log_moment(order, expiry) - fraction

    def log_size(orders: Floats) -> Floats:
        """The integrand, times a bound on its width. It is infinite where a moment is."""
        width = reduce(np.minimum, [abs(orders - pole) for pole in poles])
        level = log_integrand(orders.astype(complex)).real + np.log(width)
        # The margin keeps the contour clear of the moment explosion.
        finite = model._has_moment(orders + np.copysign(1e-3 * width, orders), expiry)
        return np.where(finite & np.isfinite(level), level, np.inf)

    with np.errstate(all="ignore"):
        best = int(log_size(_CROSSINGS).argmin())
        nearby = np.interp(best + _EITHER_SIDE, _PLACES, _CROSSINGS)
        log_sizes = log_size(nearby)
        crossing = float(nearby[best := int(log_sizes.argmin())])
        if log_sizes[best] < UNDERFLOW:
            return crossing, 0.0
        nearest = min(abs(crossing - pole) for pole in poles)
        oscillation = partial(model._jump_oscillation, time=expiry)
        integral = along_rays(log_integrand, oscillation, crossing, nearest)
    if not math.isfinite(integral):
        raise NoFormulaError(
            f"at strike {strike} and expiry {expiry} for {model}, as it has too little diffusion "
            "for the Fourier integral to converge"
        )
    return crossing, integral


def along_rays(
    log_integrand: Callable[[Complexes], Complexes], oscillation: Callable[[Complexes], Floats],
    crossing: float, scale: float, angles: Sequence[float] = ANGLES,
) -> float:  # fmt: skip
    """The integral along a ray and its complex conjugate, tilted as far as the integrand allows.

    `oscillation` is as for a model's `_jump_oscillation`. The result is NaN if no ray converges.
    """

    def log_terms(turn: complex, logs: Floats) -> Complexes:
        offsets = np.exp(logs) * cmath.exp(turn)
        return log_integrand(crossing + offsets) + (logs + turn)

    # Jumps can make the integrand grow on both sides of the vertical contour, but never on it.
    for angle in angles:
        turns = [complex(math.log(scale), math.pi / 2 + each) for each in {angle, -angle}]
        orders = crossing + np.concatenate([cmath.exp(turn) * _SURVEYED for turn in turns])
        levels = log_integrand(orders).real.reshape(len(turns), -1) + (_SURVEY + math.log(scale))
        at_crossing = levels[0, 0] - _SURVEY[0]  # the term there, at a distance of `scale`
        ceiling = at_crossing + MOST_GROWTH
        levels[np.isnan(levels)] = np.inf
        rises = oscillation(orders).reshape(levels.shape)
        peak, turn, low, high = min(map(_survey, turns, levels, rises), key=itemgetter(0))
        if peak < ceiling:
            # On a tilted ray, a far higher term means that the survey missed a peak.
            highest = peak + MOST_GROWTH / 2 if angle else math.inf
            total = _trapezoid(partial(log_terms, turn), low, high, peak, highest)
            if not math.isnan(total):
                return total
    return math.nan


def _survey(turn: complex, sizes: Floats, rises: Floats) -> tuple[float, complex, float, float]:
    """Return the largest log term of a ray, its `turn`, and the log distances that matter."""
    # Once the terms are negligible the contour can turn vertical, whatever lies further out.
    peaks = np.maximum.accumulate(sizes)
    end = (sizes + rises < peaks + NEGLIGIBLE).argmax() or len(sizes) - 1
    start = (sizes >= peaks[end] + NEGLIGIBLE).argmax()
    return float(peaks[end]), turn, float(_SURVEY[start]), float(_SURVEY[end])


def _trapezoid(
    log_terms: Callable[[Floats], Complexes], low: float, high: float, peak: float, highest: float
) -> float:
    """Halve the step until the sum converges. Return NaN if it does not."""
    step, size = FIRST_STEP, float(np.exp(peak))
    logs = log_terms(np.arange(low, high, step / 2))
    terms = complex_exp(logs).imag
    total, midpoints = step * terms[::2].sum(), step * terms[1::2].sum()
    for halving in range(MOST_HALVINGS):
        if halving:
            logs = log_terms(np.arange(low + step / 2, high, step))
            midpoints = step * complex_exp(logs).imag.sum()
        if logs.real.max() > highest:
            return math.nan
        change, total, step = abs(midpoints - total), (total + midpoints) / 2, step / 2
        if not change > max(TOLERANCE * size, 1e-300):
            break
    converged = change <= max(LOOSE_RELATIVE * size, LOOSE_ABSOLUTE)
    return float(total / math.pi) if converged else math.nan
