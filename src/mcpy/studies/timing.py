"""How likely an option is to be exercised, and when."""

import math
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from mccore import _checks
from mcpy.base.arrays import Floats
from mcpy.base.estimate import Estimate
from mcpy.base.progress import heeds_progress, tracked
from mcpy.base.warnings import warn
from mcpy.engine.costs import default_paths
from mcpy.engine.options import Basis, checked_paths
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates
from mcpy.exercise.boundary import Boundary, find_boundary
from mcpy.exercise.branching import TIMING, branch_states, for_refit, simulation_of
from mcpy.exercise.fit import fit
from mcpy.exercise.policy import Fit
from mcpy.exercise.policy_product import NEVER
from mcpy.exercise.problem import StoppingProblem
from mcpy.exercise.regression import breadth_of
from mcpy.models import Model
from mcpy.pricing.request import make_request
from mcpy.products import Product
from mcpy.products.early import EarlyOption, checked_early

BATCH = 2**21  # states, which are kept until their paths are decided
# A timing shows a rule's errors, where a price shows only their squares. So it takes several rules,
# whose spread is in its error bars, and fits each as for a price with more paths.
RULES, FIT_FACTOR = 8, 16
MOST_STATES = 2**25  # paths times dates, of that price
UNTIDY = 0.1  # the share of a rule's choices that a boundary may get wrong


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Timing:
    """When an option is exercised. The three arrays have an entry for each date.

    Attributes
    ----------
    probability : Estimate
        That it is exercised at all, on the last date or before.
    expected_time : Estimate
        The mean date of exercise, in years, given that there is one.
    times : ndarray
        The dates on which it may be exercised. An American's are those chosen for it.
    by_date : ndarray
        The share of all paths that exercise on each, so they sum to `probability`.
    boundary : ndarray
        The price at which exercise starts. It is infinite where all prices within reach lead to the
        same choice. Where the choice also rests on a variance or on other assets, it is the level
        that best separates exercise from waiting. With several assets it is a level of the highest
        or the lowest price, but for an Exercisable one of its payoff.
    side : {"above", "below"}
        The side of the boundary on which it is exercised.
    """

    probability: Estimate
    expected_time: Estimate
    times: Floats
    by_date: Floats
    boundary: Floats
    side: str

    def __repr__(self) -> str:
        """It shows up to eleven of the dates."""
        lines = [
            f"probability    {self.probability}",
            f"expected_time  {self.expected_time}",
            f"{'time':>9}  {'by then':>8}  exercise {self.side}",
        ]
        sums, marks = self.by_date.cumsum(), np.linspace(self.times[0], self.times[-1], 11)
        nearest = abs(self.times - marks[:, None]).argmin(axis=1)
        for at in np.unique(nearest) if len(sums) > len(marks) else range(len(sums)):
            lines.append(f"{self.times[at]:9.4g}  {sums[at]:8.1%}  {self.boundary[at]:.4g}")
        return "\n".join(lines)


@heeds_progress
def timing(
    product: Product,
    model: Model,
    measure: str = "real",
    *,
    paths: int | None = None,
    seed: int | None = None,
    scheme: str = "auto",
    steps: int | None = None,
    basis: Basis = "auto",
    threads: int | None = None,
    progress: bool = False,
) -> Timing:
    """Find the chance and the time of exercise of a Bermudan, an American or an Exercisable.

    A rule is fitted under the risk-neutral measure, where it is best, and then followed on new,
    independent paths (Dias, 2004). Least squares shares the paths among eight rules, each fitted on
    its own.

    Parameters
    ----------
    product, model
    measure : {"real", "risk-neutral"}
        That of the paths on which the rule is followed. The real world's drift is higher by the
        model's `premium`.
    paths, seed, scheme, steps, basis, threads, progress
        As for `price`.

    Returns
    -------
    Timing
        Its errors count the sampling and the differences between the rules.

    Examples
    --------
    >>> import mcpy as mc
    >>> put = mc.Bermudan(strike=40, exercise=[0.25, 0.5, 0.75, 1], kind="put")
    >>> found = mc.timing(put, mc.GBM(spot=36, vol=0.2, rate=0.06, premium=0.04), paths=1e5, seed=1)
    >>> print(f"{found.probability:.1f} {found.expected_time:.1f}", found.boundary.round())
    0.7 0.5 [35. 36. 37. 40.]
    """
    early = checked_early(product)
    request = make_request(
        [early], model, seed=seed, scheme=scheme, steps=steps, sampling="pseudo", reduction=(),
        basis=basis, threads=threads,
    )  # fmt: skip
    real_world = _checks.choice("measure", measure, ("real", "risk-neutral")) == "real"
    if paths is None:
        paths = default_paths(model, request.options, EventDates.of([early], model), 1, runs=2)
    paths, problem = checked_paths(paths), StoppingProblem.of(early, model, request.options)
    simulation = simulation_of(problem, request.options, paths, real_world=real_world)
    times, rights = problem.schedule.times, problem.schedule.rights
    priced = min(FIT_FACTOR * paths, MOST_STATES // (len(times) * breadth_of(problem)))
    shares = [share for rule in range(RULES) if (share := (paths + rule) // RULES)]
    trials: list[_Trial] = []
    for number in tracked(range(len(shares)), "Rules", len(shares)):
        if not (trials and problem.by_quadrature):  # which would give the same policy again
            found = fit(problem, for_refit(request.options, number), priced, everywhere=True)
            problem = found.policy.problem
            edge = find_boundary(found, trials[0].boundary.side if trials else None)
            waiting = float(found.waiting[0].mean() / problem.growths[0]) if problem.last else 0
        trials.append(
            _Trial(_count_stops(simulation, found, number, shares[number]), waiting, edge)
        )
    counts = np.array([each.counts for each in trials])
    boundary = _middle(np.array([each.boundary.levels for each in trials]))
    if at_once := _is_at_once(problem, fmean(each.waiting for each in trials), float(boundary[0])):
        counts = np.outer(shares, times == 0).astype(float)
    certain = at_once or model._total_variance(times[-1]) == 0
    for warning in simulation.warnings:
        warn(warning)
    if problem.outruns_its_paths:
        warn(f"{early._brief} has too heavy a tail for a rule. Is a volatility a percentage?")
    if problem.width == 1 and fmean(each.boundary.misses for each in trials) > UNTIDY:
        warn(
            f"{early._brief} is not exercised on just one side of one price, so `boundary` does "
            "not describe its rule. The chance and the times still hold."
        )
    if counts.sum() < 2:
        warn(
            f"{counts.sum():.0f} of the {paths:,} paths exercise {early._brief}, so its "
            "expected time is unknown"
        )

    words = request.options.describe(
        None if request.options.exact else len(simulation.grid.lengths)
    )
    estimates = [
        request.estimate(
            value,
            stderr,
            paths,
            words,
            f"{measure} measure",
            found.method,
            exact=False,
            freedom=len(shares) - 1,
        )
        for value, stderr in _summarise(counts, np.array(shares), _moments(problem), certain)
    ]
    return Timing(
        probability=estimates[0],
        expected_time=estimates[1],
        times=times[rights],
        by_date=counts.sum(axis=0)[rights] / paths,
        boundary=boundary[rights],
        side="above" if edge.side > 0 else "below",
    )


class _Trial(NamedTuple):
    counts: Floats  # the paths that exercise at each station, but none today
    waiting: float  # what that is worth today
    boundary: Boundary


def _count_stops(simulation: PreparedSimulation, found: Fit, number: int, paths: int) -> Floats:
    problem = found.policy.problem
    policy, stations = found.policy.finest, range(problem.last + 1)
    counts, size = np.zeros(len(stations) + 1), max(BATCH // (len(stations) * problem.width), 256)
    for done in range(0, paths if problem.last else 0, size):
        states = branch_states(
            simulation, stations, problem.today, min(size, paths - done), [TIMING, number, done]
        )
        stops = np.full(states.shape[2], len(stations))
        for at, _, margins in policy.walk_back(states, np.empty((1, len(stops))), NEVER):
            stops = np.where(margins < 0, at, stops) if at else stops
        counts += np.bincount(stops, minlength=len(counts))
    return counts[:-1]


def _is_at_once(problem: StoppingProblem, waiting: float, boundary: float) -> bool:
    """An American need not wait for its next date, so it holds on as far as its own boundary."""
    product, gain = problem.product, problem.gain_today
    if problem.schedule.extrapolation and isinstance(product, EarlyOption):
        waiting = max(waiting, np.nan_to_num(product._side * (boundary - product.strike), posinf=0))
    return bool(problem.schedule.considered[0] and gain > waiting)


def _moments(problem: StoppingProblem) -> Floats:
    """The mean time of exercise of the paths that stop at each station.

    An American's dates stand for a boundary that is watched all the time. With that moved as in
    `find_boundary`, Wald's identity leaves them a quarter of a step late.
    """
    schedule = problem.schedule
    chosen = ~np.isin(schedule.times, schedule.anchors) * (schedule.extrapolation > 0)
    moments: Floats = schedule.times - chosen * np.diff(schedule.times, prepend=0) / 4
    return moments


def _middle(levels: Floats) -> Floats:
    """The mean of the middle half of the rows, or the middle one where some are infinite."""
    ordered, quarter = np.sort(levels, axis=0), len(levels) // 4
    inner = ordered[quarter : len(levels) - quarter]
    finite = np.isfinite(inner).all(axis=0)
    means: Floats = np.where(finite, inner, 0).mean(axis=0)
    return np.where(finite, means, ordered[len(levels) // 2])


def _summarise(
    counts: Floats, shares: Floats, times: Floats, certain: bool
) -> list[tuple[float, float]]:
    """The chance and the mean time, each with its error. `counts` has a row for each rule.

    An error is that of the rules' spread, but at least that of the sampling alone. By the rule of
    three, an interval also leaves room for three paths that differ from all those seen.
    """

    def spread(residuals: Floats) -> float:
        return math.sqrt((residuals**2).sum() * len(residuals) / (len(residuals) - 1))

    paths, exercised, by_date = float(shares.sum()), float(counts.sum()), counts.sum(axis=0)
    chance = exercised / paths
    least = max(math.sqrt(exercised * (1 - chance)), 0 if certain else 1.5)
    first = chance, max(spread(counts.sum(axis=1) - chance * shares), least) / paths
    if exercised < 2:  # any date is as good a guess as another
        return [first, (float(times[by_date.argmax() if exercised else -1]), float(times[-1]))]
    mean = float(by_date / exercised @ times)
    least = math.sqrt(by_date @ (times - mean) ** 2 * exercised / (exercised - 1))
    return [first, (mean, max(spread(counts @ (times - mean)), least) / exercised)]
