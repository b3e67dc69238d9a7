"""Take gradients by the variances of stochastic-local volatility back through its leverage.

A quote moves the particles, which move E[V | S], which moves the particles' later steps. So this
goes back through the particle method one step at a time. Each row of the gradients has particles of
its own, so that the spread of the rows counts their noise too.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import scipy  # whose parts load when first used

from mccore.block import TILE_PATHS
from mccore.steppers import particles
from mcpy.base import Floats
from mcpy.market.local_vols import interpolation_matrix
from mcpy.models.leverage import CELLS, LARGEST_MULTIPLIER, Leverage, ParticleStep
from mcpy.models.step_tables import TABLE_COLUMNS, ByVariances, nodes_of, reverse_table

ALL_PARTICLES, FEWEST_PARTICLES = 2**16, 2048  # over all the rows, and for each
# The particles take the slope of a gradient by E[V | S], which would amplify its noise from step to
# step. So it is smoothed by Whittaker's method, with a penalty on its second differences. The next
# penalty is tried if a gradient grows to so many times the largest that was given.
SMOOTHINGS, MOST_FEEDBACK = (3e5, 1e7, 1e9), 10
LARGEST_ADJOINT = 100  # times the mean size of the particles' adjoints, at which each is capped
LEAST_REST = 0.05  # of the local variance. A smaller part that V does not scale counts as near 0.
MOST_HELD = 2**22  # numbers in a stretch of the particles' states, unless the steps are very many


class LeverageAdjoint:
    """Rows of gradients by the surface's pieces, and by the means of each snapshot but today's."""

    def __init__(self, leverage: Leverage, gradient: Floats) -> None:
        self.leverage, self.gradient, self.rows = leverage, gradient, len(gradient)
        self.snapshots = leverage.snapshots(0)
        self.by_means: dict[int, Floats] = defaultdict(lambda: np.zeros((self.rows, CELLS + 1)))

    def with_means(self, parts: Iterable[ByVariances]) -> Floats:
        """Add the gradients by the variances, and return both kinds side by side."""
        for number, x, by_parts in parts:
            self._reverse_parts(number, [number, number + 1], x, by_parts)
        numbers = range(1, max(self.by_means, default=0) + 1)
        return np.hstack([self.gradient, *(self.by_means[each] for each in numbers)])

    def reverse(self, seed: int, smoothing: float) -> bool:
        """Take the gradients by the means into that by the pieces. Return False to give up."""
        size = TILE_PATHS * (max(ALL_PARTICLES // self.rows, FEWEST_PARTICLES) // TILE_PATHS)
        adjoints = np.zeros((self.rows * size // TILE_PATHS, TILE_PATHS))
        largest = MOST_FEEDBACK * max(map(np.linalg.norm, self.by_means.values()), default=0)
        for number, step, state in self._backwards(len(self.by_means), len(adjoints), seed):
            before, after = self.snapshots[number : number + 2]
            by_means = self.by_means.pop(number + 1)
            if smoothing < SMOOTHINGS[-1] and np.linalg.norm(by_means) > largest:
                return False
            weights = _per_particle(by_means, after.counts, smoothing) * (after.counts.sum() / size)
            by_sums = weights / self.leverage.factor.mean(np.array(after.time))
            by_bins = np.ascontiguousarray(np.stack([-weights * after.means, by_sums], axis=2))
            by_kernel = particles.reverse(
                step.stepper, state, seed + number, adjoints, by_bins, step.scale
            )
            bound = LARGEST_ADJOINT * np.abs(adjoints).mean()
            np.clip(adjoints, -bound, bound, out=adjoints)
            x = nodes_of(step.scale)
            by_table = by_kernel[:, : TABLE_COLUMNS * len(x)].reshape(self.rows, -1, TABLE_COLUMNS)
            by_parts = (after.time - before.time) * reverse_table(x, step.along, by_table)
            self._reverse_parts(number, [number], x, by_parts)
        return True

    def _backwards(
        self, count: int, tiles: int, seed: int
    ) -> Iterator[tuple[int, ParticleStep, Floats]]:
        """Yield each of the first steps from the last, with the particles before it.

        They are simulated once to a few checkpoints, and then again from each.
        """
        state, snapshots = np.zeros((tiles, 2, TILE_PATHS)), self.snapshots
        state[:, 1] = self.leverage.factor.v0
        steps = [self.leverage.step_from(snapshots[n], snapshots[n + 1].time) for n in range(count)]
        stretch = max(MOST_HELD // state.size, math.isqrt(count))
        firsts, checkpoints = range(0, count, stretch), [state]
        for number in range(max(firsts, default=0)):
            state = particles.stepped(steps[number].stepper, state, seed + number)
            checkpoints += [state] * ((number + 1) % stretch == 0)
        for first in reversed(firsts):
            numbers, states = range(first, min(first + stretch, count)), [checkpoints.pop()]
            for number in numbers[:-1]:
                states.append(particles.stepped(steps[number].stepper, states[-1], seed + number))
            yield from ((number, steps[number], states.pop()) for number in reversed(numbers))

    def _reverse_parts(self, number: int, averaged: list[int], x: Floats, by_parts: Floats) -> None:
        """Go back through `Leverage.parts` of a step, whose means average some snapshots."""
        local_vols, snapshots = self.leverage.surface.local_vols, self.snapshots
        means = np.mean([snapshots[each].at(x) for each in averaged], axis=0)
        pieces = self.leverage.pieces_at(snapshots[number].time)
        whole, smooth = (local_vols.pieces[each].at(x) ** 2 for each in pieces)
        scaled, rest = self.leverage.parts(snapshots[number].time, x, means)
        # A path whose V is 0 has an unbounded slope by a rest that is near 0. So such a rest is
        # taken to keep its share of the whole, which reprices the surface as well as any split.
        has_rest = rest > LEAST_REST * whole
        by_log_scaled, by_rest = by_parts[:, 0] * scaled, by_parts[:, 1] * has_rest
        by_log_whole = by_parts[:, 1] * np.where(has_rest, whole, rest)
        by_log_base = by_log_scaled - by_rest * (scaled * means)
        is_smooth = has_rest & (smooth < whole)
        local_vols.add_gradient(self.gradient, pieces[1], x, 2 * is_smooth * by_log_base)
        by_log_whole += ~is_smooth * by_log_base
        local_vols.add_gradient(self.gradient, pieces[0], x, 2 * by_log_whole)
        is_free = means > 1 / LARGEST_MULTIPLIER
        by_means = np.where(
            is_free, -by_log_scaled / np.where(is_free, means, 1), -by_rest * scaled
        )
        for each in filter(None, averaged):  # today's mean is 1
            matrix = interpolation_matrix(x, snapshots[each].moneyness)
            self.by_means[each] += by_means @ matrix / len(averaged)


def through_particles(leverage: Leverage, gradients: Floats, seed: int) -> Floats:
    """Return the whole gradients by the pieces, given those of `with_means`."""
    width = leverage.surface.local_vols.offsets[-1]
    by_means = gradients[:, width:].reshape(len(gradients), -1, CELLS + 1).swapaxes(0, 1)
    for smoothing in SMOOTHINGS:
        adjoint = LeverageAdjoint(leverage, gradients[:, :width].copy())
        adjoint.by_means.update(enumerate(by_means.copy(), 1))
        if adjoint.reverse(seed % 2**31, smoothing):
            break
    return adjoint.gradient


def _per_particle(by_means: Floats, counts: Floats, smoothing: float) -> Floats:
    """Return a smooth estimate of each row of gradients by the nodes, over their counts."""
    bends = np.ones(len(counts) - 2)
    bands = np.zeros((3, len(counts)))
    bands[0, 2:], bands[1, 1:] = bends, np.convolve(bends, [-2, -2])
    bands[2] = np.convolve(bends, [1, 4, 1]) + counts / smoothing
    return np.asarray(
        scipy.linalg.solveh_banded(bands, by_means.T, check_finite=False).T / smoothing
    )
