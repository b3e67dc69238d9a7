"""Decide how many paths to run: those given, a default, or enough to reach a standard error."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from mccore import _checks
from mcpy.cautions import warn
from mcpy.claims import check_pair
from mcpy.dates import make_grid
from mcpy.engine.crew import choose_crew
from mcpy.engine.design import REPLICATED, choose_design
from mcpy.engine.plan import default_paths, run_cost
from mcpy.estimate import Estimate
from mcpy.exercise.basis import checked_basis
from mcpy.grids import Timetable
from mcpy.models import Model, checked_model
from mcpy.options import MOST_PATHS, checked_paths, choose_method, choose_seed
from mcpy.pricing.attempt import Attempt, Order
from mcpy.products import Product

FIRST_PATHS = 2**12
LONGEST_RUN = 3.6e12  # nominal nanoseconds, beyond which `tol` needs a cap on the paths


def take_order(
    products: Sequence[Product],
    model: Model,
    seed: object,
    scheme: object,
    steps: int | None,
    sampling: object,
    reduction: object,
    threads: object,
    basis: object = "auto",
    executor: object = None,
) -> Order:
    started, model = time.perf_counter(), checked_model(model)
    for product in products:
        check_pair(product, model)
    method = choose_method(model, products, scheme, sampling, reduction)
    settings = method, steps, choose_seed(seed), choose_crew(threads, executor)
    return Order(products, model, *settings, started, checked_basis(basis))


def fill(
    order: Order, attempt: Callable[[int], Attempt], paths: object, tol: object, runs: float = 1
) -> list[Estimate]:
    """Return the last attempt's estimates, and give its warnings. Each costs so many `runs`."""
    result = quietly_fill(order, attempt, paths, tol, runs)
    for warning in result.warnings:
        warn(warning)
    return result.estimates


def quietly_fill(
    order: Order, attempt: Callable[[int], Attempt], paths: object, tol: object, runs: float
) -> Attempt:
    count = None if paths is None else checked_paths(paths)
    target = None if tol is None else _checks.positive("tol", tol)
    timetable = Timetable.of(order.products, order.model)
    work = order.model, order.method, timetable, order.steps, len(order.products)
    if not order.products:
        make_grid([0], order.steps)  # to check them
        return Attempt([], [])
    if target is None:
        result = attempt(count or default_paths(*work, runs))
    else:
        sampling = order.method.sampling
        result = _until(target, count, sampling, attempt, lambda n: runs * run_cost(*work, n))
    seconds = time.perf_counter() - order.started
    return result._replace(estimates=[replace(each, seconds=seconds) for each in result.estimates])


def _until(
    tol: float,
    cap: int | None,
    sampling: str,
    attempt: Callable[[int], Attempt],
    cost: Callable[[int], float],
) -> Attempt:
    """Run afresh with more paths until every error is within `tol`.

    Starting again lets the steps, the tables and the strata suit each count, and the result is
    that of the same call with its `paths`. The earlier runs are a small part of the whole.
    """
    most = choose_design(sampling, cap or MOST_PATHS, down=True).paths
    paths, before = min(FIRST_PATHS, most), None
    order = 1.0 if sampling == "sobol" else 0.5  # the error falls as paths to minus this
    while True:
        result = attempt(paths)
        error = max((estimate.stderr for estimate in result.estimates), default=0)
        if error <= tol:
            return result
        if error <= result.bias:
            result.warnings.append(
                f"the standard error is {error:.2g}, which is above tol = {tol:g}. That is the "
                "bias that an American's dates may leave, so more paths would not lessen it."
            )
            return result
        if paths >= most:
            result.warnings.append(
                f"the standard error is {error:.2g} at the cap of {paths:,} paths, which is above "
                f"tol = {tol:g}. Allow more paths."
            )
            return result
        if before and sampling in REPLICATED and paths >= 4 * before[0]:
            order = min(max(math.log(before[1] / error) / math.log(paths / before[0]), 0.5), 1.5)
        margin = 1.15 if sampling in REPLICATED else 1.05  # the error is itself an estimate
        need = paths * min(margin * error / tol, 1e30) ** (1 / order)
        if before and not cap and (need > most or cost(int(need)) > LONGEST_RUN):
            raise ValueError(
                f"tol must be one that about an hour's work can reach, got {tol:g}: the error is "
                f"{error:.2g} at {paths:,} paths, so that needs some {need:.0e}. To run it even "
                "so, give `paths` as a cap."
            )
        # A long way off, another small run first makes the last one likelier to be enough.
        wanted = need if need <= 32 * paths else min(max(need / 16, 4 * paths), 64 * paths)
        if sampling == "sobol":  # whose error falls fastest as its sets double
            # Two noisy errors can understate the order. Hoping for 1 is worth a quarter more work.
            hoped = paths * min(margin * error / tol, 1e30)
            wanted, hoped = (2 ** math.ceil(math.log2(each)) for each in (wanted, hoped))
            wanted = hoped if 4 * hoped <= wanted else wanted
        before, paths = (paths, error), min(choose_design(sampling, math.ceil(wanted)).paths, most)
