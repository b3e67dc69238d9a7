"""Fit an exercise policy by dynamic programming, where the state is one Gaussian factor.

The distribution of each step is then known, so the continuation value on a grid of prices is a
quadrature over the next date's values. Unlike a regression, it has no noise and needs no path to
come near the exercise boundary. The price is still that of simulated paths that follow the policy.
"""

import math

import numpy as np
from scipy.special import ndtr

from mccore.exercise.spline import SplineContinuation
from mcpy.base import Floats, tracked
from mcpy.exercise.factor import Factor
from mcpy.exercise.policy import FittedPolicy, Policy
from mcpy.exercise.problem import StoppingProblem
from mcpy.models import reversion_speed, span
from mcpy.products import UserFunction

# In standard deviations: the reach of a date's grid and of one step's quadrature, which leave out
# probabilities of 8e-11 and 4e-8, and the furthest strike that importance sampling could reach.
GRID_REACH, STEP_REACH, FURTHEST_STRIKE = 6.5, 5.5, 30
# The greatest distance between nodes, in one step's standard deviations and in ln price. Closer
# nodes move a price by less than 1e-5 of itself.
NODE_SPACING, LOG_SPACING = 0.7, 0.25
FEWEST_NODES, MOST_NODES = 64, 1024  # on one date. More trade time for accuracy.
ALL_NODES = 2**21  # on all dates, which take about 100 bytes each
WIDE_NODES, MOST_WIDE_NODES = 2**20, 4096  # on all dates and on one, of a grid for everywhere
# The distance between a quadrature's points, in standard deviations. With few dates the value has
# sharp kinks, and closer points cost little.
COARSEST_POINTS, FINEST_POINTS = 0.5, 0.05
SPACING_QUANTILE = 0.8  # of the dates' needs, so that a very short step does not refine the grid
CHEAP = 2**18  # nodes times points on all dates, which take a few milliseconds
SAMPLED_DATES = 16  # on which the share of paying paths is judged, as it need only be rough
LEAST_WIDTH = 1e-9  # of a grid, relative to its prices, so that rounding keeps the nodes apart
LEAST_LEFT = 0.02  # the share of a price below which cash dividends do not stretch the grid


def fit_by_quadrature(problem: StoppingProblem, everywhere: bool) -> FittedPolicy:
    """If `everywhere`, each date's grid spans the prices of all dates, under both measures."""
    factor, signed, schedule = Factor.of(problem), problem.model._signed, problem.schedule
    low, high = _ranges(problem, factor, everywhere)
    count = _node_count(factor, high - low, signed, everywhere)
    nodes = np.ascontiguousarray(np.linspace(low, high, count).T)
    prices = nodes if signed else np.exp(nodes)
    axes = np.column_stack([low, (count - 1) / (high - low)])
    splines = tuple(SplineContinuation(axes, count, not signed, each) for each in schedule.levels)

    shocks, weights = _quadratures(factor.steps, signed, prices.size)
    means, factors = _next_means(problem, prices), problem.compounding.tolist()
    for at in tracked(reversed(range(problem.last)), "Fitting", problem.last):
        later = (np.add if signed else np.multiply).outer(means[at], shocks[at])
        asked = later
        if isinstance(problem.product, UserFunction):  # which may not expect prices beyond the grid
            asked = later.clip(prices[at + 1, 0], prices[at + 1, -1])
        exercise = problem.exercise_values(at + 1, asked.reshape(1, -1))
        for each in splines:
            values, hedges = weights[at] @ each.values(at + 1, later, exercise, factors[at + 1]).T
            each.set_date(at, prices[at], values, hedges if signed else hedges / means[at])

    today, policy = np.array(problem.model._spots), Policy(problem, splines)
    continuation = np.array([each.values(0, today, 0 * today, 0) for each in splines])
    std_devs = np.append(factor.steps, 0)[:, None] * (np.ones(count) if signed else prices)
    paying = _paying_share(problem, factor, nodes, prices, float(continuation[0, 0]))
    moves = factor.steps[:1].sum() * np.array([[-1.0, 0, 1]])
    stopping = policy.stopping_share(today + moves if signed else today * np.exp(moves))
    states = prices[:, None]
    return FittedPolicy(policy, continuation, paying, stopping, "quadrature", states, std_devs)


def _ranges(problem: StoppingProblem, factor: Factor, everywhere: bool) -> tuple[Floats, Floats]:
    """Return the lowest and the highest node of each date, as values of the factor."""
    model, (means, std_devs, steps, _, distances) = problem.model, factor
    below = above = np.full_like(means, GRID_REACH)
    if not model._signed:  # a payoff that grows with the price rests on paths this much higher
        above = above + std_devs
    if distances is not None:
        reach = GRID_REACH + min(max(distances.min(), 0), FURTHEST_STRIKE)
        is_call = problem.terms.side > 0
        below, above = (below, above.clip(reach)) if is_call else (below.clip(reach), above)
    std_devs = np.append(steps[:1].sum(), std_devs[1:])  # today's grid spans the first step
    low, high = means - below * std_devs, means + above * std_devs
    for edge in (low, high) if problem.dividends.any() else ():
        paid = np.cumsum(np.append(0, problem.dividends * np.exp(-edge))[:-1])
        edge += np.log(np.maximum(1 - paid, LEAST_LEFT))
    if everywhere:
        horizon = span(reversion_speed(model), problem.times[-1])
        premium = float(np.sum(getattr(model._members[0], "premium", 0) or 0) * horizon)
        low[:], high[:] = low.min() + min(premium, 0), high.max() + max(premium, 0)
    room = LEAST_WIDTH * (np.maximum(abs(low), abs(high)) + (1e-50 if model._signed else 1))
    return low - room, high + room


def _node_count(factor: Factor, widths: Floats, signed: bool, everywhere: bool) -> int:
    if everywhere:
        return min(max(WIDE_NODES // len(widths), 2 * FEWEST_NODES), MOST_WIDE_NODES)
    spacings = np.minimum(NODE_SPACING * factor.steps, math.inf if signed else LOG_SPACING)
    needs = widths[:-1] / (spacings + 1e-12 * widths[:-1])
    wanted = np.quantile(needs, SPACING_QUANTILE) if len(needs) else 0
    affordable = CHEAP / len(widths) / (2 * STEP_REACH / FINEST_POINTS)
    return int(min(max(wanted, affordable, FEWEST_NODES), MOST_NODES, ALL_NODES / len(widths)))


def _quadratures(steps: Floats, signed: bool, nodes: int) -> tuple[Floats, Floats]:
    """Return each step's shocks to the mean price, and two rows of trapezoidal weights.

    The first row gives the mean of the next date's values. The second gives their slope on the
    shock, which is the hedge that leaves the least variance.
    """
    # The square of a lognormal price rests on points two of its standard deviations higher.
    highest = STEP_REACH + (0 if signed else 2 * steps.max(initial=0))
    spacing = min(max(2 * STEP_REACH * nodes / CHEAP, FINEST_POINTS), COARSEST_POINTS)
    points = np.linspace(-STEP_REACH, highest, 1 + math.ceil((highest + STEP_REACH) / spacing))
    weights = np.exp(-(points**2) / 2)
    weights /= weights.sum()
    shocks = np.outer(steps, points)
    if not signed:
        shocks = np.exp(shocks)
        shocks /= (shocks @ weights)[:, None]
    innovations = (shocks - (not signed)) * (steps > LEAST_WIDTH * (not signed))[:, None]
    slopes = weights * innovations / (innovations**2 @ weights + 1e-300)[:, None]
    slopes -= np.outer(slopes.sum(axis=1), weights)  # or rounding would hedge a constant
    return shocks, np.stack(np.broadcast_arrays(weights, slopes), axis=1)


def _next_means(problem: StoppingProblem, prices: Floats) -> Floats:
    """Return the mean price on the next date, from each node of each date but the last."""
    shifts, scales, powers = problem.means[:, 0].T[:, :, None]
    if problem.model._signed:
        return np.asarray(shifts + scales * prices[:-1])
    # Where a dividend takes the whole price, a hedge would otherwise be rounding over 0.
    left = np.maximum(prices[:-1] - problem.dividends[:-1, None], LEAST_WIDTH * prices[:-1])
    return np.asarray(np.maximum(scales * left**powers, 1e-200))


def _paying_share(
    problem: StoppingProblem, factor: Factor, nodes: Floats, prices: Floats, value: float
) -> float:
    """Return roughly the share of paths that carry the `value`, judged on a few of the dates.

    It is the largest of three: the probability of being in the money on any one date, that
    probability weighted by the lognormal price, and the value over the mean payoff in the money.
    """
    dates = np.flatnonzero(problem.schedule.considered[1:] & (factor.std_devs[1:] > 0)) + 1
    if not dates.size:
        return 1.0
    dates = dates[np.unique(np.linspace(0, len(dates) - 1, SAMPLED_DATES).round().astype(int))]
    std_devs, cells = factor.std_devs[dates, None], (nodes[dates, 1:] + nodes[dates, :-1]) / 2
    scores = (cells - factor.means[dates, None]) / std_devs
    payoffs = np.array([problem.exercise_values(at, prices[at, None]) for at in dates])
    payoffs *= problem.compounding[dates, None]
    paying, shifts = payoffs > 0, (0, std_devs * (not problem.model._signed))
    plain, weighted = (np.diff(ndtr(scores - by), prepend=0, append=1) * paying for by in shifts)
    by_value = value * plain.sum() / ((plain * payoffs).sum() + 1e-300)
    return float(min(max(plain.sum(axis=1).max(), weighted.sum(axis=1).max(), by_value), 1))
