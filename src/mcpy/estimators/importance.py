"""Choose the importance sampling shift of the Brownian bridge's first dimensions.

Pilot runs look ever further out until paths pay. Pooled, they estimate the second moment under any
proposal. One shift is best where it will do, as it keeps the payoff smooth for Sobol points. But it
would leave a second way of paying, such as another asset's rise or a jump in another step, to a
few paths with huge weights. So a mixture of shifts is fitted too, and the better is taken.
"""

import math
from collections.abc import Callable

import numpy as np

from mccore.random.joe_kuo import DIMENSIONS
from mcpy.base import Floats
from mcpy.estimators.proposals import PilotSample, PooledSample, Proposal

MOST_FREE = 16  # dimensions. A pilot run cannot tell more apart, so more shift along one line.
MOST_KNOTS = 4  # stretches of time with their own drift: an Asian wants its rise early
# The search widens each factor's total by SPREADS in turn, while SPREAD_REACH times that is within
# reach, and the other dimensions a little. Along one line it shifts both ways by DISTANCES instead.
SPREADS, SPREAD_REACH, OTHER_SPREAD, DISTANCES = (2, 3, 6, 12), 1.5, 1.3, (2, 4, 6)
ENOUGH = 40  # paying paths, from which a first proposal can be fitted
# Refitting ends after MOST_ROUNDS, or once each dimension has had a round and has SETTLED effective
# paying paths. Only the first few dimensions count, which bounds the cost.
MOST_ROUNDS, SETTLED, ROUND_DIMENSIONS, PATH_DIMENSIONS = 6, 300, 3, 4
PILOT_RESERVE, FINAL_RESERVE = 0.8, 0.5  # for `Proposal.widened`: a pilot run should explore more
LEAST_EFFECTIVE = 0.01  # a share of paths carrying the second moment that makes one shift sound
MIXTURE_GAIN = 1.3  # in the second moment, that makes up for a mixture's steps and its looser fit


def dimensions(factors: int, steps: int) -> int:
    """Return how many of the bridge's dimensions to shift."""
    return min(factors * max(min(steps, MOST_KNOTS, MOST_FREE // max(factors, 1)), 1), DIMENSIONS)


def paying_share(amounts: Floats) -> float:
    """Return the share of paths that would give the same relative error, if each paid alike."""
    sizes = abs(amounts)
    if not 0 < (largest := sizes.max()) < math.inf:
        return float(largest != 0)
    sizes /= largest
    return float(sizes.sum() ** 2 / (sizes**2).sum() / sizes.size)


def choose_proposal(
    first: PilotSample, run: Callable[[Proposal], PilotSample], factors: int, guide: Floats,
    reach: float,
) -> tuple[Proposal, float, float] | None:  # fmt: skip
    """Return a proposal with what `PooledSample.judge` says of it, or None if no path pays.

    `run` makes another pilot run. `guide` is something that the payoff depends on, on the paths of
    the `first` run. No dimension is shifted beyond `reach`.
    """
    count, pilots = len(first.normals), [first]
    if count <= MOST_FREE:
        basis, is_total = np.eye(count), np.arange(count) < factors
        spreads = (np.where(is_total, s, OTHER_SPREAD) for s in SPREADS if SPREAD_REACH * s < reach)
        probes = [first.proposal._replace(spread=spread) for spread in spreads]
    else:
        line = (first.normals * (guide - guide.mean())).sum(axis=1)
        basis = line[None] / (np.linalg.norm(line) or 1)
        probes = [Proposal.of(np.outer([far, -far], basis), np.full(2, 0.5)) for far in DISTANCES]
    for probe in probes:
        pilots.append(run(probe))
        if np.hstack([pilot.amounts != 0 for pilot in pilots]).sum(axis=1).min() >= ENOUGH:
            break
    if not any(pilot.sizes.any() for pilot in pilots):
        return None

    pool, settled = PooledSample(pilots, basis, reach), SETTLED * min(len(basis), PATH_DIMENSIONS)
    for done in range(1, MOST_ROUNDS + 1):
        pilots.append(run(pool.mixture().widened(PILOT_RESERVE)))
        pool = PooledSample(pilots, basis, reach)
        if pool.effective_paths >= settled and done >= min(len(basis), ROUND_DIMENSIONS):
            break
    shift, mixture = pool.shift(), pool.mixture().widened(FINAL_RESERVE)
    (moment, share), (mixture_moment, mixture_share) = pool.judge(shift), pool.judge(mixture)
    if share > min(LEAST_EFFECTIVE, mixture_share / 2) and moment < MIXTURE_GAIN * mixture_moment:
        return shift, moment, share
    return mixture, mixture_moment, mixture_share
