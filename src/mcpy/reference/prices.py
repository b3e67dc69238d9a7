"""Simulate the paths, evaluate their payoffs, and average."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from mcpy.base import Estimate, Floats, tracked, warn
from mcpy.engine.options import (
    SimulationOptions,
    checked_paths,
    choose_options,
    choose_seed,
    scheme_within,
)
from mcpy.engine.time_grid import EventDates, choose_grid, draft_grid, is_exact
from mcpy.estimators.error_bars import error_bar
from mcpy.estimators.estimator import PARITY, Estimator, has_heavy_tail
from mcpy.estimators.sample import SampleStatistics
from mcpy.estimators.step_bias import choose_refinement
from mcpy.models import Model, checked_model, period_of
from mcpy.products import (
    PathProduct,
    Product,
    as_of,
    check_pair,
    checked_product,
    is_continuous,
    needs_policy,
)
from mcpy.products.compatibility import has_exact_forwards, narrowed_pair
from mcpy.products.compiled import CompiledContract
from mcpy.products.early import checked_early
from mcpy.products.exercise_dates import Schedule, schedule_of
from mcpy.products.switching_problem import SwitchingProblem
from mcpy.products.traced import Compiled, Traced
from mcpy.reference import (
    markets,  # noqa: F401  # it registers its walk
    terms,
)
from mcpy.reference.batch import Batch
from mcpy.reference.contracts import ContractPayoff
from mcpy.reference.exercise import LEAST_FIT_PATHS, ExerciseDates, Policy, fit_size
from mcpy.reference.history import History, follow
from mcpy.reference.market import discounts
from mcpy.reference.payoffs import payoff
from mcpy.reference.switching import MOST_VALUES, SwitchingPayoff

DEFAULT_PATHS, LEAST_DEFAULT_PATHS = 2**17, 256  # the default halves until a run is under RUN_COST
RUN_COST = 2e8  # in the engine's nominal nanoseconds, each of which takes some twenty here
SMALLEST_BATCH, BATCH = 64, 2**15  # paths
CORRIDOR_STEPS, LEAST_PARTS = 64, 4  # with two barriers: steps in all, and the least between dates
MOST_KEPT = 2**20  # paths times dates in a batch, which limits the memory


def _default_paths(product: Product, model: Model, options: SimulationOptions) -> int:
    events, paths = EventDates.of([product], model), DEFAULT_PATHS
    scheme = "exact" if options.exact else options.scheme
    tables = product.network.moves if isinstance(product, SwitchingProblem) else ()
    moves = sum(len(each.sources) for each in tables)  # each costs about one nominal nanosecond
    while paths > LEAST_DEFAULT_PATHS:
        lengths = draft_grid(model, options, events, paths)[0].lengths
        if paths * (model._path_cost(scheme, lengths) + moves) < RUN_COST:
            break
        paths //= 2
    return paths


def price(
    product: Product, model: Model, *, paths: int | None = None, seed: int | None = None,
    scheme: str = "auto", steps: int | None = None, sampling: str = "auto",
    reduction: str | Iterable[str] = "auto",
) -> Estimate:  # fmt: skip
    """Price a product with NumPy alone, as a check on `mcpy.price`.

    Its random numbers are NumPy's, so its result is independent of the compiled one for any seed.
    Both of Heston's exact schemes sample one distribution, and share one implementation here. Early
    exercise gets a plain regression of its own.

    Parameters
    ----------
    product, model, seed, scheme, steps
        As for `mcpy.price`.
    paths : int, optional
        The default is 2**17, or fewer if that would take more than a few seconds.
    sampling : {"auto", "pseudo"}, default "auto"
        To stay a simple check, it uses only pseudo-random sampling.
    reduction : {"auto", "conditional", ()}, default "auto"
        Its only variance reduction is the conditional estimator.

    Examples
    --------
    >>> import mcpy as mc
    >>> model = mc.GBM(spot=100, vol=0.2, rate=0.05)
    >>> round(mc.reference.price(mc.European(strike=105, expiry=1), model, seed=1).value)
    8
    """
    started = time.perf_counter()
    given, whole = checked_product(product), checked_model(model)
    given, model = narrowed_pair(as_of(given, whole), whole)
    scheme = scheme_within(scheme, whole, model)
    product = check_pair(given, model)
    options = choose_options(model, [product], scheme, sampling, reduction)
    if sampling not in ("auto", "pseudo"):
        raise ValueError(f"sampling for the reference must be 'auto' or 'pseudo', got {sampling!r}")
    if options.control or options.importance:
        raise ValueError(
            f"reduction for the reference must be 'auto', 'conditional' or (), got {reduction!r}"
        )
    options = options._replace(sampling="pseudo", steps=steps, seed=choose_seed(seed))
    count = checked_paths(_default_paths(product, model, options) if paths is None else paths)
    factor = choose_refinement([product], model, options, count, shared=paths is None).factor
    options = options._replace(refinement=factor)
    paths = max(count // factor, LEAST_DEFAULT_PATHS) if paths is None else count
    estimator, schedule = _choose_estimator(product, model, options.conditional, paths)
    simulated, rng = estimator.simulated, np.random.default_rng(options.seed)
    events = EventDates.of([simulated], model)
    traced = product.observed if isinstance(product, SwitchingProblem) else product
    if isinstance(traced, CompiledContract) and traced.binding.compilation.directions > 1:
        events = events._replace(dates=[*events.dates, *_short_steps(traced)])
    grid, warnings = choose_grid(model, options, events, paths)
    options = options._replace(scheme="exact") if options.exact else options

    def history(size: int) -> History:
        batch = Batch(model, size, options.conditional, rng)
        return follow(simulated, model, batch, grid, options.scheme, options.seed)

    pay: Callable[[History], Floats] = partial(_deflated_payoff, simulated)
    kept = len(grid.lengths) + 1 if is_continuous(simulated) else len(simulated._dates)
    today, size = -math.inf, min(max(MOST_KEPT // kept, SMALLEST_BATCH), BATCH)
    has_policy = bool(schedule) or needs_policy(product)
    if isinstance(product, SwitchingProblem):
        pay = SwitchingPayoff(cast(Compiled, given), product._maturity).pay
        most = MOST_VALUES // max(map(len, product.network.states))
        size = min(fit_size(len(grid.lengths) + 1, model), most, max(paths, LEAST_FIT_PATHS))
        pay(history(size))
    elif isinstance(product, CompiledContract):
        pay = ContractPayoff(cast(Traced, given), product._maturity).pay
        if has_policy:  # it is fitted on the first paths that it pays
            pay(history(fit_size(len(grid.lengths) + 1, model)))
    elif schedule:
        early = checked_early(product)
        pay = Policy(early, schedule, history(fit_size(len(schedule.times), model))).pay
        spots = Batch(model, 1, False, rng).spot
        today = float(early._exercise_values(0.0, spots)[0] * schedule.rights[0])
    sample = _average(lambda count: pay(history(count)), paths, size)

    scale = float(discounts(model, terms.payment_date(product))) * terms.notional(simulated)
    value = max(scale * (sample.mean + estimator.offset), today)
    stderr, warning = error_bar(estimator, sample, value, scale)
    for each in filter(None, [*warnings, warning]):
        warn(each)
    exact = is_exact(simulated, model, options)
    how = options.describe(None if exact else len(grid.lengths))
    words = "NumPy reference", how, "least squares" * has_policy, estimator.route
    return Estimate(
        value=value, stderr=stderr, paths=paths, seed=options.seed,
        seconds=time.perf_counter() - started, method=", ".join(filter(None, words)),
        exact=exact and not has_policy,
    )  # fmt: skip


def _deflated_payoff(product: PathProduct, history: History) -> Floats:
    return payoff(product, history) * history.last_deflator


def _short_steps(contract: CompiledContract) -> list[float]:
    """Return dates so close that a step's highest and lowest prices are all but independent."""
    if period_of(contract.binding.model):  # whose price does not move within a step
        return []
    times = np.array([0, *contract._dates])
    parts = max(CORRIDOR_STEPS // len(contract._dates), LEAST_PARTS)
    return np.linspace(times[:-1], times[1:], parts, endpoint=False).ravel().tolist()


def _choose_estimator(
    product: Product, model: Model, conditional: bool, paths: int
) -> tuple[Estimator, Schedule | None]:
    """Return what to simulate, and the dates of any early exercise that needs a regression."""
    schedule = None
    if isinstance(product, PathProduct):
        simulated = terms.settled(product, model._spots[0])
    else:
        early = checked_early(product)
        found = schedule_of(early, model, continuation_dominates=terms.continuation_dominates)
        held = terms.held_to_the_end(early, model, found)
        simulated = held or ExerciseDates(dates=tuple(found.times.tolist()))
        schedule = None if held else found
    estimator = Estimator(product, model, conditional, simulated)
    if not has_heavy_tail(simulated, model, conditional, paths):
        return estimator, schedule
    if has_exact_forwards(simulated, model) and (swap := terms.by_parity(simulated, model)):
        return replace(estimator, simulated=swap[0], offset=swap[1], route=PARITY), schedule
    return replace(estimator, heavy_tailed=True), schedule


def _average(simulate: Callable[[int], Floats], paths: int, size: int) -> SampleStatistics:
    origin, total, squares = None, 0.0, 0.0
    for done in tracked(range(0, paths, size), "Reference", -(-paths // size)):
        amounts = simulate(min(size, paths - done))
        # Sums are taken from a value near the mean, so that their squares do not cancel.
        origin = float(np.median(amounts)) if origin is None else origin
        with np.errstate(all="ignore"):  # the error bar reports an overflow
            total += float(np.sum(amounts - origin))
            squares += float(np.sum((amounts - origin) ** 2))
    error = math.sqrt(max(squares - total * total / paths, 0.0) / (paths - 1) / paths)
    return SampleStatistics((origin or 0.0) + total / paths, error, paths=paths, plain_error=error)
