"""Decide how many paths to run: those given, a default, or enough to reach a standard error."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mccore import _checks
from mcpy.engine.costs import default_paths, run_cost
from mcpy.engine.design import REPLICATED, choose_design
from mcpy.engine.options import MOST_PATHS, checked_paths
from mcpy.engine.time_grid import EventDates
from mcpy.market.dates import make_grid
from mcpy.pricing.request import PricingRequest
from mcpy.pricing.run import Results, estimate_prices

FIRST_PATHS = 2**12
LONGEST_RUN = 3.6e12  # nominal nanoseconds, beyond which `tol` needs a cap on the paths


def within_budget(
    request: PricingRequest, paths: object, tol: object,
    run: Callable[[int], Results] | None = None, runs: float = 1,
) -> Results:  # fmt: skip
    """Price on the `paths` given, on the default number, or on enough to reach `tol`.

    `run` takes a number of paths, and replaces `estimate_prices`. It costs so many `runs` of that.
    """
    run, options = run or partial(estimate_prices, request), request.options
    count = None if paths is None else checked_paths(paths)
    if count and (sets := options.replicates):
        count = _checks.whole(f"paths for {sets:,} replicates", count, sets)
        count = choose_design(options.sampling, count, down=tol is not None, replicates=sets).paths
    target = None if tol is None else _checks.positive("tol", tol)
    if not request.products:
        make_grid([0], options.steps)  # to check them
        return Results([], [])
    if count and target is None:
        result = run(count)
    else:
        products = request.simulated
        work = request.model, options, EventDates.of(products, request.model), len(products)
        if target is None:
            result = run(default_paths(*work, runs))
        else:
            result = _until(
                target, count, options.sampling, run, lambda n: runs * run_cost(*work, n)
            )
    seconds = time.perf_counter() - request.started
    return result._replace(estimates=[replace(each, seconds=seconds) for each in result.estimates])


def _until(
    tol: float,
    cap: int | None,
    sampling: str,
    run: Callable[[int], Results],
    cost: Callable[[int], float],
) -> Results:
    """Run afresh with more paths until every error is within `tol`.

    Starting again lets the steps, the tables and the strata suit each count, and the result is
    that of the same call with its `paths`. The earlier runs are a small part of the whole.
    """
    most = choose_design(sampling, cap or MOST_PATHS, down=True).paths
    paths, before = min(FIRST_PATHS, most), None
    order = 1.0 if sampling == "sobol" else 0.5  # the error falls as paths to minus this
    while True:
        result = run(paths)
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
