"""A lower and an upper bound on the price of early exercise."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from mccore import _checks
from mccore._brief import brief
from mcpy.base.estimate import Estimate
from mcpy.base.progress import heeds_progress
from mcpy.base.warnings import warn
from mcpy.engine.options import Basis, checked_paths
from mcpy.exercise import dual
from mcpy.exercise.branching import simulation_of
from mcpy.exercise.estimator import policy_estimator
from mcpy.exercise.fit import fit
from mcpy.exercise.policy import Fit
from mcpy.exercise.problem import StoppingProblem
from mcpy.exercise.tree import Forest
from mcpy.models import Model
from mcpy.parallel.workers import Executor
from mcpy.pricing.budget import LONGEST_RUN, within_budget
from mcpy.pricing.request import PricingRequest, make_request
from mcpy.pricing.run import Results, estimate_prices
from mcpy.products import Product
from mcpy.products.early import checked_early

BETWEEN_DATES = 2  # times what extrapolation adds. That covers an error of order 0.6 or more.


class Bounds(NamedTuple):
    """A price lies above `lower` and below `upper`, but for their error bars.

    Attributes
    ----------
    lower, upper : Estimate
    """

    lower: Estimate
    upper: Estimate

    def __str__(self) -> str:
        return f"{self.lower} to {self.upper}"


@heeds_progress
def bounds(
    product: Product,
    model: Model,
    method: str = "dual",
    *,
    paths: int | None = None,
    tol: float | None = None,
    seed: int | None = None,
    scheme: str = "auto",
    steps: int | None = None,
    sampling: str = "auto",
    reduction: str | Iterable[str] = "auto",
    basis: Basis = "auto",
    outer: int | None = None,
    inner: int | None = None,
    branches: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Bounds:
    """Bound the price of a Bermudan, an American or an Exercisable from below and from above.

    Parameters
    ----------
    product, model
    method : {"dual", "tree"}
        "dual" prices the fitted rule for the lower bound, and adds to it Andersen and Broadie's
        (2004) estimate of what the rule can have missed. "tree" gives Broadie and Glasserman's
        (1997) low and high estimators. Its work is `branches` to the power of the dates, so it
        suits a few dates alone, and is refused if it would take more than a few minutes.
    paths : int, optional
        For "dual", those of the lower bound. For "tree", the number of trees.
    tol, sampling, reduction, basis
        As for `price`, and for the lower bound of "dual" alone.
    outer, inner : int, optional
        For "dual": the paths on which the gap is measured, and the most that branch from one of
        them at one date. More `inner` paths than the default 256 narrow the gap, and more `outer`
        ones its error. The default takes a few seconds.
    branches : int, optional
        For "tree": at each node, from 2. More bring the two estimators together.
    seed, scheme, steps, threads, executor, progress
        As for `price`.

    Returns
    -------
    Bounds
        The named pair (lower, upper) of `Estimate`.

    Notes
    -----
    For an American, the lower bound is that of exercise on its chosen dates. The upper one also
    adds twice the extrapolated value of exercising between them, which is an estimate and no proof.

    Examples
    --------
    Fang and Oosterlee's (2009) put, worth 10.4795:

    >>> import mcpy as mc
    >>> put = mc.Bermudan(strike=110, exercise=[day / 10 for day in range(1, 11)], kind="put")
    >>> model = mc.GBM(spot=100, vol=0.2, rate=0.1)
    >>> lower, upper = mc.bounds(put, model, paths=2**17, outer=500, seed=1)
    >>> print(f"{lower:.1f} {upper:.1f}")
    10.5 10.5
    """
    early = checked_early(product)
    request = make_request(
        [early], model, seed=seed, scheme=scheme, steps=steps, sampling=sampling,
        reduction=reduction, basis=basis, threads=threads, executor=executor,
    )  # fmt: skip
    is_tree = _checks.choice("method", method, ("dual", "tree")) == "tree"
    words = {"sampling": sampling, "reduction": reduction, "basis": basis}
    idle: dict[str, object] = {"branches": branches}
    if is_tree:  # which samples at random, and plainly
        idle = {name: word for name, word in words.items() if word not in ("auto", "pseudo", ())}
        idle |= {"tol": tol, "outer": outer, "inner": inner, "executor": executor}
    for name, value in idle.items():
        if value is not None:
            raise ValueError(f"{name} must be left out for method={method!r}, got {brief(value)}")

    problem = StoppingProblem.of(early, model, request.options)
    if not problem.last or (not is_tree and problem.schedule.plain_product(early, model)):
        return Bounds(*within_budget(request, paths, tol).announced() * 2)
    if is_tree:
        return _by_tree(request, problem, None if paths is None else checked_paths(paths), branches)
    sizes = (
        None if outer is None else _checks.whole("outer", outer, 2, 10**8),
        _checks.whole("inner", dual.DEFAULT_INNER if inner is None else inner, 1, dual.BATCH),
    )
    return _by_dual(request, problem, paths, tol, *sizes)


def _by_dual(
    request: PricingRequest,
    problem: StoppingProblem,
    paths: object,
    tol: object,
    outer: int | None,
    inner: int,
) -> Bounds:
    fits: list[Fit] = []

    def run(count: int) -> Results:
        fits[:] = [fit(problem, request.options, request.rounded(count))]
        each = fits[0].finest, *fits[: len(fits[0].waiting) - 1]
        estimators = [policy_estimator(found, request.options, count) for found in each]
        return estimate_prices(request, count, [replace(e, least=-math.inf) for e in estimators])

    simulation = simulation_of(problem, request.options, 2**20)
    each_cost = dual.outer_cost(problem, simulation, inner)
    outer = outer or dual.default_outer(each_cost)
    if (cost := outer * each_cost) > LONGEST_RUN:
        raise ValueError(
            f"outer must be a count that takes under about an hour, got {outer:,}, which with "
            f"{problem.last:,} dates and inner = {inner:,} would take {cost / 3.6e12:.2g} hours"
        )
    waiting, *extrapolated = within_budget(request, paths, tol, run).announced()
    gap = dual.duality_gap(fits[0].policy.finest, simulation, outer, inner)

    discount = 1 / problem.growths[0]
    value, stderr = waiting.value + discount * gap.mean, discount * gap.stderr
    for each in extrapolated:
        value += BETWEEN_DATES * max(each.value - waiting.value, 0)
    stderr = math.hypot(stderr, max(each.stderr for each in (waiting, *extrapolated)))
    seconds, today = time.perf_counter() - request.started, problem.gain_today
    words = f"{waiting.method}, plus the duality gap on {outer:,} paths"
    return Bounds(
        replace(waiting, value=max(waiting.value, today), seconds=seconds),
        replace(
            waiting, value=max(float(value), today), stderr=stderr, seconds=seconds, method=words
        ),
    )


def _by_tree(
    request: PricingRequest, problem: StoppingProblem, trees: int | None, branches: object
) -> Bounds:
    forest = Forest.of(problem, request.options, trees, branches)
    simulation = simulation_of(problem, request.options, min(forest.leaves, 2**20))
    for warning in simulation.warnings:
        warn(warning)
    values = forest.estimates(simulation) / problem.growths[0]
    if not values.any() and request.model._total_variance(problem.product._dates[-1]):
        warn(f"no node of the tree pays for {problem.product._brief}. Use method='dual'.")
    low, high = (
        request.estimate(
            float(row.mean()),
            float((row - row[0]).std(ddof=1)) / math.sqrt(forest.trees),
            forest.trees,
            f"{request.options.scheme} scheme",
            f"{name} estimator of random trees with {forest.branches:,} branches",
            exact=False,
        )
        for name, row in zip(("low", "high"), values, strict=True)
    )
    return Bounds(low, high)
