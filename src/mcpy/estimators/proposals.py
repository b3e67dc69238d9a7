"""Laws to draw from in place of the true one, and their fit to the paths of trial runs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcpy.base.arrays import Floats

MOST_PARTS = 12
DEFENCE = 0.05  # a mixture's unshifted share, which bounds every weight
FITTED_PATHS = 1000


def _log_sum(logs: Floats, axis: int = 0) -> Floats:
    top = logs.max(axis)
    result: Floats = top + np.log(np.exp(logs - np.expand_dims(top, axis)).sum(axis))
    return result


class Proposal(NamedTuple):
    """A mixture of shifted normals, in the form that a Sampler takes."""

    shifts: Floats  # parts x dimensions
    shares: Floats
    spread: Floats  # for each dimension

    @classmethod
    def of(cls, shifts: Floats, shares: Floats | None = None) -> "Proposal":
        shifts = np.atleast_2d(shifts)
        return cls(shifts, np.ones(1) if shares is None else shares, np.ones(shifts.shape[1]))

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.shifts, axis=1).max())

    def widened(self, reserve: float) -> "Proposal":
        """With room for what a fit has missed, at a cost in variance of up to exp(reserve^2)."""
        return self._replace(spread=self.spread * (1 + reserve / math.sqrt(len(self.spread))))

    def log_ratio(self, scores: Floats) -> Floats:
        """ln(its density / the true one), at dimensions x paths."""
        shifts, z = self.shifts / self.spread, scores / self.spread[:, None]
        parts = shifts @ z + (np.log(self.shares) - (shifts**2).sum(axis=1) / 2)[:, None]
        widening: Floats = (scores**2 - z**2).sum(axis=0) / 2 - np.log(self.spread).sum()
        return _log_sum(parts) + widening


class PilotSample(NamedTuple):
    amounts: Floats  # payoffs x paths
    scores: Floats  # dimensions x paths
    proposal: Proposal


class Pool:
    """The paying paths of trials of one size, weighted as if from one mixture of their proposals.

    Several payoffs count as one, each as a multiple of its own mean. Shifts lie along the rows of
    `basis`, and within `reach`.
    """

    @staticmethod
    def pays(trials: Sequence[PilotSample]) -> bool:
        return any(_sizes(trial).any() for trial in trials)

    def __init__(self, trials: Sequence[PilotSample], basis: Floats, reach: float) -> None:
        sizes = np.hstack([_sizes(trial) for trial in trials])
        paying = sizes.any(axis=0)
        sizes = sizes[sizes.any(axis=1)][:, paying]
        self.scores = np.hstack([trial.scores for trial in trials])[:, paying]
        self.basis, self.reach, self.z = basis, reach, basis @ self.scores
        ratios = np.array([trial.proposal.log_ratio(self.scores) for trial in trials])
        self.log_weights = -_log_sum(ratios) - math.log(trials[0].scores.shape[1])
        logs = np.log(sizes, out=np.full_like(sizes, -1e4), where=sizes > 0)
        logs -= _log_sum(logs + self.log_weights, 1)[:, None]
        self.log_sizes = _log_sum(2 * logs) / 2
        # Each path's part in the price, which is where the ideal proposal would draw.
        ideal = self.log_sizes + self.log_weights
        self.ideal = np.exp(ideal - _log_sum(ideal))
        self.effective_paths = float(1 / (self.ideal**2).sum())

    def _proposal(self, shifts: Floats, shares: Floats | None = None) -> Proposal:
        return Proposal.of(np.clip(shifts @ self.basis, -self.reach, self.reach), shares)

    def judge(self, proposal: Proposal) -> tuple[float, float]:
        """Its second moment over the plain one, and the share of paths that carry that moment."""
        ratio = proposal.log_ratio(self.scores)
        plain, second, fourth = (
            float(_log_sum(self.log_weights + power * self.log_sizes - times * ratio))
            for power, times in ((2, 0), (2, 1), (4, 3))
        )
        return math.exp(min(second - plain, 100)), math.exp(min(2 * second - fourth, 0))

    def shift(self) -> Proposal:
        """Newton's method on the second moment, which is convex (Jourdain and Lelong, 2009)."""
        terms, z = 2 * self.log_sizes + self.log_weights, self.z

        def log_moment(shift: Floats) -> float:
            return float(shift @ shift / 2 + _log_sum(terms - shift @ z))

        shift = z @ self.ideal
        for _ in range(30):
            level = log_moment(shift)
            shares = np.exp(terms - shift @ z + shift @ shift / 2 - level)
            centre = z @ shares
            curvature = np.eye(len(z)) + (z * shares) @ z.T - np.outer(centre, centre)
            step = np.linalg.solve(curvature, centre - shift)
            while np.linalg.norm(step) > 1e-2 and not log_moment(shift + step) < level:
                step /= 2
            if np.linalg.norm(step) <= 1e-2:
                break
            shift += step
        return self._proposal(shift)

    def mixture(self) -> Proposal:
        """Expectation and maximisation, from centres that start as far apart as they can."""
        # Drawing by the root of the ideal keeps the lesser ways of paying in view.
        chances = np.sqrt(self.ideal)
        places = (np.arange(FITTED_PATHS) + 0.5) * (chances.sum() / FITTED_PATHS)
        drawn, counts = np.unique(np.searchsorted(chances.cumsum(), places), return_counts=True)
        z, weights = self.z[:, drawn], counts * chances[drawn]
        weights /= weights.sum()
        centres = [z @ weights]
        gaps = ((z - centres[0][:, None]) ** 2).sum(axis=0)
        for _ in range(min(MOST_PARTS, len(z) + 1, int(self.effective_paths / 4) + 2) - 1):
            centres.append(z[:, np.argmax(gaps * weights**0.25)])
            gaps = np.minimum(gaps, ((z - centres[-1][:, None]) ** 2).sum(axis=0))
        shifts, shares = np.array(centres), np.full(len(centres), 1 / len(centres))
        for _ in range(12):
            logs = shifts @ z + (np.log(shares) - (shifts**2).sum(axis=1) / 2)[:, None]
            owned = np.exp(logs - _log_sum(logs)) * weights + 1e-300
            shares = owned.sum(axis=1)
            shifts = owned @ z.T / shares[:, None]
        # A lesser way gets more than its part, so that a run sees enough of it.
        shares = shares**0.7 * ((1 - DEFENCE) / (shares**0.7).sum())
        return self._proposal(np.vstack([shifts, 0 * shifts[0]]), np.append(shares, DEFENCE))


def _sizes(trial: PilotSample) -> Floats:
    return np.nan_to_num(abs(trial.amounts), posinf=0)
