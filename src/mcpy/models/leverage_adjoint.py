"""Take gradients by the variances of stochastic-local volatility back through its leverage.

A quote moves the particles, which move E[V | S], which moves the particles' later steps. So this
goes back through the particle method one step at a time. Each row of the gradients has particles of
its own, so that the spread of the rows counts their noise too.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from mccore.block import TILE_PATHS
from mccore.steppers import particles
from mcpy.base import Floats
from mcpy.market.local_vols import interpolation_matrix
from mcpy.models.leverage import CELLS, LARGEST_MULTIPLIER, Leverage, ParticleStep, smoothed
from mcpy.models.step_tables import ByVariances, nodes_of, reverse_table

PARTICLES = 4096  # for each row
# The particles take the slope of a gradient by E[V | S], which would amplify its noise from step to
# step. So it is smoothed as if each node leant on its neighbours as on so many particles.
SMOOTHING = 20_000
MOST_HELD = 2**22  # numbers in a stretch of the particles' states, unless the steps are very many


class LeverageAdjoint:
    def __init__(self, leverage: Leverage, gradient: Floats, seed: int) -> None:
        self.leverage, self.gradient, self.rows = leverage, gradient, len(gradient)
        self.seed = seed % 2**31  # to which each step adds its number
        self.snapshots = leverage.snapshots(0)
        self.by_means: dict[int, Floats] = defaultdict(lambda: np.zeros((self.rows, CELLS + 1)))

    def add(self, parts: Iterable[ByVariances]) -> None:
        """Add to the gradient by the surface's pieces."""
        for number, x, by_parts in parts:
            self._reverse_parts(number, [number, number + 1], x, by_parts)
        adjoints = np.zeros((self.rows * PARTICLES // TILE_PATHS, TILE_PATHS))
        for number, step, state in self._backwards(max(self.by_means, default=0)):
            before, after = self.snapshots[number : number + 2]
            weights = smoothed(after.counts, self.by_means[number + 1].T, SMOOTHING).T
            weights *= after.counts.sum() / PARTICLES
            by_sums = weights / self.leverage.factor.mean(np.array(after.time))
            by_bins = np.ascontiguousarray(np.stack([-weights * after.means, by_sums], axis=2))
            by_kernel = particles.reverse(
                step.stepper, state, self.seed + number, adjoints, by_bins, step.scale
            )
            x = nodes_of(step.scale)
            by_table = by_kernel[:, : 5 * len(x)].reshape(self.rows, len(x), 5)
            by_parts = (after.time - before.time) * reverse_table(x, step.along, by_table)
            self._reverse_parts(number, [number], x, by_parts)

    def _backwards(self, count: int) -> Iterator[tuple[int, ParticleStep, Floats]]:
        """Yield each of the first steps from the last, with the particles before it.

        They are simulated once to a few checkpoints, and then again from each.
        """
        state = np.zeros((self.rows * PARTICLES // TILE_PATHS, 2, TILE_PATHS))
        state[:, 1] = self.leverage.factor.v0
        steps = [
            self.leverage.step_from(self.snapshots[number], self.snapshots[number + 1].time)
            for number in range(count)
        ]
        stretch = max(MOST_HELD // state.size, math.isqrt(count))
        firsts, checkpoints = range(0, count, stretch), [state]
        for number in range(max(firsts, default=0)):
            state = particles.stepped(steps[number].stepper, state, self.seed + number)
            checkpoints += [state] * ((number + 1) % stretch == 0)
        for first in reversed(firsts):
            numbers, states = range(first, min(first + stretch, count)), [checkpoints.pop()]
            for number in numbers[:-1]:
                states.append(
                    particles.stepped(steps[number].stepper, states[-1], self.seed + number)
                )
            yield from ((number, steps[number], states.pop()) for number in reversed(numbers))

    def _reverse_parts(self, number: int, averaged: list[int], x: Floats, by_parts: Floats) -> None:
        """Go back through `Leverage.parts` of a step, whose means average some snapshots."""
        local_vols, snapshots = self.leverage.surface.local_vols, self.snapshots
        means = np.mean([snapshots[each].at(x) for each in averaged], axis=0)
        pieces = self.leverage.pieces_at(snapshots[number].time)
        whole, smooth = (local_vols.pieces[each].at(x) ** 2 for each in pieces)
        scaled = self.leverage.parts(snapshots[number].time, x, means)[0]
        by_rest = by_parts[:, 1]
        by_log_scaled = (by_parts[:, 0] - by_rest * means) * scaled
        is_smooth = smooth < whole
        local_vols.add_gradient(self.gradient, pieces[1], x, 2 * is_smooth * by_log_scaled)
        by_whole = ~is_smooth * by_log_scaled + by_rest * whole
        local_vols.add_gradient(self.gradient, pieces[0], x, 2 * by_whole)
        is_free = means > 1 / LARGEST_MULTIPLIER
        by_means = -by_rest * scaled - by_log_scaled * (is_free / np.where(is_free, means, 1))
        for each in filter(None, averaged):  # today's mean is 1
            matrix = interpolation_matrix(x, snapshots[each].moneyness)
            self.by_means[each] += by_means @ matrix / len(averaged)
