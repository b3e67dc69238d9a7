"""Find how to shift the bridge's first dimensions so that the variance is least.

Trial runs look ever further out until paths pay. Pooled, they estimate the second moment under any
proposal. One shift is best where it will do, as it keeps the payoff smooth for Sobol's points. But
it would leave a second way of paying, such as another asset's rise or a jump in another step, to a
few paths with huge weights. So a mixture of shifts is fitted too, and the better is taken.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mccore.random.joe_kuo import DIMENSIONS
from mcpy.base.arrays import Floats
from mcpy.estimators.proposals import PilotSample, Pool, Proposal

MOST_FREE = 16  # dimensions. A trial cannot tell more apart, so they would shift along one line.
MOST_KNOTS = 4  # stretches of time with their own drift: an Asian wants its rise early
ENOUGH = 40  # paying paths, from which to climb
ROUNDS = 6
SETTLED = 300  # effective paying paths in the pool, from which a proposal can be judged
MIXTURE_GAIN = 1.3  # in the second moment, that makes up for a mixture's steps and its looser fit


class Choice(NamedTuple):
    proposal: Proposal
    gain: float  # the share of the second moment that it leaves
    carriers: float  # the share of a run's paths that will carry that moment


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


def choose_proposal(
    first: PilotSample,
    factors: int,
    guide: Floats,
    again: Callable[[Proposal], PilotSample],
    reach: float,
) -> Choice | None:
    """None if no path pays. `guide` is something that the payoff depends on, on the `first`
    trial's paths. No dimension is shifted beyond `reach`."""
    count, trials = len(first.scores), [first]
    if count <= MOST_FREE:
        basis, totals = np.eye(count), np.arange(count) < factors
        spreads = [spread for spread in (2, 3, 6, 12) if 1.5 * spread < reach]
        probes = [first.proposal._replace(spread=np.where(totals, each, 1.3)) for each in spreads]
    else:
        line = (first.scores * (guide - guide.mean())).sum(axis=1)
        basis = line[None] / (np.linalg.norm(line) or 1)
        probes = [Proposal.of(np.outer([far, -far], basis), np.full(2, 0.5)) for far in (2, 4, 6)]
    for probe in probes:
        trials.append(again(probe))
        if np.hstack([trial.amounts != 0 for trial in trials]).sum(axis=1).min() >= ENOUGH:
            break
    if not Pool.pays(trials):
        return None

    pool = Pool(trials, basis, reach)
    for done in range(1, ROUNDS + 1):
        trials.append(again(pool.mixture().widened(0.8)))
        pool = Pool(trials, basis, reach)
        if pool.effective_paths >= SETTLED * min(len(basis), 4) and done >= min(len(basis), 3):
            break
    single, mixture = (
        Choice(each, *pool.judge(each)) for each in (pool.shift(), pool.mixture().widened(0.5))
    )
    sound = single.carriers > min(0.01, mixture.carriers / 2)
    return single if sound and single.gain < MIXTURE_GAIN * mixture.gain else mixture
