"""Proposal distributions for importance sampling, and their fit to the paths of pilot runs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcpy.base import Floats

DEFENSIVE_SHARE = 0.05  # of a mixture that is not shifted, which bounds every likelihood ratio
# A mixture's fit trades detail against time and noise. These are its most components, the effective
# paths that each needs, the paths that are resampled for it, and its iterations.
MOST_COMPONENTS, PATHS_PER_COMPONENT, FITTED_PATHS, EM_ITERATIONS = 12, 4, 1000, 12
# Powers under 1 flatten the weights that choose the first centres, and the components' final
# shares, so that a minor way of paying is found and is then sampled enough.
CENTRE_POWER, SHARE_POWER = 0.25, 0.7
NEWTON_STEPS, NEWTON_TOLERANCE = 30, 1e-2  # the moment is flat at its minimum, so this is enough
LOG_ZERO, LARGEST_LOG = -1e4, 100  # finite stand-ins for ln 0 and for an overflow


def _log_sum_exp(logs: Floats, axis: int = 0) -> Floats:
    top = logs.max(axis)
    result: Floats = top + np.log(np.exp(logs - np.expand_dims(top, axis)).sum(axis))
    return result


class Proposal(NamedTuple):
    """A mixture of shifted normals, in the form that a Sampler takes."""

    shifts: Floats  # components x dimensions
    shares: Floats  # the probability of each component
    spread: Floats  # the standard deviation in each dimension

    @classmethod
    def of(cls, shifts: Floats, shares: Floats | None = None) -> "Proposal":
        shifts = np.atleast_2d(shifts)
        return cls(shifts, np.ones(1) if shares is None else shares, np.ones(shifts.shape[1]))

    def widened(self, reserve: float) -> "Proposal":
        """Widen it for what a fit has missed, at a cost in variance of up to exp(reserve^2)."""
        return self._replace(spread=self.spread * (1 + reserve / math.sqrt(len(self.spread))))

    def log_ratio(self, normals: Floats) -> Floats:
        """Return ln(its density / the true density), given `normals` as dimensions x paths."""
        shifts, z = self.shifts / self.spread, normals / self.spread[:, None]
        components = shifts @ z + (np.log(self.shares) - (shifts**2).sum(axis=1) / 2)[:, None]
        widening: Floats = (normals**2 - z**2).sum(axis=0) / 2 - np.log(self.spread).sum()
        return _log_sum_exp(components) + widening


class PilotSample(NamedTuple):
    amounts: Floats  # payoffs x paths
    normals: Floats  # dimensions x paths
    proposal: Proposal

    @property
    def sizes(self) -> Floats:
        """The absolute amounts, with 0 for any that is not finite."""
        return np.nan_to_num(abs(self.amounts), posinf=0)


class PooledSample:
    """The paying paths of equal pilot runs, weighted as if from one mixture of their proposals.

    Several payoffs count as one, each as a multiple of its own mean. Shifts lie along the rows of
    `basis`, and within `reach`.
    """

    def __init__(self, pilots: Sequence[PilotSample], basis: Floats, reach: float) -> None:
        sizes = np.hstack([pilot.sizes for pilot in pilots])
        paying = sizes.any(axis=0)
        sizes = sizes[sizes.any(axis=1)][:, paying]
        self.normals = np.hstack([pilot.normals for pilot in pilots])[:, paying]
        self.basis, self.reach, self.z = basis, reach, basis @ self.normals
        ratios = np.array([pilot.proposal.log_ratio(self.normals) for pilot in pilots])
        self.log_weights = -_log_sum_exp(ratios) - math.log(pilots[0].normals.shape[1])
        logs = np.log(sizes, out=np.full_like(sizes, LOG_ZERO), where=sizes > 0)
        logs -= _log_sum_exp(logs + self.log_weights, 1)[:, None]
        self.log_sizes = _log_sum_exp(2 * logs) / 2
        # Each path's share of the price, which is its probability under the zero-variance proposal.
        ideal = self.log_sizes + self.log_weights
        self.ideal = np.exp(ideal - _log_sum_exp(ideal))
        self.effective_paths = float(1 / (self.ideal**2).sum())

    def _proposal(self, shifts: Floats, shares: Floats | None = None) -> Proposal:
        return Proposal.of(np.clip(shifts @ self.basis, -self.reach, self.reach), shares)

    def judge(self, proposal: Proposal) -> tuple[float, float]:
        """Return its second moment over the plain one, and the share of paths that carry it."""
        ratio = proposal.log_ratio(self.normals)
        plain, second, fourth = (
            float(_log_sum_exp(self.log_weights + power * self.log_sizes - times * ratio))
            for power, times in ((2, 0), (2, 1), (4, 3))
        )
        return math.exp(min(second - plain, LARGEST_LOG)), math.exp(min(2 * second - fourth, 0))

    def shift(self) -> Proposal:
        """Minimise the convex second moment by Newton's method (Jourdain and Lelong, 2009)."""
        terms, z = 2 * self.log_sizes + self.log_weights, self.z

        def log_moment(shift: Floats) -> float:
            return float(shift @ shift / 2 + _log_sum_exp(terms - shift @ z))

        shift = z @ self.ideal
        for _ in range(NEWTON_STEPS):
            level = log_moment(shift)
            shares = np.exp(terms - shift @ z + shift @ shift / 2 - level)
            centre = z @ shares
            curvature = np.eye(len(z)) + (z * shares) @ z.T - np.outer(centre, centre)
            step = np.linalg.solve(curvature, centre - shift)
            while np.linalg.norm(step) > NEWTON_TOLERANCE and not log_moment(shift + step) < level:
                step /= 2
            if np.linalg.norm(step) <= NEWTON_TOLERANCE:
                break
            shift += step
        return self._proposal(shift)

    def mixture(self) -> Proposal:
        """Fit a mixture by expectation-maximisation, from centres that start far apart."""
        # Resampling by the square root of the ideal keeps the minor ways of paying in the sample.
        roots = np.sqrt(self.ideal)
        levels = (np.arange(FITTED_PATHS) + 0.5) * (roots.sum() / FITTED_PATHS)
        drawn, counts = np.unique(np.searchsorted(roots.cumsum(), levels), return_counts=True)
        z, weights = self.z[:, drawn], counts * roots[drawn]
        weights /= weights.sum()
        centres = [z @ weights]
        gaps = ((z - centres[0][:, None]) ** 2).sum(axis=0)
        supported = int(self.effective_paths / PATHS_PER_COMPONENT) + 2
        while len(centres) < min(MOST_COMPONENTS, len(z) + 1, supported):
            centres.append(z[:, np.argmax(gaps * weights**CENTRE_POWER)])
            gaps = np.minimum(gaps, ((z - centres[-1][:, None]) ** 2).sum(axis=0))
        shifts, shares = np.array(centres), np.full(len(centres), 1 / len(centres))
        for _ in range(EM_ITERATIONS):
            logs = shifts @ z + (np.log(shares) - (shifts**2).sum(axis=1) / 2)[:, None]
            owned = np.exp(logs - _log_sum_exp(logs)) * weights + 1e-300
            shares = owned.sum(axis=1)
            shifts = owned @ z.T / shares[:, None]
        shares = shares**SHARE_POWER * ((1 - DEFENSIVE_SHARE) / (shares**SHARE_POWER).sum())
        shifts = np.vstack([shifts, 0 * shifts[0]])
        return self._proposal(shifts, np.append(shares, DEFENSIVE_SHARE))
