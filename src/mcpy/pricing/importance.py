"""Find the shift of the bridge's first dimensions that gives the smallest variance.

Trial runs look ever further out until paths pay. Pooled, they estimate the second moment under any
shift, which is convex in it (Jourdain and Lelong, 2009). A wide trial is always among them, so that
a second way of paying is not left to a few paths with huge weights.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mccore.random.joe_kuo import DIMENSIONS
from mcpy.engine.plan import Floats

MOST_FREE = 16  # dimensions. A trial cannot tell more apart, so they would shift along one line.
MOST_KNOTS = 4  # stretches of time with their own drift: an Asian wants its rise early
ENOUGH = 40  # paying paths, from which to climb
ROUNDS = 6


class Trial(NamedTuple):
    amounts: Floats  # payoffs x paths
    scores: Floats  # dimensions x paths
    shift: Floats
    spread: Floats


def dimensions(factors: int, steps: int) -> int:
    """How many to shift."""
    return min(factors * max(min(steps, MOST_KNOTS, MOST_FREE // max(factors, 1)), 1), DIMENSIONS)


def paying_share(amounts: Floats) -> float:
    """The share of paths that would give the same relative error, if each paid alike."""
    sizes = abs(amounts)
    if not 0 < sizes.max() < math.inf:
        return float(sizes.max() != 0)
    sizes /= sizes.max()
    return float(sizes.mean() ** 2 / (sizes**2).mean())


def find_shift(
    first: Trial,
    factors: int,
    guide: Floats,
    again: Callable[[Floats, Floats], Trial],
    reach: float,
) -> tuple[Floats, float]:
    """The shift, and the share of the second moment that it leaves.

    `guide` is something that the payoff depends on, on the `first` trial's paths. Nothing is
    shifted beyond `reach`.
    """
    count, trials = len(first.shift), [first]
    if count <= MOST_FREE:
        basis, totals = np.eye(count), np.arange(count) < factors
        spreads = [spread for spread in (2, 3, 6, 12) if 1.5 * spread < reach]
        probes = [[(first.shift, np.where(totals, spread, 1.0))] for spread in spreads]
    else:
        line = (first.scores * (guide - guide.mean())).sum(axis=1)
        basis = line[None] / (np.linalg.norm(line) or 1)
        probes = [[(way * far * basis[0], first.spread) for way in (1, -1)] for far in (2, 4, 6)]
    for each in probes:
        trials += [again(*probe) for probe in each]
        if np.hstack([trial.amounts != 0 for trial in trials]).sum(axis=1).min() >= ENOUGH:
            break
    shift, gain = first.shift, 1.0
    for _ in range(ROUNDS):
        before, (shift, gain) = shift, _minimise(trials, basis)
        shift = np.clip(shift, -reach, reach)
        if np.linalg.norm(shift - before) < 0.3:
            break
        trials.append(again(shift, first.spread))
    return shift, gain


def _log_sum(logs: Floats, axis: int = 0) -> Floats:
    top = logs.max(axis)
    result: Floats = top + np.log(np.exp(logs - np.expand_dims(top, axis)).sum(axis))
    return result


def _minimise(trials: list[Trial], basis: Floats) -> tuple[Floats, float]:
    """Newton's method on the logarithm of the sum of the payoffs' relative second moments."""
    z = np.hstack([trial.scores for trial in trials])
    amounts = np.nan_to_num(abs(np.hstack([trial.amounts for trial in trials])), posinf=0)
    paying = amounts.any(axis=0)
    if not paying.any():
        return np.zeros(len(z)), 1.0
    z, amounts = z[:, paying], amounts[amounts.any(axis=1)][:, paying]

    def log_density(trial: Trial) -> Floats:
        squares: Floats = (((z - trial.shift[:, None]) / trial.spread[:, None]) ** 2).sum(axis=0)
        return -squares / 2 - float(np.log(trial.spread).sum())

    pooled = _log_sum(np.array([log_density(trial) for trial in trials]))
    log_weights = log_density(trials[0]) - pooled
    logs = np.log(amounts, out=np.full_like(amounts, -1e4), where=amounts > 0)
    logs -= _log_sum(logs + log_weights, 1)[:, None]
    terms, z = _log_sum(2 * logs) + log_weights, basis @ z

    def log_moment(shift: Floats) -> float:
        return float(shift @ shift / 2 + _log_sum(terms - shift @ z))

    shift = np.zeros(len(z))
    level = start = log_moment(shift)
    for _ in range(30):
        shares = np.exp(terms - shift @ z + shift @ shift / 2 - level)
        centre = z @ shares
        curvature = np.eye(len(z)) + (z * shares) @ z.T - np.outer(centre, centre)
        step = np.linalg.solve(curvature, centre - shift)
        while np.linalg.norm(step) > 1e-3 and not log_moment(shift + step) < level:
            step /= 2
        if np.linalg.norm(step) <= 1e-3:
            break
        shift += step
        level = log_moment(shift)
    return shift @ basis, math.exp(level - start)
