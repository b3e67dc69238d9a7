"""Derivatives of the price, each with its own standard error."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Unpack, overload

from mccore._reuse import reusing_tables
from mcpy.base import _checks, heeds_progress
from mcpy.bumps.bump import combined
from mcpy.bumps.names import ALL, GREEKS, NAMED, Names, listed
from mcpy.engine.options import Basis
from mcpy.models import Model, checked_model
from mcpy.parallel.workers import Executor
from mcpy.pricing.budget import within_budget
from mcpy.pricing.request import Keywords, PricingRequest, make_request
from mcpy.products import Product, as_of, checked_products
from mcpy.products.compatibility import narrowed
from mcpy.sensitivities.methods import METHODS, Wanted, estimate_greeks, runs_needed
from mcpy.sensitivities.results import Greeks, GreeksByProduct
from mcpy.sensitivities.thresholds import PROBE

BUDGET_IN_PRICES = 4  # that the Greeks may take by default


@overload
def greeks(
    product: Product, model: Model, which: str | Iterable[str] = GREEKS, *, method: str = "auto",
    **options: Unpack[Keywords],
) -> Greeks: ...  # fmt: skip


@overload
def greeks(
    product: Iterable[Product], model: Model, which: str | Iterable[str] = GREEKS, *,
    method: str = "auto", **options: Unpack[Keywords],
) -> GreeksByProduct: ...  # fmt: skip


@heeds_progress
@reusing_tables()
def greeks(
    product: Product | Iterable[Product], model: Model, which: str | Iterable[str] = GREEKS, *,
    method: str = "auto", paths: int | None = None, tol: float | None = None,
    seed: int | None = None, scheme: str = "auto", steps: int | None = None,
    sampling: str = "auto", reduction: str | Iterable[str] = "auto", basis: Basis = "auto",
    threads: int | None = None, executor: Executor | None = None, progress: bool = False,
) -> Greeks | GreeksByProduct:  # fmt: skip
    """Estimate derivatives of a product's price. Each is per 1.0, and not per 1%.

    Parameters
    ----------
    product, model
        As for `price`. A list of products shares its paths.
    which : str or sequence of str
        Any of the following.

        - "delta" and "gamma", with respect to the spot, and "cross_gamma" for each pair of assets.
          Under a surface, each strike keeps its implied volatility. A commodity's `futures` move
          with its spot.
        - "vega", with respect to `vol`, to every quote of a surface, or to the annual standard
          deviation of the returns under Empirical. Under stochastic volatility it moves only the
          square root of `v0`. A `Process` has one only if it has a row "variance" or "vol", or else
          a param "vol".
        - "parallel_vega", which also moves the long-run volatility, such as the square root of
          Heston's `theta`. It is the vega to sum over a book.
        - "theta", per year as today advances and the model stays as it is.
        - "rho", with respect to `rate`. In a `Market`, all domestic rates move together.
        - "model.kappa", "product.strike" and the like, with respect to any numerical field,
          or to any of a contract's `params`. A market has "model.SPX.kappa", "model.short_rate.vol"
          and "model.quanto.SPX.corr". A curve shifts in parallel, and "model.corr" moves every
          pair at once.
        - "model.rate.values" and the like for each knot of a curve, "model.corr.pairs" for each
          pair above the diagonal, "model.dividends" for each cash amount, and "model.surface" for
          each quoted volatility.
        - "all", for every field of the model and the product, each under its finest name.
    method : {"auto", "adjoint", "difference"}, default "auto"
        An adjoint run gives any number of first derivatives for the cost of a few prices. A
        difference takes two to six runs for each. "auto" takes the adjoint wherever it is valid,
        and each estimate's `method` says which it took. "adjoint" raises an error elsewhere.
    paths, tol, seed, scheme, steps, sampling, reduction, basis, threads, executor, progress
        As for `price`. `tol` applies to every Greek.

    Returns
    -------
    Greeks or list of Greeks
        A dict with an `Estimate` under each name, or one dict for each product of a list. Either
        has a method `to_pandas`. A field that holds a list gives a list of estimates, and so do
        delta, gamma and the vegas under MultiGBM and Market.

    Warns
    -----
    RuntimeWarning
        As for `price`, if the default number of paths leaves a Greek that is mostly noise, and if
        "all" leaves out a field that cannot move.

    Notes
    -----
    An adjoint run smooths each jump of the payoff, and `stderr` counts the bias of that. Gamma is a
    difference of adjoint deltas. Differences of prices serve for early exercise, for payoffs in
    Python, and for fields that move a count of jumps or a square-root variance. They use common
    random numbers, and `stderr` counts their truncation error.

    Examples
    --------
    >>> import mcpy as mc
    >>> model = mc.GBM(spot=100, vol=0.2, rate=0.05)
    >>> found = mc.greeks(mc.European(strike=105, expiry=1), model, paths=2**17, seed=1)
    >>> round(found["delta"].value, 2), round(found["gamma"].value, 3), round(found["vega"].value)
    (0.54, 0.02, 40)
    """
    method, products = _checks.choice("method", method, METHODS), checked_products(product)
    names = listed(which, checked_model(model))
    products = [as_of(each, model) for each in products]
    # A weight of 0 leaves its asset out of a price, but not out of that weight's derivative.
    requested = partial(
        make_request, products, model, seed=seed, steps=steps, sampling=sampling,
        reduction=reduction, basis=basis, threads=threads, executor=executor,
        whole=any(_moves_weights(name, each) for name in names for each in products),
    )  # fmt: skip
    request = requested(scheme=scheme)
    wanted = [Wanted.of(Names(each, model), names) for each in products]
    if scheme == "auto" and (needed := _scheme_for_bumps(request, wanted)):
        request = requested(scheme=needed)
    if any(greek.is_by_quote for each in wanted for greek in each.greeks):
        request = request._replace(options=request.options._replace(by_quote=True))
    target = None if tol is None else _checks.positive("tol", tol)
    runs = runs_needed(request, wanted, method) / BUDGET_IN_PRICES
    run = partial(estimate_greeks, wanted, method, paths is None and tol is None, target)
    estimates = iter(within_budget(request, paths, tol, run, runs).announced())
    found = GreeksByProduct(each.filled(estimates) for each in wanted)
    return found[0] if isinstance(product, Product) else found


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
