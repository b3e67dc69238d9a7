"""The leverage of stochastic-local volatility: L(t, S)^2 = local variance / E[V | S].

The conditional mean comes from Guyon and Henry-Labordere's (2012) particle method. The particles
take the pricing kernel's own steps, from random numbers that no seed changes. The mean is a linear
smoother of them, so it moves continuously with every field.

A leverage cannot move the paths whose V is near 0. So a part of the local variance is left local,
and V does not scale it, where the leverage would otherwise have to grow without bound. One part is
what a surface's windows add to its smooth fit, to clear a narrow range of prices of all paths.
The other arises at prices where E[V | S] is very low. Any such split reprices the surface.
"""

import math
import threading
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mccore.block import TILE_PATHS
from mccore.random.joe_kuo import BITS, directions
from mccore.steppers import particles
from mccore.steppers.local_vol import StochasticLocalVolatility
from mcpy.base import Floats, warn
from mcpy.market.curves import SUM_ROUNDING
from mcpy.market.dupire import Solution
from mcpy.market.implied import std_dev_of
from mcpy.models.local_steps import needed_steps
from mcpy.models.step_tables import Variances, nodes_of, scale_of, solve_tridiagonal, tables_of
from mcpy.models.variance_factor import Factor

DIGITS = 17  # there are 2^DIGITS particles
CELLS = 256  # among which they are binned
STATE_ROWS = 5  # of each particle, as `StochasticLocalVolatility` keeps them
SMOOTHING = 100  # the weight of each neighbour in a node's mean, as a number of particles
LARGEST_MULTIPLIER = 6  # of the local variance, by E[V] / E[V | S]
STEPS = 24  # a stage of the surface takes at least this, times its share of the variance
STEP_SHARE = 1.2  # of the steps that a price would take, as the particles lag a step behind
MOST_STEPS = 1_000  # in one stage
# At every few steps the particles price options so many standard deviations from the money. A miss
# of the surface by this share of the volatility is well beyond their noise, and is warned of.
CHECK_EVERY, CHECKED_SCORES, LARGEST_MISS = 4, np.array([-2, -1, 0, 1, 1.5]), 0.025
# Each particle's Brownian increments are Sobol's points over intervals of time that grow by this
# factor. The first ends at the first expiry over the factor.
GROWTH = 1.5


class _Step(NamedTuple):
    end: float
    interval: int
    share: float  # of what is left of its interval


class Snapshot(NamedTuple):
    time: float
    moneyness: Floats
    means: Floats  # E[V | moneyness] / E[V]
    miss: float = 0.0  # the particles' largest relative error in an implied volatility
    counts: Floats = np.ones(1)  # of the particles at each node

    def at(self, moneyness: Floats) -> Floats:
        return np.asarray(np.interp(moneyness, self.moneyness, self.means))


class ParticleStep(NamedTuple):
    stepper: StochasticLocalVolatility
    scale: float  # of its table, and of the bins after it
    along: Floats  # the variances from which its table was made


class Leverage:
    """A leverage that is extended as later times are asked for, with no change to earlier ones.

    The steps are those that a `pattern` surface and factor need, stretched to this surface's dates.
    """

    def __init__(self, surface: Solution, factor: Factor, pattern: tuple[Solution, Factor]) -> None:
        self.surface, self.factor, self.pattern = surface, factor, pattern
        self._lock, self._found = threading.Lock(), list[Snapshot]()
        self._coming = self._snapshots()

    def snapshots(self, horizon: float) -> list[Snapshot]:
        """Return the conditional means today and after each step, until after the `horizon`."""
        with self._lock:
            try:
                while len(self._found) < 2 or self._found[-1].time <= horizon * (1 + 1e-6):
                    self._found.append(next(self._coming))
            except BaseException:  # such as Ctrl-C, which leaves the particles in mid-step
                self._found, self._coming = [], self._snapshots()
                raise
            return self._found.copy()

    def variances(self, horizon: float) -> Variances:
        """Return the two parts of the price's variance, until just after the `horizon`."""
        found = self.snapshots(horizon)
        # An early miss fades, as later variance is added to it.
        if any(x.miss * x.time > LARGEST_MISS * horizon for x in found if x.time <= 1.01 * horizon):
            warn(
                "StochasticLocalVol cannot reprice its surface with these fields: some implied "
                f"volatilities are out by over {LARGEST_MISS:.1%} of themselves. V stays too near "
                "0 for a leverage to lift. Lower sigma or the size of rho, or raise kappa or theta."
            )

        def at(number: int, moneyness: Floats) -> Floats:
            before, after = found[number : number + 2]
            means = (before.at(moneyness) + after.at(moneyness)) / 2
            return self.parts(before.time, moneyness, means)

        return Variances(np.array([each.time for each in found[:-1]]), 2, at)

    def pieces_at(self, time: float) -> tuple[int, int]:
        """Return the number of the surface's piece, and that of the smooth piece beneath it."""
        local_vols = self.surface.local_vols
        whole = int(local_vols.numbers(np.array(time)))
        return whole, local_vols.smooth_number(time * (1 + SUM_ROUNDING))

    def parts(self, time: float, moneyness: Floats, means: Floats) -> Floats:
        """Return the variance that V scales, where V is at its mean, and the rest."""
        pieces = self.surface.local_vols.pieces
        whole, smooth = (pieces[each].at(moneyness) ** 2 for each in self.pieces_at(time))
        scaled = np.minimum(smooth, whole) / np.maximum(means, 1 / LARGEST_MULTIPLIER)
        return np.array([scaled, np.maximum(whole - scaled * means, 0)])

    def step_from(self, last: Snapshot, end: float) -> ParticleStep:
        length, means = end - last.time, self.factor.mean(np.array([last.time, end]))
        scale = scale_of(np.sqrt(self.surface.local_vols.total_variance(np.array(end))))
        x = nodes_of(scale)
        along = length * self.parts(last.time, x, last.at(x))[None]
        plan = np.array([[0, scale, 1, 0, 0, 0, length, *means]])
        stepper = StochasticLocalVolatility(tables_of(x[None], along, along), plan, 0, self.factor)
        return ParticleStep(stepper, float(scale), along[0])

    def _steps(self) -> Iterator[_Step]:
        pattern, factor = self.pattern
        if len(pattern.local_vols.starts) != len(self.surface.local_vols.starts):
            pattern = self.surface
        first = pattern.local_vols.expiries[0]
        for stage in count():
            piece, start, end = pattern.span_of(stage)
            for_factor = (end - start) * float(factor.yearly_steps(np.array(end)))
            needed = STEP_SHARE * max(needed_steps(pattern, stage, end - start, end), for_factor)
            steps = math.ceil(min(max(needed, STEPS * piece.share(start, end)), MOST_STEPS))
            times = np.linspace(start, end, steps + 1)
            powers = np.log(np.maximum(times[:-1] / first, 1e-9)) / math.log(GROWTH)
            intervals = np.maximum(np.floor(powers + 1e-9) + 2, 0)
            shares = np.diff(times) / (first * GROWTH ** (intervals - 1) - times[:-1])
            ends = np.linspace(*self.surface.span_of(stage)[1:], steps + 1)[1:]
            yield from map(_Step, ends, intervals.astype(int), np.minimum(shares, 1))

    def _snapshots(self) -> Iterator[Snapshot]:
        state = np.zeros((2**DIGITS // TILE_PATHS, STATE_ROWS, TILE_PATHS))
        state[:, 1], interval = self.factor.v0, -1
        last = Snapshot(0.0, np.zeros(1), np.ones(1))
        ties = np.full(CELLS + 1, -float(SMOOTHING))
        neighbours = np.convolve(np.ones(CELLS), [1, 1])
        for seed, step in enumerate(self._steps()):
            yield last
            if step.interval != interval:
                interval = step.interval
                totals = np.stack([_normals(2 * interval + 1), _normals(2 * interval)], axis=1)
            stepper, scale, _ = self.step_from(last, step.end)
            counts, sums = particles.advance(stepper, state, totals, step.share, seed, scale, CELLS)
            sums = sums * (2**DIGITS / sums.sum()) if sums.any() else counts
            relative = solve_tridiagonal(ties, counts + SMOOTHING * neighbours, ties, sums)
            x, is_checked = nodes_of(scale, CELLS), seed % CHECK_EVERY == CHECK_EVERY - 1
            miss = self._miss(step.end, x, counts) if is_checked else 0.0
            last = Snapshot(step.end, x, relative, miss, counts)

    def _miss(self, time: float, moneyness: Floats, counts: Floats) -> float:
        std_dev = self.surface.implied_vols(np.zeros(1), np.array([time])) * math.sqrt(time)
        x, prices = CHECKED_SCORES * std_dev, np.exp(moneyness.clip(-50, 50))
        payoffs = np.maximum(np.where(x < 0, -1, 1)[:, None] * (prices - np.exp(x)[:, None]), 0)
        found = std_dev_of(payoffs @ counts / 2**DIGITS * np.exp(-x / 2), x) / math.sqrt(time)
        return float(abs(found / self.surface.implied_vols(x, 0 * x + time) - 1).max())


def _normals(dimension: int) -> Floats:
    """Return the normal scores of one coordinate of Sobol's points, as tiles."""
    cells = np.zeros(1, np.int64)
    for direction in directions(dimension)[:DIGITS]:
        cells = np.append(cells, cells ^ int(f"{direction:0{BITS}b}"[::-1][:DIGITS], 2))
    # Without a shift, the first point would be the lowest in every coordinate.
    shift = np.random.SeedSequence(dimension).generate_state(1)[0] % 2**DIGITS
    result: Floats = ndtri(((cells ^ shift) + 0.5) / 2**DIGITS).reshape(-1, TILE_PATHS)
    return result
