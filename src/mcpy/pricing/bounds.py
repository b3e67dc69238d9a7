"""A lower and an upper bound on the price of early exercise."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from mcpy.base import Estimate, Floats, _checks, brief, heeds_progress, warn
from mcpy.base.estimate import table_of
from mcpy.base.tables import Table
from mcpy.engine.options import Basis, checked_paths
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates
from mcpy.exercise import contract_dual, dual, switching_dual
from mcpy.exercise.branching import simulation_of
from mcpy.exercise.estimator import fit_policy, policy_estimator
from mcpy.exercise.policy import FittedPolicy
from mcpy.exercise.problem import StoppingProblem
from mcpy.exercise.regressed import RegressedPolicy
from mcpy.exercise.regressed_estimator import regressed_estimator
from mcpy.exercise.tree import RandomTrees
from mcpy.models import Model
from mcpy.parallel.workers import Executor
from mcpy.pricing.budget import HOUR, within_budget
from mcpy.pricing.request import PricingRequest, make_request
from mcpy.pricing.run import Results, estimate_prices
from mcpy.products import PathProduct, Product, checked_early, checked_product, needs_policy
from mcpy.products.switching_problem import SwitchingProblem

if TYPE_CHECKING:
    import pandas

BETWEEN_DATES = 2  # times what extrapolation adds, which covers an error of order 0.6 or more
MOST_OUTER = 10**8  # paths that a user may ask for
GRID_PATHS = 2**20  # for which a time grid is chosen, at most: more paths call for shorter steps


class Bounds(NamedTuple):
    """A price lies above `lower` and below `upper`, but for their error bars.

    Attributes
    ----------
    lower, upper : Estimate
        An estimate that is biased low, and one that is biased high.
    """

    lower: Estimate
    upper: Estimate

    def __str__(self) -> str:
        return f"{self.lower} to {self.upper}"

    def _table(self) -> Table:
        return table_of(zip(self._fields, self, strict=True))

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the result as a table. This method needs pandas, which is otherwise optional."""
        return self._table().to_pandas()

    def _repr_html_(self) -> str:
        return self._table().as_html()


@heeds_progress
def bounds(
    product: Product, model: Model, method: str = "dual", *, paths: int | None = None,
    tol: float | None = None, seed: int | None = None, scheme: str = "auto",
    steps: int | None = None, sampling: str = "auto", reduction: str | Iterable[str] = "auto",
    basis: Basis = "auto", outer: int | None = None, inner: int | None = None,
    branches: int | None = None, threads: int | None = None, executor: Executor | None = None,
    progress: bool = False,
) -> Bounds:  # fmt: skip
    """Bound the price of a product with early exercise from below and from above.

    Parameters
    ----------
    product : Bermudan, American, Exercisable, Switching, Swing, Storage, or a contract with options
        A contract's options must all be the holder's, or all the issuer's. The issuer's policy
        gives the upper bound, and the duality gap the lower.
    method : {"dual", "tree"}, default "dual"
        "dual" prices the fitted exercise policy for the lower bound, and adds Andersen and
        Broadie's (2004) duality gap for the upper, or Rogers's (2007) for a product with states.
        "tree" gives Broadie and Glasserman's (1997) low and high estimators. Its work is `branches`
        to the power of the dates, so it suits only a few dates, and is refused if it would take
        more than a few minutes.
    paths : int, optional
        For "dual", the paths of the lower bound. For "tree", the number of trees.
    tol, sampling, reduction, basis
        As for `price`, and for the lower bound of "dual" alone.
    outer, inner : int, optional
        For "dual": the paths on which the gap is measured, and the most that branch from one of
        them at one date. More `inner` paths than the default 256 narrow the gap, and more `outer`
        ones its error. The default takes a few seconds. A product with states uses at most 255
        inner paths, each of one step.
    branches : int, optional
        For "tree": the branches at each node, from 2. More bring the two estimators together.
    model, seed, scheme, steps, threads, executor, progress
        As for `price`.

    Returns
    -------
    Bounds
        The named pair (lower, upper) of `Estimate`.

    Notes
    -----
    For an American, the lower bound allows exercise only on its chosen dates. The upper bound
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
    request = make_request(
        [checked_product(product)], model, seed=seed, scheme=scheme, steps=steps, sampling=sampling,
        reduction=reduction, basis=basis, threads=threads, executor=executor,
    )  # fmt: skip
    request = request.on_default_steps()
    is_tree = _checks.choice("method", method, ("dual", "tree")) == "tree"
    words = {"sampling": sampling, "reduction": reduction, "basis": basis}
    unused: dict[str, object] = {"branches": branches}
    if is_tree:  # which samples at random, and plainly
        unused = {name: word for name, word in words.items() if word not in ("auto", "pseudo", ())}
        unused |= {"tol": tol, "outer": outer, "inner": inner, "executor": executor}
    for name, value in unused.items():
        if value is not None:
            raise ValueError(f"{name} must be left out for method={method!r}, got {brief(value)}")

    outer = None if outer is None else _checks.whole("outer", outer, 2, MOST_OUTER)
    inner = _checks.whole("inner", dual.DEFAULT_INNER if inner is None else inner, 1, dual.BATCH)
    if needs_policy(contract := request.products[0]):
        if is_tree:
            raise ValueError(f"method must be 'dual' for {contract._brief}, got 'tree'")
        return _of_contract(request, contract, paths, tol, outer, inner)
    early = checked_early(request.products[0])
    problem = StoppingProblem.of(early, request.model, request.options)
    if not problem.last or (not is_tree and problem.schedule.plain_product(early, request.model)):
        return Bounds(*within_budget(request, paths, tol).announced() * 2)
    if is_tree:
        return _by_tree(request, problem, None if paths is None else checked_paths(paths), branches)
    return _by_dual(request, problem, paths, tol, outer, inner)


def _by_dual(
    request: PricingRequest, problem: StoppingProblem, paths: object, tol: object,
    outer: int | None, inner: int,
) -> Bounds:  # fmt: skip
    fitted: FittedPolicy

    def run(request: PricingRequest, count: int) -> Results:
        """Price the finest Bermudan and, for an American, the extrapolation too."""
        nonlocal fitted
        fitted = fit_policy(problem, request.options, request.rounded(count))
        fits = [fitted.finest, fitted][: len(fitted.policy.continuations)]
        estimators = [policy_estimator(each, request.options, count) for each in fits]
        unfloored = [replace(each, exercise_value_today=-math.inf) for each in estimators]
        return estimate_prices(request, count, unfloored)

    simulation = simulation_of(problem, request.options, GRID_PATHS)
    outer = _outer_paths(outer, dual.outer_cost(problem, simulation, inner), problem.last, inner)
    lower, *extrapolated = within_budget(request, paths, tol, run).announced()
    gap, gap_stderr = dual.duality_gap(fitted.policy.finest, simulation, outer, inner)

    discount, today = 1 / problem.compounding[0], problem.exercise_value_today
    value = float(lower.value + discount * gap)
    for each in extrapolated:
        value += BETWEEN_DATES * max(each.value - lower.value, 0)
    stderr = math.hypot(discount * gap_stderr, max(each.stderr for each in (lower, *extrapolated)))
    seconds = time.perf_counter() - request.started
    lower = replace(lower, value=max(lower.value, today), seconds=seconds)
    method = f"{lower.method}, plus the duality gap on {outer:,} paths"
    return Bounds(lower, replace(lower, value=max(value, today), stderr=stderr, method=method))


def _outer_paths(outer: int | None, each_cost: float, dates: int, inner: int) -> int:
    outer = outer or dual.default_outer(each_cost)
    if (cost := outer * each_cost) > HOUR:
        raise ValueError(
            f"outer must be a count that takes under about an hour, got {outer:,}, which with "
            f"{dates:,} dates and inner = {inner:,} would take {cost / HOUR:.2g} hours"
        )
    return outer


def _of_contract(
    request: PricingRequest, contract: PathProduct, paths: object, tol: object,
    outer: int | None, inner: int,
) -> Bounds:  # fmt: skip
    """The holder's policy gives the lower bound, and the issuer's gives the upper one."""
    model, options = request.model, request.options
    side = 1 if isinstance(contract, SwitchingProblem) else contract_dual.party_of(contract)
    duality: Any = switching_dual if isinstance(contract, SwitchingProblem) else contract_dual
    simulation = PreparedSimulation.of(model, options, EventDates.of([contract], model), GRID_PATHS)
    cost = duality.outer_cost(contract, simulation, inner)
    outer = _outer_paths(outer, cost, len(contract._dates), inner)
    followed: RegressedPolicy

    def run(request: PricingRequest, count: int) -> Results:
        nonlocal followed
        estimator = regressed_estimator(contract, model, options, request.rounded(count))
        followed = cast(RegressedPolicy, estimator.simulated)
        return estimate_prices(request, count, [estimator])

    (own,) = within_budget(request, paths, tol, run).announced()
    gap, gap_stderr = duality.duality_gap(followed.with_hedges(True), simulation, outer, inner)
    discount = model._discount(contract._maturity)
    own = replace(own, seconds=time.perf_counter() - request.started)
    method = f"{own.method}, {'plus' if side > 0 else 'less'} the duality gap on {outer:,} paths"
    stderr = math.hypot(discount * gap_stderr, own.stderr)
    other = replace(own, value=own.value + side * discount * gap, stderr=stderr, method=method)
    return Bounds(*(own, other)[::side])


def _by_tree(
    request: PricingRequest, problem: StoppingProblem, trees: int | None, branches: object
) -> Bounds:
    forest = RandomTrees.of(problem, request.options, trees, branches)
    leaves = forest.trees * forest.branches**problem.schedule.choices
    simulation = simulation_of(problem, request.options, min(leaves, GRID_PATHS))
    for warning in simulation.warnings:
        warn(warning)
    values = forest.estimates(simulation) / problem.compounding[0]
    if not values.any() and request.model._total_variance(problem.product._dates[-1]):
        warn(f"no node of the tree pays for {problem.product._brief}. Use method='dual'.")

    def estimate(name: str, row: Floats) -> Estimate:
        stderr = float((row - row[0]).std(ddof=1)) / math.sqrt(len(row))
        scheme = f"{request.options.scheme} scheme"
        method = f"{name} estimator of random trees with {forest.branches:,} branches"
        return request.estimate(float(row.mean()), stderr, len(row), scheme, method, exact=False)

    return Bounds(estimate("low", values[0]), estimate("high", values[1]))
