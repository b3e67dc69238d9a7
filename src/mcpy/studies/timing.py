"""How likely an option is to be exercised, and when."""

import math
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from mcpy.base import Estimate, Floats, _checks, heeds_progress, tracked, warn
from mcpy.base.tables import Table, Tabular
from mcpy.engine.costs import default_paths
from mcpy.engine.options import Basis, checked_paths
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates
from mcpy.exercise.boundary import find_boundary
from mcpy.exercise.branching import TIMING, branch_states, for_refit, simulation_of
from mcpy.exercise.estimator import fit_policy
from mcpy.exercise.policy import Policy
from mcpy.exercise.problem import StoppingProblem
from mcpy.exercise.regression import path_multiple
from mcpy.models import Model
from mcpy.pricing.request import make_request
from mcpy.products import Product
from mcpy.products.early import EarlyOption, checked_early

BATCH, FEWEST_IN_BATCH = 2**21, 256  # states that are kept until their paths are decided, and paths
# A timing shows a policy's errors, where a price shows only their squares. So it takes several
# policies, whose spread is in its error bars, and fits each as for a price with more paths.
POLICIES, FIT_FACTOR = 8, 16
MOST_STATES = 2**25  # paths times dates, of that price
RULE_OF_THREE = 1.5  # the least standard error of a count, so that two of them cover three paths
MOST_MISSES = 0.1  # the share of a policy's choices that a boundary may get wrong


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Timing(Tabular):
    """When an option is exercised. The three arrays have an entry for each date.

    Attributes
    ----------
    probability : Estimate
        The probability that it is exercised at all, on the last date or before.
    expected_time : Estimate
        The mean date of exercise, in years, given that there is one.
    times : ndarray
        The dates on which it may be exercised. For an American, the library chooses them.
    by_date : ndarray
        The share of all paths that exercise on each date. The shares sum to `probability`.
    boundary : ndarray
        The price at which exercise starts. It is infinite where all prices within reach lead to the
        same choice. Where the choice also rests on a variance or on other assets, it is the level
        that best separates exercise from continuation. With several assets it is a level of the
        highest or the lowest price, but for an Exercisable it is a level of the payoff.
    side : {"above", "below"}
        The side of the boundary on which it is exercised.
    """

    probability: Estimate
    expected_time: Estimate
    times: Floats
    by_date: Floats
    boundary: Floats
    side: str

    def _table(self) -> Table:
        columns = {"time": self.times, "by_date": self.by_date, "boundary": self.boundary}
        caption = f"probability {self.probability}, expected time {self.expected_time}"
        return Table(columns, ["time"], caption)

    def __repr__(self) -> str:
        """Show up to eleven of the dates."""
        lines = [f"probability    {self.probability}", f"expected_time  {self.expected_time}"]
        lines.append(f"{'time':>9}  {'by then':>8}  exercise {self.side}")
        sums, marks = self.by_date.cumsum(), np.linspace(self.times[0], self.times[-1], 11)
        nearest = abs(self.times - marks[:, None]).argmin(axis=1)
        for at in np.unique(nearest) if len(sums) > len(marks) else range(len(sums)):
            lines.append(f"{self.times[at]:9.4g}  {sums[at]:8.1%}  {self.boundary[at]:.4g}")
        return "\n".join(lines)


@heeds_progress
def timing(
    product: Product, model: Model, measure: str = "real", *, paths: int | None = None,
    seed: int | None = None, scheme: str = "auto", steps: int | None = None, basis: Basis = "auto",
    threads: int | None = None, progress: bool = False,
) -> Timing:  # fmt: skip
    """Find the probability and the time of exercise of a product with early exercise.

    An exercise policy is fitted under the risk-neutral measure, where it is optimal, and then
    followed on new, independent paths (Dias, 2004).

    Parameters
    ----------
    product : Bermudan, American or Exercisable
        The option whose exercise is timed.
    measure : {"real", "risk-neutral"}, default "real"
        The measure under which the policy is followed. The real world's drift is higher by the
        model's `premium`.
    model, paths, seed, scheme, steps, basis, threads, progress
        As for `price`.

    Returns
    -------
    Timing
        Its standard errors count the sampling and the differences between separate fits.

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
    early, model, options = checked_early(request.products[0]), request.model, request.options
    if paths is None:
        paths = default_paths(model, options, EventDates.of([early], model), 1, runs=2)
    paths, problem = checked_paths(paths), StoppingProblem.of(early, model, options)
    simulation = simulation_of(problem, options, paths, real_world=real_world)
    times, rights = problem.schedule.times, problem.schedule.rights
    priced = min(FIT_FACTOR * paths, MOST_STATES // (len(times) * path_multiple(problem)))
    shares = [share for number in range(POLICIES) if (share := (paths + number) // POLICIES)]
    counts, continuations, boundaries = np.empty((len(shares), len(times))), [], []
    side = None
    for number, share in enumerate(tracked(shares, "Policies", len(shares))):
        if not (number and problem.by_quadrature):  # which would give the same policy again
            fitted = fit_policy(problem, for_refit(options, number), priced, everywhere=True).finest
            problem, boundary = fitted.policy.problem, find_boundary(fitted, side)
            side, value = boundary.side, fitted.continuation_today[0].mean()
        counts[number] = _count_stops(simulation, fitted.policy, number, share)
        continuations.append(value / problem.compounding[0] if problem.last else 0)
        boundaries.append(boundary)
    levels = _interquartile_mean(np.array([each.levels for each in boundaries]))
    if today := _is_exercised_today(problem, fmean(continuations), float(levels[0])):
        counts = np.outer(shares, times == 0).astype(float)
    certain = today or model._total_variance(times[-1]) == 0
    for warning in simulation.warnings:
        warn(warning)
    if problem.has_unsampled_tail:
        warn(f"{early._brief} has too heavy a tail to fit a policy. Is a volatility a percentage?")
    if problem.width == 1 and fmean(each.misses for each in boundaries) > MOST_MISSES:
        warn(
            f"{early._brief} is not exercised on just one side of one price, so `boundary` does "
            "not describe its policy. The probability and the times still hold."
        )
    if counts.sum() < 2:
        few = f"{counts.sum():.0f} of the {paths:,} paths"
        warn(f"{few} exercise {early._brief}, so its expected time is unknown")

    method = options.describe(None if options.exact else len(simulation.grid.lengths))
    words = method, f"{measure} measure", fitted.method
    probability, expected_time = (
        request.estimate(value, stderr, paths, *words, exact=False, dof=len(shares) - 1)
        for value, stderr in _summarise(counts, np.array(shares), _mean_times(problem), certain)
    )
    return Timing(
        probability=probability,
        expected_time=expected_time,
        times=times[rights],
        by_date=counts.sum(axis=0)[rights] / paths,
        boundary=levels[rights],
        side="above" if boundary.side > 0 else "below",
    )


def _count_stops(simulation: PreparedSimulation, policy: Policy, number: int, paths: int) -> Floats:
    """Return how many paths exercise on each date, if none does today."""
    problem, dates = policy.problem, policy.problem.last + 1
    counts, size = np.zeros(dates + 1), max(BATCH // (dates * problem.width), FEWEST_IN_BATCH)
    for done in range(0, paths if problem.last else 0, size):
        stops, key = np.full(min(size, paths - done), dates), [TIMING, number, done]
        states = branch_states(simulation, range(dates), problem.today, len(stops), key)
        for at, _, excess in policy.walk_back(states):
            stops = np.where(excess < 0, at, stops) if at else stops
        counts += np.bincount(stops, minlength=len(counts))
    return counts[:-1]


def _is_exercised_today(problem: StoppingProblem, continuation: float, boundary: float) -> bool:
    """An American need not wait for its next date, so it continues as far as its own boundary."""
    product = problem.product
    if problem.schedule.extrapolation and isinstance(product, EarlyOption):
        at_boundary = np.nan_to_num(product._side * (boundary - product.strike), posinf=0)
        continuation = max(continuation, at_boundary)
    return bool(problem.schedule.considered[0] and problem.exercise_value_today > continuation)


def _mean_times(problem: StoppingProblem) -> Floats:
    """Return the mean time of exercise of the paths that stop on each date.

    An American's dates stand for a boundary that is monitored continuously. With the continuity
    correction of `find_boundary`, Wald's identity leaves them a quarter of a step late.
    """
    schedule = problem.schedule
    chosen = ~np.isin(schedule.times, schedule.anchors) * (schedule.extrapolation > 0)
    return schedule.times - chosen * np.diff(schedule.times, prepend=0) / 4


def _interquartile_mean(levels: Floats) -> Floats:
    """Return the mean of the middle half of the rows, or the middle one where some are infinite."""
    ordered, quarter = np.sort(levels, axis=0), len(levels) // 4
    inner = ordered[quarter : len(levels) - quarter]
    finite = np.isfinite(inner).all(axis=0)
    means: Floats = np.where(finite, inner, 0).mean(axis=0)
    return np.where(finite, means, ordered[len(levels) // 2])


def _summarise(
    counts: Floats, shares: Floats, times: Floats, certain: bool
) -> list[tuple[float, float]]:
    """Return the probability and the mean time, with errors. `counts` has a row for each policy.

    An error comes from the policies' spread, but is at least the sampling error. By the rule of
    three, an interval also leaves room for three paths that differ from all those seen.
    """

    def spread(residuals: Floats) -> float:
        return math.sqrt((residuals**2).sum() * len(residuals) / (len(residuals) - 1))

    paths, exercised, by_date = float(shares.sum()), float(counts.sum()), counts.sum(axis=0)
    probability = exercised / paths
    least = max(math.sqrt(exercised * (1 - probability)), 0 if certain else RULE_OF_THREE)
    first = probability, max(spread(counts.sum(axis=1) - probability * shares), least) / paths
    if exercised < 2:  # any date is as good a guess as another
        return [first, (float(times[by_date.argmax() if exercised else -1]), float(times[-1]))]
    mean = float(by_date / exercised @ times)
    least = math.sqrt(by_date @ (times - mean) ** 2 * exercised / (exercised - 1))
    return [first, (mean, max(spread(counts @ (times - mean)), least) / exercised)]
