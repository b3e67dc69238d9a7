"""The distribution of each model's price at one date, in the form that suits its formulas."""

import math
from functools import singledispatch
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from mcpy.analytic.errors import NoFormulaError
from mcpy.analytic.fourier import FourierInversion
from mcpy.analytic.hull_white import REFUSED_ABOVE, Series
from mcpy.base import Floats
from mcpy.market.black import Lognormals, Normal, by_count, combined
from mcpy.market.surface import VolSurface
from mcpy.models import SVCJ, Empirical, HullWhiteSV, Model, reversion_speed
from mcpy.models.capabilities import CharacteristicFunction, is_lognormal
from mcpy.models.jumps import JumpDiffusion
from mcpy.models.reversion import MeanReverting
from mcpy.models.surface_model import SurfaceModel

MOST_JUMPS = 1e5  # expected, for a series over their count
MOST_COMPONENTS = 2_000_000  # in a mixture, at any stage of building it
NEGLIGIBLE_VARIANCE = 1e-60  # under this the shape of the distribution cannot matter
DIGITAL_STEP = 1e-4  # in standard deviations, of the difference that gives a surface's digital
SAME_OUTCOME = 1e-13  # sums of returns this close differ only by rounding


class Distribution(Protocol):
    """Undiscounted prices. `side` is 1 for a call and -1 for a put."""

    def european(self, strike: float, side: int) -> float: ...
    def digital(self, strike: float, side: int) -> float: ...


def _is_black(model: Model, time: float) -> bool:
    return is_lognormal(model) or model._total_variance(time) < NEGLIGIBLE_VARIANCE


@singledispatch
def distribution_of(model: Model, time: float) -> Distribution:
    if _is_black(model, time):
        if model._signed:
            return Normal(model._forward(time), math.sqrt(model._total_variance(time)))
        return Lognormals.single(model._forward(time), model._total_variance(time))
    if not isinstance(model, CharacteristicFunction):
        raise NoFormulaError(f"under {type(model).__name__}")
    return FourierInversion(model, time)


def is_normal(model: Model) -> bool:
    """Is the price itself an Ornstein-Uhlenbeck process, whose sums are normal?"""
    return isinstance(model, MeanReverting) and model._signed and model._is_lognormal


def normal_sum(model: Model, times: Floats, weights: Floats) -> Distribution:
    """The distribution of a weighted sum of the prices at some rising times."""
    exposure = variance = 0.0
    for weight, length in zip(weights[::-1], np.diff(times, prepend=0)[::-1], strict=True):
        exposure += weight
        variance += exposure**2 * model._total_variance(length)
        exposure *= math.exp(-reversion_speed(model) * length)
    mean = np.sum(weights * [model._forward(time) for time in times])
    return Normal(float(mean), math.sqrt(variance))


class _Smile(NamedTuple):
    """The prices of one expiry of a surface."""

    surface: VolSurface
    time: float

    def _lognormal(self, strike: float) -> Lognormals:
        vol = self.surface.vol(strike, self.time) if strike else 0
        return Lognormals.single(self.surface.forward(self.time), vol**2 * self.time)

    def european(self, strike: float, side: int) -> float:
        return self._lognormal(strike).european(strike, side)

    def digital(self, strike: float, side: int) -> float:
        """The slope of the option that is out of the money, which keeps its digits."""
        at_strike = self._lognormal(strike)
        if not (step := DIGITAL_STEP * strike * min(float(at_strike.variances[0]), 1) ** 0.5):
            return at_strike.digital(strike, side)
        out = 1 if strike > at_strike.forward else -1
        slope = (self.european(strike + step, out) - self.european(strike - step, out)) / (2 * step)
        beyond = min(max(-out * slope, 0.0), 1.0)
        return beyond if side == out else 1 - beyond


@distribution_of.register
def _surface(model: SurfaceModel, time: float) -> Distribution:
    return _Smile(model.surface, time)


@distribution_of.register
def _merton(model: JumpDiffusion, time: float) -> Distribution:
    """Merton's (1976) series: given its jump counts, the price is lognormal."""
    diffusion = model._diffusion
    if not _is_black(diffusion, time):
        return FourierInversion(model, time)
    parts = np.array([[0], [-model._jump_growth * time], [diffusion._total_variance(time)]])
    for rate, mean_return, vol in model._processes:
        if mean_return > -1 and rate * time * max(1 + mean_return, 1) > MOST_JUMPS:
            return FourierInversion(model, time)
        more = by_count(rate * time, mean_return, vol**2)
        if parts.shape[1] * more.shape[1] > MOST_COMPONENTS:
            return FourierInversion(model, time)
        parts = combined(parts, more)
    return Lognormals(model._forward(time), *parts)


@distribution_of.register
def _svcj(model: SVCJ, time: float) -> Distribution:
    has_variance_jumps = model._has_variance_jumps and time > 0
    return FourierInversion(model, time) if has_variance_jumps else _merton(model, time)


@distribution_of.register
def _hull_white(model: HullWhiteSV, time: float) -> Distribution:
    if _is_black(model, time):
        return Lognormals.single(model._forward(time), model._total_variance(time))
    if model.rho != 0 or model.kappa != 0:
        found = f"{model.rho:g} and {model.kappa:g}"
        raise NoFormulaError(f"for HullWhiteSV unless rho and kappa are 0, got {found}")
    if (size := model.xi**2 * time) > REFUSED_ABOVE:
        raise NoFormulaError(
            f"for HullWhiteSV where xi^2 times the expiry is above {REFUSED_ABOVE}, got {size:g}"
        )
    return Series(model, time)


@distribution_of.register
def _empirical(model: Empirical, time: float) -> Distribution:
    """List every outcome, where they are few enough to list."""
    moves, repeats = np.unique(model._fair_returns, return_counts=True)
    periods = round(time / model.period)
    work = special.comb(len(moves) + periods - 1, periods - 1) * len(moves)
    if periods * len(moves) > MOST_COMPONENTS or work > 10 * MOST_COMPONENTS:
        raise NoFormulaError(f"for {periods:,} periods of {len(moves):,} different returns")
    returns, probabilities = np.zeros(1), np.ones(1)
    for _ in range(periods):
        sums = np.add.outer(returns, moves).ravel()
        order = np.argsort(sums, kind="stable")
        gaps = np.diff(sums[order], prepend=-np.inf)
        starts = np.flatnonzero(gaps > SAME_OUTCOME * (1 + abs(sums).max()))
        weights = np.outer(probabilities, repeats / repeats.sum()).ravel()
        returns, probabilities = sums[order][starts], np.add.reduceat(weights[order], starts)
    with np.errstate(divide="ignore"):
        return Lognormals(model._forward(time), np.log(probabilities), returns, 0 * returns)
