"""Decide how many paths to run: those given, a default, or enough to reach a standard error."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mccore.block import TILE_PATHS
from mcpy.base import _checks
from mcpy.engine.costs import default_paths, run_cost
from mcpy.engine.design import REPLICATED, choose_design
from mcpy.engine.options import MOST_PATHS, SimulationOptions, checked_paths
from mcpy.engine.time_grid import EventDates
from mcpy.estimators.step_bias import choose_refinement, measures_steps
from mcpy.exercise.regressed_estimator import with_policy
from mcpy.market.dates import make_grid
from mcpy.pricing.request import PricingRequest
from mcpy.pricing.run import Results, estimate_prices
from mcpy.products import Product
from mcpy.products.switching_problem import SwitchingProblem

FIRST_PATHS = 2**12  # of a run to a tolerance: cheap, but enough to measure an error
HOUR = 3.6e12  # in nominal nanoseconds. For a longer run, `tol` needs a cap on the paths.
# The error falls as paths^-order. With replicates the order is measured, from two runs that differ
# by at least ORDER_SPAN in size, and is kept between the plain rate and that of scrambled nets.
PLAIN_ORDER, BEST_ORDER, ORDER_SPAN = 0.5, 1.5, 4
# Aim below `tol` by these factors, as the error is itself an estimate. Replicates' is the noisier.
MARGIN, REPLICATED_MARGIN = 1.05, 1.15
# If the paths must grow more than FAR times, a run of PROBE_SHARE of them comes first, which makes
# the last run likelier to be enough. It is from ORDER_SPAN to MOST_GROWTH times the one before.
FAR, PROBE_SHARE, MOST_GROWTH = 32, 1 / 16, 64
# Two noisy errors can understate Sobol's order, so an order of 1 is tried for this much more work.
GAMBLE_SHARE = 1 / 4


def within_budget(
    request: PricingRequest, paths: object, tol: object,
    run: Callable[[PricingRequest, int], Results] = estimate_prices, runs: float = 1,
) -> Results:  # fmt: skip
    """Price on the `paths` given, on the default number, or on enough to reach `tol`.

    Another `run` than `estimate_prices` costs `runs` times as much.
    """
    on_paths = partial(_on_measured_steps, run, request)
    model, options = request.model, request.options
    count = None if paths is None else checked_paths(paths)
    if count and (sets := options.replicates):
        count = _checks.whole(f"paths for {sets:,} replicates", count, sets)
        count = choose_design(options.sampling, count, sets, down=tol is not None).paths
    target = None if tol is None else _checks.positive("tol", tol)
    if not request.products:
        make_grid([0], options.steps)  # raises if `steps` is invalid
        return Results([], [])
    if count and target is None:
        result = on_paths(count)
    else:
        counted = request.simulated[:1] if options.in_book else request.simulated
        events, payoffs = EventDates.of(counted, model), len(counted)
        if target is None:
            result = on_paths(default_paths(model, options, events, payoffs, runs), shared=True)
        else:
            cost = partial(run_cost, model, options, events, payoffs)
            sampling = options.sampling
            result = to_tolerance(on_paths, target, count, sampling, lambda n: runs * cost(n))
    seconds = time.perf_counter() - request.started
    return result._replace(estimates=[replace(each, seconds=seconds) for each in result.estimates])


def _on_measured_steps(
    run: Callable[[PricingRequest, int], Results], request: PricingRequest, paths: int,
    shared: bool = False,
) -> Results:  # fmt: skip
    """Run on the steps that `choose_refinement` finds, and warn of any bias that they leave."""
    products, options = request.products, request.options
    measured = products
    if measures_steps(request.model, options):
        measured = [_with_rough_policy(each, options) for each in products]
    found = choose_refinement(measured, request.model, options, paths, shared=shared)
    if shared and not options.refinement:
        paths = max(paths // found.factor, min(paths, TILE_PATHS))
    result = run(request._replace(options=options._replace(refinement=found.factor)), paths)
    warnings, own = list(result.warnings), list(result.own_warnings)
    for each in found.biases:
        is_price = run is estimate_prices
        stderr = result.estimates[each.product].stderr if is_price else each.std_dev / paths**0.5
        if warning := found.warning(each, products[each.product], stderr):
            warnings.append(warning)
            own.append((each.product, warning))
    return result._replace(warnings=warnings, own_warnings=own)


def _with_rough_policy(product: Product, options: SimulationOptions) -> Product:
    """Only a policy can show what the steps do to a problem with states."""
    return with_policy(product, options, 1) if isinstance(product, SwitchingProblem) else product


def to_tolerance(
    run: Callable[[int], Results], tol: float, cap: int | None, sampling: str,
    cost: Callable[[int], float],
) -> Results:  # fmt: skip
    """Run afresh with more paths until every error is within `tol`.

    Starting again lets the steps, the tables and the strata suit each count, and the result equals
    that of the same call with its `paths`. The earlier runs are a small part of the whole.
    """
    most = choose_design(sampling, cap or MOST_PATHS, down=True).paths
    paths, last_paths, last_error = min(FIRST_PATHS, most), 0, 0.0
    order = 1.0 if sampling == "sobol" else PLAIN_ORDER
    margin = REPLICATED_MARGIN if sampling in REPLICATED else MARGIN
    while True:
        result = run(paths)
        error = max((estimate.stderr for estimate in result.estimates), default=0)
        if error <= tol:
            return result
        if error <= result.bias:
            result.warnings.append(
                f"the standard error is {error:.2g}, which is above tol = {tol:g}. That is the "
                "bias that an American's dates may leave, so more paths would not reduce it."
            )
            return result
        if paths >= most:
            result.warnings.append(
                f"the standard error is {error:.2g} at the cap of {paths:,} paths, which is above "
                f"tol = {tol:g}. Allow more paths."
            )
            return result
        if last_paths and sampling in REPLICATED and paths >= ORDER_SPAN * last_paths:
            measured = math.log(last_error / error) / math.log(paths / last_paths)
            order = min(max(measured, PLAIN_ORDER), BEST_ORDER)
        ratio = min(margin * error / tol, 1e30)  # capped against overflow
        wanted = paths * ratio ** (1 / order)
        if last_paths and not cap and (wanted > most or cost(int(wanted)) > HOUR):
            raise ValueError(
                f"tol must be one that about an hour's work can reach, got {tol:g}: the error is "
                f"{error:.2g} at {paths:,} paths, so that needs some {wanted:.0e}. To run it even "
                "so, give `paths` as a cap."
            )
        if wanted > FAR * paths:
            wanted = min(max(PROBE_SHARE * wanted, ORDER_SPAN * paths), MOST_GROWTH * paths)
        if sampling == "sobol":  # whose error falls fastest as its point sets double
            wanted, hoped = (2 ** math.ceil(math.log2(each)) for each in (wanted, paths * ratio))
            wanted = hoped if hoped <= GAMBLE_SHARE * wanted else wanted
        last_paths, last_error = paths, error
        paths = min(choose_design(sampling, math.ceil(wanted)).paths, most)
