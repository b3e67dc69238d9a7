"""Fit an exercise policy by dynamic programming, where the state is one Gaussian factor.

The distribution of each step is then known, so the continuation value on a grid of prices is a
quadrature over the next date's values. Unlike a regression, that has no noise and needs no path to
come near the exercise boundary. The price is still that of simulated paths that follow the policy.
"""

import math

import numpy as np
from scipy.special import ndtr

from mccore.exercise.spline import SplineRule
from mcpy.base.arrays import Floats
from mcpy.base.progress import tracked
from mcpy.exercise.factor import Factor
from mcpy.exercise.policy import Fit, Policy
from mcpy.exercise.problem import StoppingProblem
from mcpy.models.model import span
from mcpy.models.reversion import reversion_speed
from mcpy.products.capabilities import UserFunction

# In standard deviations: the reach of a date's grid and of one step's quadrature, which leave out
# probabilities of 8e-11 and 4e-8, and the furthest strike that importance sampling could reach.
GRID_REACH, STEP_REACH, FURTHEST_STRIKE = 6.5, 5.5, 30
# The greatest distance between nodes, in one step's standard deviations and in ln price. Closer
# nodes move a price by less than 1e-5 of itself.
NODE_SPACING, LOG_SPACING = 0.7, 0.25
FEWEST_NODES, MOST_NODES = 64, 1024
ALL_NODES = 2**21  # on all dates, which take about 100 bytes each
WIDE_NODES, MOST_WIDE_NODES = 2**20, 4096  # on all dates and on one, of a grid for everywhere
# The distance between a quadrature's points, in standard deviations. With few dates the value has
# sharp corners, and closer points cost little.
COARSEST_POINTS, FINEST_POINTS = 0.5, 0.05
CHEAP = 2**18  # nodes times points on all dates, which take a few milliseconds
SAMPLED_DATES = 16
LEAST_WIDTH = 1e-9  # of a grid, relative to its prices, so that rounding keeps the nodes apart
LEAST_LEFT = 0.02  # the share of a price below which cash dividends do not stretch the grid


def fit_by_quadrature(problem: StoppingProblem, everywhere: bool) -> Fit:
    """If `everywhere`, each date's grid spans the prices of all dates, under both measures."""
    factor, signed, schedule = Factor.of(problem), problem.model._signed, problem.schedule
    low, high = _ranges(problem, factor, everywhere)
    count = _node_count(factor, high - low, signed, everywhere)
    nodes = np.ascontiguousarray(np.linspace(low, high, count).T)
    prices = nodes if signed else np.exp(nodes)
    axes = np.column_stack([low, (count - 1) / (high - low)])
    rules = tuple(SplineRule(axes, count, not signed, each) for each in schedule.levels)

    shocks, weights = _quadratures(factor.steps, signed, prices.size)
    means, growths = _next_means(problem, prices), problem.growths.tolist()
    for at in tracked(reversed(range(problem.last)), "Fitting", problem.last):
        later = (np.add if signed else np.multiply).outer(means[at], shocks[at])
        gains = _exercise_values(problem, at + 1, later, prices[at + 1])
        for rule in rules:
            values, hedges = weights[at] @ rule.values(at + 1, later, gains, growths[at + 1]).T
            rule.set_date(at, prices[at], values, hedges if signed else hedges / means[at])

    today = np.array(problem.model._spots)
    waiting = np.array([rule.values(0, today, 0 * today, 0) for rule in rules])
    deviations = np.append(factor.steps, 0)[:, None] * (np.ones(count) if signed else prices)
    paying = _paying_share(problem, factor, nodes, prices, float(waiting[0, 0]))
    policy = Policy(problem, rules, None)
    moves = factor.steps[:1].sum() * np.array([[-1.0, 0, 1]])
    stopping = policy.stopping_share(today + moves if signed else today * np.exp(moves))
    return Fit(policy, waiting, paying, stopping, "quadrature", prices[:, None], deviations)


def _ranges(problem: StoppingProblem, factor: Factor, everywhere: bool) -> tuple[Floats, Floats]:
    """The lowest and the highest node of each date, as values of the factor."""
    model, (means, deviations, steps, _, distances) = problem.model, factor
    below = above = np.full_like(means, GRID_REACH)
    if not model._signed:  # a gain that grows with the price rests on paths this much higher
        above = above + deviations
    _, _, side, _, terms, _ = problem.terms
    if distances is not None:
        reach = GRID_REACH + min(max(distances.min(), 0), FURTHEST_STRIKE)
        below, above = (below, above.clip(reach)) if side > 0 else (below.clip(reach), above)
    deviations = np.append(steps[:1].sum(), deviations[1:])  # today's grid spans the first step
    low, high = means - below * deviations, means + above * deviations
    for edge in (low, high) if terms[:, 1].any() else ():
        paid = np.cumsum(np.append(0, terms[:, 1] * np.exp(-edge))[:-1])
        edge += np.log(np.maximum(1 - paid, LEAST_LEFT))
    if everywhere:
        horizon = span(reversion_speed(model), problem.schedule.times[-1])
        premium = float(np.sum(model.premium or 0) * horizon)
        low[:], high[:] = low.min() + min(premium, 0), high.max() + max(premium, 0)
    room = LEAST_WIDTH * (np.maximum(abs(low), abs(high)) + (1e-50 if model._signed else 1))
    return low - room, high + room


def _node_count(factor: Factor, widths: Floats, signed: bool, everywhere: bool) -> int:
    if everywhere:
        return min(max(WIDE_NODES // len(widths), 2 * FEWEST_NODES), MOST_WIDE_NODES)
    spacings = np.minimum(NODE_SPACING * factor.steps, math.inf if signed else LOG_SPACING)
    # A step that is very short, as between two close dates, is no reason for a finer grid.
    wanted = (
        np.quantile(widths[:-1] / (spacings + 1e-12 * widths[:-1]), 0.8) if len(spacings) else 0
    )
    affordable = CHEAP / len(widths) / (2 * STEP_REACH / FINEST_POINTS)
    return int(min(max(wanted, affordable, FEWEST_NODES), MOST_NODES, ALL_NODES / len(widths)))


def _quadratures(steps: Floats, signed: bool, nodes: int) -> tuple[Floats, Floats]:
    """For each step, the trapezoidal rule's shocks to the mean price, and two rows of weights.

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
    surprises = (shocks - (not signed)) * (steps > LEAST_WIDTH * (not signed))[:, None]
    slopes = weights * surprises / (surprises**2 @ weights + 1e-300)[:, None]
    slopes -= np.outer(slopes.sum(axis=1), weights)  # or rounding would hedge a constant
    return shocks, np.stack(np.broadcast_arrays(weights, slopes), axis=1)


def _next_means(problem: StoppingProblem, prices: Floats) -> Floats:
    """The mean price on the next date, from each node of each date but the last."""
    shifts, scales, powers = problem.means[:, 0].T[:, :, None]
    means: Floats = shifts + scales * prices[:-1]
    if not problem.model._signed:
        cash = problem.terms[4][:-1, 1:2]
        # Where a dividend takes the whole price, a hedge would otherwise be rounding over 0.
        left = np.maximum(prices[:-1] - cash, LEAST_WIDTH * prices[:-1])
        means = np.maximum(scales * left**powers, 1e-200)
    return means


def _exercise_values(problem: StoppingProblem, at: int, prices: Floats, nodes: Floats) -> Floats:
    """The exercise values. A user's function may not expect any price beyond the `nodes`."""
    if isinstance(problem.product, UserFunction):
        prices = prices.clip(nodes[0], nodes[-1])
    return problem.gains(at, prices.reshape(1, -1))


def _paying_share(
    problem: StoppingProblem, factor: Factor, nodes: Floats, prices: Floats, value: float
) -> float:
    """Roughly the share of paths that carry the `value`, judged on a few of the dates.

    It is the largest of three: the probability of being in the money on any one date, the same with
    each path weighted by its lognormal price, and the value over the mean gain in the money.
    """
    dates = np.flatnonzero(problem.schedule.considered[1:] & (factor.deviations[1:] > 0)) + 1
    if not dates.size:
        return 1.0
    dates = dates[np.unique(np.linspace(0, len(dates) - 1, SAMPLED_DATES).round().astype(int))]
    deviations, cells = factor.deviations[dates, None], (nodes[dates, 1:] + nodes[dates, :-1]) / 2
    scores = (cells - factor.means[dates, None]) / deviations
    gains = np.array([problem.growths[at] * problem.gains(at, prices[at, None]) for at in dates])
    plain, weighted = (
        np.diff(ndtr(scores - shift), prepend=0, append=1) * (gains > 0)
        for shift in (0, deviations * (not problem.model._signed))
    )
    by_value = value * plain.sum() / ((plain * gains).sum() + 1e-300)
    return float(min(max(plain.sum(axis=1).max(), weighted.sum(axis=1).max(), by_value), 1))
