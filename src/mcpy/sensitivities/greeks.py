"""Derivatives of the price, each with its own standard error."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Unpack, overload

from mccore._reuse import reusing_tables
from mcpy.base import _checks, heeds_progress
from mcpy.bumps.names import GREEKS, Names, listed
from mcpy.engine.options import Basis
from mcpy.models import Model, checked_model
from mcpy.parallel.workers import Executor
from mcpy.pricing.book import Book
from mcpy.pricing.request import Keywords, make_request
from mcpy.products import Product, as_of, checked_products
from mcpy.products.portfolio import Portfolio, Position, as_portfolio
from mcpy.sensitivities.book import greeks_of_book
from mcpy.sensitivities.methods import METHODS
from mcpy.sensitivities.results import Greeks, GreeksByProduct
from mcpy.sensitivities.run import run_greeks


@overload
def greeks(
    product: Product | Position | Portfolio, model: Model, which: str | Iterable[str] = GREEKS, *,
    method: str = "auto", **options: Unpack[Keywords],
) -> Greeks: ...  # fmt: skip


@overload
def greeks(
    product: Iterable[Product], model: Model, which: str | Iterable[str] = GREEKS, *,
    method: str = "auto", **options: Unpack[Keywords],
) -> GreeksByProduct: ...  # fmt: skip


@heeds_progress
@reusing_tables()
def greeks(
    product: Product | Iterable[Product] | Position | Portfolio, model: Model,
    which: str | Iterable[str] = GREEKS, *,
    method: str = "auto", paths: int | None = None, tol: float | None = None,
    seed: int | None = None, scheme: str = "auto", steps: int | None = None,
    sampling: str = "auto", reduction: str | Iterable[str] = "auto", basis: Basis = "auto",
    threads: int | None = None, executor: Executor | None = None, progress: bool = False,
) -> Greeks | GreeksByProduct:  # fmt: skip
    """Estimate derivatives of a product's price. Each is per 1.0, and not per 1%.

    Parameters
    ----------
    product, model
        As for `price`. A list of products shares its paths. A portfolio has the Greeks of its total
        by the model's fields, and its positions' are in `parts`.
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
    method = _checks.choice("method", method, METHODS)
    names = listed(which, checked_model(model))
    keywords: dict[str, Any] = {
        "seed": seed, "scheme": scheme, "steps": steps, "sampling": sampling, "basis": basis,
        "reduction": reduction, "threads": threads, "executor": executor,
    }  # fmt: skip
    if portfolio := as_portfolio(product):
        return greeks_of_book(Book.of(portfolio, model, **keywords), names, method, paths, tol)
    products = [as_of(each, model) for each in checked_products(product)]
    wanted = [(Names(each, model), names) for each in products]
    requested = partial(make_request, products, model, **keywords)
    found, results = run_greeks(requested, wanted, method, paths, tol)
    results.announced()
    return found[0] if isinstance(product, Product) else GreeksByProduct(found)
