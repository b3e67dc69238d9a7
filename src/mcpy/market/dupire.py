"""The prices of European options under a local volatility, by Dupire's forward equation.

Prices and strikes are shares of the forward. Each stage keeps the prices free of arbitrage:

- The kernel's steps give time values that rise with time, and calls that are convex in the strike.
- Between steps they are linear in time.
- Between nodes they are the coefficients of a cubic B-spline, which keeps both properties.
- Before the grid can resolve the price's spread, each moneyness keeps its implied volatility.
  Scaling all total variances down creates no arbitrage.
- Where a time value is too small to survive in a price, the implied volatility is flat.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import scipy  # whose parts load when first used

from mccore.dupire import diffuse
from mcpy.base import Floats, Indices
from mcpy.market.curves import SUM_ROUNDING
from mcpy.market.implied import std_dev_of
from mcpy.market.local_vols import LocalVols, Piece

# The knots are evenly spaced in asinh(moneyness / scale), where the scale is CORE standard
# deviations at the first expiry. They reach to a moneyness of REACH on each side.
SPACING, CORE, REACH = 1 / 72, 1.5, 16
# The steps from one time to another: so many times their share of the variance, and a few more.
STEPS, EXTRA_STEPS = 72, 5
GRADING = 1.5  # the power by which they shorten after each change of the local volatility
EARLIEST = 1 / 8  # the share of the first expiry from which the grid resolves the price's spread
LEAST_VALUE = 1e-15  # of a time value, as a share of the lesser of the forward and the strike
BISECTIONS = 50


@dataclass(frozen=True, eq=False)
class Grid:
    """The knots of the B-spline in the strike, and the nodes at which its coefficients lie."""

    knots: Floats

    @classmethod
    def for_std_dev(cls, std_dev: float) -> Self:
        # The scale is rounded, so that a small move in the quotes seldom moves the grid.
        scale = min(2.0 ** round(math.log2(CORE * std_dev)), 0.5)
        count = math.ceil(math.asinh(REACH / scale) / SPACING)
        return cls(np.exp(scale * np.sinh(SPACING * np.arange(-count, count + 1))))

    @cached_property
    def strikes(self) -> Floats:
        """Greville's abscissae, at which the spline reproduces the linear payoff exactly."""
        result: Floats = (self.knots[1:-3] + self.knots[2:-2] + self.knots[3:-1]) / 3
        return result

    @cached_property
    def moneyness(self) -> Floats:
        return np.log(self.strikes)

    @property
    def limits(self) -> Floats:
        """The least and the greatest moneyness at which the spline has a value."""
        return np.log(self.knots[[4, -5]])

    def start(self) -> Floats:
        """Return today's probabilities and time values."""
        state, above = np.zeros((2, len(self.strikes))), np.searchsorted(self.strikes, 1)
        low, high = self.strikes[above - 1 : above + 1]
        state[0, above - 1 : above + 1] = (high - 1) / (high - low), (1 - low) / (high - low)
        return state

    def spline(self, moneyness: Floats) -> tuple[Indices, Floats, Floats]:
        """Return four nodes and weights for each strike, and what the payoff's kink adds.

        The price of the option out of the money is the weighted time values plus that amount.
        """
        strikes = np.exp(np.clip(moneyness, *self.limits))
        matrix = scipy.interpolate.BSpline.design_matrix(strikes, self.knots, 3)
        nodes, weights = matrix.indices.reshape(-1, 4), matrix.data.reshape(-1, 4)
        payoffs = np.maximum(np.where(strikes < 1, 1, -1)[:, None] * (self.strikes[nodes] - 1), 0)
        return nodes.astype(np.intp), weights, (weights * payoffs).sum(axis=1)

    def variances(self, state: Floats, moneyness: Floats) -> Floats:
        """Return the total implied variances of a state."""
        nodes, weights, kinks = self.spline(moneyness)
        values = (weights * state[1, nodes]).sum(axis=1) + kinks
        return std_dev_of(values * np.exp(-moneyness / 2), moneyness) ** 2


def step_lengths(piece: Piece, start: float, end: float, coarseness: int = 1) -> Floats:
    count = math.ceil((STEPS * piece.share(start, end) + EXTRA_STEPS) / coarseness - 1e-6)
    return np.diff(np.linspace(0, 1, count + 1) ** GRADING) * (end - start)


@dataclass(frozen=True, eq=False)
class Solution:
    """The forward equation's solution, which is extended as later times are asked for."""

    grid: Grid
    local_vols: LocalVols
    # For each stage that is solved: its times, the time values at each, and its final state.
    # A stage is a piece of the local volatility or, after the last expiry, a doubling of the time.
    stages: dict[int, tuple[Floats, Floats, Floats]] = field(default_factory=dict)

    def implied_vols(self, moneyness: Floats, times: Floats) -> Floats:
        times = np.maximum(times, EARLIEST * self.local_vols.expiries[0])
        numbers = self.stage_numbers(times * (1 - SUM_ROUNDING))
        std_devs = np.empty(times.shape)
        for number in np.unique(numbers).tolist():
            own = numbers == number
            std_devs[own] = self._std_devs(number, moneyness[own], times[own])
        result: Floats = std_devs / np.sqrt(times)
        return result

    def stage_numbers(self, times: Floats) -> Indices:
        """Return the stage that holds from each time on."""
        doublings = np.log2(np.maximum(times / self.local_vols.starts[-1], 1)).astype(np.intp)
        return np.asarray(np.searchsorted(self.local_vols.starts[1:], times, "right") + doublings)

    def span_of(self, stage: int) -> tuple[Piece, float, float]:
        """Return a stage's local volatility, its start and its end."""
        starts, pieces = self.local_vols.starts, self.local_vols.pieces
        if stage < len(pieces) - 1:
            return pieces[stage], starts[stage], starts[stage + 1]
        start = starts[-1] * 2 ** (stage + 1 - len(pieces))
        return pieces[-1], start, 2 * start

    def roughness(self, stage: int) -> float:
        """Return the typical rate, per year, at which a path's local variance changes."""
        if stage not in self._roughnesses:
            self._roughnesses[stage] = self._roughness(stage)
        return self._roughnesses[stage]

    @cached_property
    def _roughnesses(self) -> dict[int, float]:
        return {}

    def _roughness(self, stage: int) -> float:
        (knots, log_vols, _), _, _ = self.span_of(stage)
        gaps = np.diff(knots)
        slopes = np.pad(np.diff(log_vols) / gaps, 1)
        widths = np.convolve(gaps, [0.5, 0.5])
        rates = np.exp(2 * log_vols) * (
            abs(np.diff(slopes)) / widths + (slopes[1:] ** 2 + slopes[:-1] ** 2) / 2
        )
        # The root of the time value gives the wings their due, as their options are priced too.
        values = np.interp(knots, self.grid.moneyness, self._stage(stage)[2][1])
        weights = np.sqrt(values * np.exp(-knots / 2)) * widths + 1e-300
        return float(np.sqrt(np.average(rates**2, weights=weights)))

    def _stage(self, wanted: int) -> tuple[Floats, Floats, Floats]:
        for number in range(len(self.stages), wanted + 1):
            piece, start, end = self.span_of(number)
            lengths = step_lengths(piece, start, end)
            times = start + np.append(0, np.cumsum(lengths))
            state = self.stages[number - 1][2].copy() if number else self.grid.start()
            values = np.tile(state[1], (len(times), 1))
            vols = piece.at(self.grid.moneyness)
            diffuse(self.grid.strikes, vols, lengths, state, values[1:])
            self.stages[number] = times, values, state
        return self.stages[wanted]

    def _std_devs(self, stage: int, moneyness: Floats, times: Floats) -> Floats:
        moneyness = np.clip(moneyness, *self.grid.limits)
        values = self._values(stage, moneyness, times)
        if (is_far := values < LEAST_VALUE * np.minimum(np.exp(moneyness), 1)).any():
            # Each side of each time has one edge, beyond which the volatility is flat.
            keys, places = np.unique(np.copysign(times, moneyness)[is_far], return_inverse=True)
            inner, outer = 0 * keys, np.where(keys < 0, *self.grid.limits)
            for _ in range(BISECTIONS):
                middle = (inner + outer) / 2
                least = LEAST_VALUE * np.minimum(np.exp(middle), 1)
                is_beyond = self._values(stage, middle, abs(keys)) < least
                inner, outer = np.where(is_beyond, (inner, middle), (middle, outer))
            moneyness[is_far] = inner[places]
            values[is_far] = self._values(stage, inner, abs(keys))[places]
        return std_dev_of(values * np.exp(-moneyness / 2), moneyness)

    def _values(self, stage: int, moneyness: Floats, times: Floats) -> Floats:
        known, values, _ = self._stage(stage)
        steps = np.clip(np.searchsorted(known, times), 1, len(known) - 1)[:, None]
        shares = (times[:, None] - known[steps - 1]) / (known[steps] - known[steps - 1])
        nodes, weights, kinks = self.grid.spline(moneyness)
        between = (1 - shares) * values[steps - 1, nodes] + shares * values[steps, nodes]
        result: Floats = (weights * between).sum(axis=1) + kinks
        return result
