"""Rough moments of a price, from a small simulation, for a model that has no formulas.

They size bumps and error floors, and never enter a price. The seed is fixed, so that a model's
methods are the same in every run.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from scipy import special

from mccore.block import Simulation
from mccore.payoffs.recorder import Snapshots
from mccore.steppers.stepper import Stepper
from mcpy.base import Floats

PATHS, DATES = 1024, 32  # of each sample
KEY = 1, 2, 3, 4  # the fixed seed
ATTEMPTS = 8  # paths, of which one must survive the first step
SHORTEST_HORIZON, FIRST_LENGTH, INSTANT = 2.0**-10, 1 / 252, 1e-12  # years
# In years. `is_signed` takes a step of MOMENT from near 0, and scales its move to LONGEST_LIFE.
MOMENT, LONGEST_LIFE = 1e-6, 100
YEARLY_STEPS, MOST_STEPS = 64, 2048  # of the first attempt
REFINEMENTS = 1, 8, 64  # of the steps, tried in turn while the simulation fails
OFTEN_NEGATIVE = 0.002  # a share of the paths, within a year, from which the price counts as signed
LOWEST = 1e-2  # of today's price. Ruin counts as a fall to this, so that its logarithm is finite.
USUAL_VOL = 0.3  # assumed if no attempt succeeds

Steppers = Callable[[Floats], Stepper]  # for any step lengths


def _prices(
    stepper: Stepper, steps: Sequence[int], paths: int = PATHS, key: Sequence[int] = KEY
) -> Floats:
    """Return the prices after each of these steps, as steps x paths. They are kept in levels."""
    prices = np.empty((len(steps), 1, paths))
    Simulation(stepper, [Snapshots(steps, [1.0], prices)], False, key, paths, paths).run(0, 1)
    return prices[:, 0]


def first_step(steppers: Steppers, length: float = FIRST_LENGTH) -> float:
    """Return a path's price after one step, or raise the stepper's error if every path fails."""
    stepper = steppers(np.array([length]))
    for attempt in range(ATTEMPTS - 1, 0, -1):
        with suppress(ValueError):
            return float(_prices(stepper, [1], 1, [attempt] * 4).item())
    return float(_prices(stepper, [1], 1, [0] * 4).item())


def follows_spot(shifted: Callable[[float], Steppers], spot: float) -> bool:
    """Does a change in today's spot survive an instant? `shifted` makes the model for a change."""
    change = (abs(spot) or 1) / 1000
    return first_step(shifted(change), INSTANT) - first_step(shifted(0), INSTANT) > change / 100


class RoughMoments:
    """The moments of one model, from a sample of paths for each horizon that is a power of two."""

    def __init__(self, spot: float) -> None:
        self.spot = spot
        self.samples: dict[float, Floats] = {}

    def is_signed(self, steppers: Steppers, from_near_zero: Steppers) -> bool:
        """Is the price often negative in a year, or free to cross 0 and able to get there?"""
        if self.spot <= 0 or (self._sample(steppers, 1.0) < 0).any(axis=0).mean() > OFTEN_NEGATIVE:
            return True
        stepper = from_near_zero(np.array([MOMENT]))
        try:
            prices = _prices(stepper, [1])
        except ValueError:
            return False
        return bool(-prices.min() * math.sqrt(LONGEST_LIFE / MOMENT) > self.spot)

    def mean(self, steppers: Steppers, time: float, signed: bool) -> float:
        mean = self._at(steppers, time, lambda prices: prices.mean(axis=1))
        return mean if signed else max(mean, LOWEST * self.spot)

    def variance(self, steppers: Steppers, time: float, signed: bool) -> float:
        def variances(prices: Floats) -> Floats:
            # Where every path has collapsed, a floor at today's scale would hide their spread.
            scales = prices.max(axis=1, keepdims=True).clip(1e-290, max(self.spot, 1e-290))
            values = prices if signed else np.log(np.maximum(prices, LOWEST * scales))
            return np.asarray((values - values[:, :1]).var(axis=1))

        return self._at(steppers, time, variances)

    def tail_weight(self, steppers: Steppers, time: float, order: float) -> float:
        """The greater of the sample's own moment and that of a lognormal with its upper half."""

        def weights(prices: Floats) -> Floats:
            prices = np.maximum(prices, 1e-100)
            logs = np.log(prices / prices.mean(axis=1, keepdims=True))
            median, high = np.quantile(logs.clip(math.log(LOWEST)), [0.5, special.ndtr(2)], axis=1)
            own = special.logsumexp(order * logs, axis=1) - math.log(PATHS)
            return np.asarray(np.maximum(own, order * (order - 1) / 8 * (high - median) ** 2))

        return self._at(steppers, time, weights)

    def _at(self, steppers: Steppers, time: float, statistic: Callable[[Floats], Floats]) -> float:
        horizon = 2.0 ** math.ceil(math.log2(max(time, SHORTEST_HORIZON)))
        before = min(int(position := time / horizon * DATES), DATES - 1)
        low, high = statistic(self._sample(steppers, horizon)[before : before + 2]).tolist()
        return float(low + (position - before) * (high - low))

    def _sample(self, steppers: Steppers, horizon: float) -> Floats:
        """Return the prices today and on equally spaced dates, as dates x paths."""
        if horizon not in self.samples:
            self.samples[horizon] = self._simulate(steppers, horizon)
        return self.samples[horizon]

    def _simulate(self, steppers: Steppers, horizon: float) -> Floats:
        usual = math.ceil(min(YEARLY_STEPS * horizon, MOST_STEPS) / DATES)
        for parts in (usual * each for each in REFINEMENTS):
            stepper = steppers(np.full(DATES * parts, horizon / DATES / parts))
            try:
                prices = _prices(stepper, range(0, DATES * parts + 1, parts))
            except ValueError:
                continue
            if abs(prices).max() < 1e50:
                return prices
        # The user's own steps may yet succeed. If they do not, their run says why.
        std_devs = USUAL_VOL * np.sqrt(np.linspace(0, min(horizon, 1), DATES + 1))
        scores = special.ndtri((np.arange(PATHS) + 0.5) / PATHS)
        return self.spot * np.exp(np.outer(std_devs, scores))
