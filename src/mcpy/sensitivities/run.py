"""Settle the request and the budget for the Greeks of some products, and run them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from mcpy.base import _checks
from mcpy.bumps.bump import combined
from mcpy.bumps.names import ALL, NAMED, Names
from mcpy.pricing.budget import within_budget
from mcpy.pricing.request import PricingRequest
from mcpy.pricing.run import Results
from mcpy.products import Product
from mcpy.products.compatibility import narrowed
from mcpy.sensitivities.methods import Wanted, estimate_greeks, runs_needed
from mcpy.sensitivities.results import Greeks
from mcpy.sensitivities.thresholds import PROBE

BUDGET_IN_PRICES, BUDGET_IN_A_BOOK = 4, 2  # that the Greeks may take by default


def run_greeks(
    requested: Callable[..., PricingRequest], asked: Sequence[tuple[Names, Sequence[object]]],
    method: str, paths: int | None, tol: float | None,
) -> tuple[list[Greeks], Results]:  # fmt: skip
    """Return the Greeks of each product. `requested` takes changes to the user's keywords."""
    # A weight of 0 leaves its asset out of a price, but not out of that weight's derivative.
    whole = any(_moves_weights(x, known.start.product) for known, names in asked for x in names)
    request = requested(whole=whole)
    wanted = [Wanted.of(known, names) for known, names in asked]
    if request.options.chooses_scheme and (needed := _scheme_for_bumps(request, wanted)):
        request = requested(whole=whole, scheme=needed)
    if any(greek.is_by_quote for each in wanted for greek in each.greeks):
        request = request._replace(options=request.options._replace(by_quote=True))
    target = None if tol is None else _checks.positive("tol", tol)
    if request.options.in_book:
        runs = runs_needed(request, wanted[:1], method) / BUDGET_IN_A_BOOK
    else:
        runs = runs_needed(request, wanted, method) / BUDGET_IN_PRICES
    is_judged = paths is None and tol is None and not request.options.in_book
    run = partial(estimate_greeks, wanted, method, is_judged, target)
    results = within_budget(request, paths, tol, run, runs)
    estimates = iter(results.estimates)
    return [each.filled(estimates) for each in wanted], results


def _moves_weights(name: object, product: Product) -> bool:
    has_weights = any(field == "weights" for field, *_ in product._parameters())
    return has_weights and isinstance(name, str) and name in ("product.weights", ALL)


def _scheme_for_bumps(request: PricingRequest, wanted: Sequence[Wanted]) -> str | None:
    """Return the scheme that a market needs once a correlation is no longer 0, if it is another."""
    if request.kept is None or not request.options.exact or not wanted:
        return None
    for greek in (each for each in wanted[0].greeks if each.name not in NAMED):
        if greek.bumps[0].asset is not None:
            continue
        start, scales = wanted[0].start, [each.scale for each in greek.bumps]
        with suppress(ValueError):
            product, model, _ = combined(start, greek.bumps, scales).move(PROBE)
            schemes = narrowed([product], model, request.kept)[1]._schemes
            if request.options.scheme not in schemes:
                return next(iter(schemes))
    return None
