"""Price products by simulation.

`make_request` checks the arguments and `within_budget` chooses the number of paths. Then
`estimate_prices` prepares a `PricingRun`, and `simulate_samples` runs its blocks.
"""

from collections.abc import Iterable
from typing import Any, Unpack, overload

from mcpy.base import Estimate, brief, heeds_progress
from mcpy.base.estimate import Estimates
from mcpy.engine.design import choose_replicates
from mcpy.engine.options import Basis
from mcpy.estimators.user_controls import GivenControl
from mcpy.models import Model
from mcpy.parallel.workers import Executor
from mcpy.pricing.book import Book, price_of_book
from mcpy.pricing.budget import within_budget
from mcpy.pricing.request import Keywords, make_request
from mcpy.products import Product, checked_products
from mcpy.products.portfolio import Portfolio, Position, as_portfolio


class PriceKeywords(Keywords, total=False):
    """The shared keywords, and those that `price` alone takes."""

    replicates: int | None
    controls: Iterable[GivenControl] | None


@overload
def price(
    product_or_list: Product | Position | Portfolio, model: Model, **options: Unpack[PriceKeywords]
) -> Estimate: ...
@overload
def price(
    product_or_list: Iterable[Product], model: Model, **options: Unpack[PriceKeywords]
) -> Estimates: ...
@heeds_progress
def price(
    product_or_list: Product | Iterable[Product] | Position | Portfolio, model: Model, *,
    paths: int | None = None, tol: float | None = None, seed: int | None = None,
    scheme: str = "auto", steps: int | None = None, sampling: str = "auto",
    replicates: int | None = None, reduction: str | Iterable[str] = "auto",
    controls: Iterable[GivenControl] | None = None, basis: Basis = "auto",
    threads: int | None = None, executor: Executor | None = None, progress: bool = False,
) -> Estimate | list[Estimate]:  # fmt: skip
    """Price a product, a list of products on the same paths, or a portfolio.

    Parameters
    ----------
    product_or_list : Product, list of Product or Portfolio
        The terms of what to price, such as a `European`. A portfolio gives one estimate, whose
        `parts` are its positions' values. Its `paths` are each position's, and its `tol` is the
        total's.
    model : Model
        The model to simulate, such as `GBM` or `Heston`.
    paths : int, optional
        At least 2. The default takes about a second or less, and depends on the work asked for,
        never on the clock. Memory does not grow with it. Antithetic pairs and replicates may round
        it up, by under 2% except in the smallest runs.
    tol : float, optional
        Run until every product's standard error is at most this. Then `paths` is a cap.
    seed : int, optional
        Any whole number from 0. With none, one is drawn and reported in the result.
    scheme : {"auto", "exact", "broadie-kaya", "qe", "euler", "milstein"}
        Each model's docstring names its schemes. "auto" is "exact" wherever the model allows. Under
        Heston, "exact" draws from quantile tables, and "broadie-kaya" samples the same distribution
        by the published method, several hundred times more slowly. The other three leave a bias.
    steps : int, optional
        Equal steps to the last date, to which the products' dates are added. The exact schemes
        need none. The default is at least weekly for "qe" and daily for the others, and under
        HullWhiteSV enough to keep the bias below the standard error. Under a `Market` or a
        `Process`, a pilot run measures that bias, and takes up to 16 times as many. Continuous
        monitoring gets enough to keep its bias under 0.3%.
    sampling : {"auto", "pseudo", "antithetic", "stratified", "lhs", "sobol"}
        The last three make 64 or more independent replicates, whose spread gives the error. "auto"
        is "sobol", but "pseudo" under a scheme whose bias would outweigh a smaller error.
    replicates : int, optional
        Make this many replicates instead, up to 10,000. `paths` is still their total, and is
        rounded up to give each the same number, which for "sobol" is a power of two. Fewer give a
        smaller error, but a rougher error bar. 1 is for "stratified", which it makes the default:
        one path in each stratum, with a cautious error from collapsing neighbouring strata.
    reduction : "auto", or any of "conditional", "control" and "importance"
        One name or a list, and () is the plain estimator. "conditional" averages Black's formula
        over the paths of the variance and the jumps. "control" regresses on payoffs whose prices
        are known. "importance" shifts the draws towards the payoff. "auto" takes those that a
        small pilot run finds sound and useful, and `Estimate.method` names them.
    controls : list of products or (product, price) pairs, optional
        Control variates of your own, in place of those that "control" would choose. They may have
        any dates, but no early exercise. A product with no formula needs its price today, as a
        number or as an `Estimate` from another seed, whose error is then counted.
        `Estimate.coefficients` gives their fitted coefficients.
    basis : "auto", "cells", int or function
        What early exercise is regressed on. "cells" cuts the paths into cells by price, and fits a
        small polynomial of the whole state in each. "auto" is that, unless the state is one normal
        or lognormal price: then quadrature on a grid replaces the regression. A whole number is the
        degree of one polynomial over the paths in the money. A function gets the state, as an array
        with a row for each path and a column for each price and then any variance. It returns a row
        of the regression's columns for each path, to which a constant is added.
    threads : int, optional
        The default is every core that the process may use. The result has the same bits for any.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Run the paths there, and leave it running. Tables, pilot runs and the fit of an exercise
        policy stay in this process. Workers with the same build give the same bits as it would.
    progress : bool, default False
        Show a bar in a terminal or a notebook, if the run takes over half a second.

    Returns
    -------
    Estimate or list of Estimate
        The price today with its standard error, for each product.

    Warns
    -----
    RuntimeWarning
        If the price rests on so few paths that its error bar is only rough, if the payoff seems
        to have no variance, if `paths` is reached before `tol`, if the default steps leave a
        measured bias beyond the error bar, if one of `controls` is left out because it would bias
        the price, or if the executor fails and this process has to finish its work.

    Notes
    -----
    Where a call's payoff has so heavy a tail that its standard error would be unreliable, the put
    is simulated and put-call parity gives the call. `Estimate.method` says so.

    Examples
    --------
    Broadie and Kaya's (2006) first experiment, whose true price is 6.8061:

    >>> import mcpy as mc
    >>> model = mc.Heston(
    ...     spot=100, v0=0.010201, kappa=6.21, theta=0.019, sigma=0.61, rho=-0.7, rate=0.0319)
    >>> estimate = mc.price(mc.European(strike=100, expiry=1), model, paths=10_000, seed=1,
    ...                     scheme="broadie-kaya", sampling="pseudo", reduction=())
    >>> abs(estimate.value - 6.8061) < 4 * estimate.stderr, round(estimate.stderr, 1)
    (True, 0.1)

    McDonald's control variate, the geometric Asian for the arithmetic one:

    >>> terms = {"strike": 40, "fixings": [month / 12 for month in range(1, 13)]}
    >>> estimate = mc.price(mc.Asian(**terms), mc.GBM(spot=40, vol=0.3, rate=0.08), paths=10**5,
    ...                     seed=1, sampling="pseudo",
    ...                     controls=[mc.Asian(**terms, average="geometric")])
    >>> round(estimate.value, 2), round(estimate.coefficients[0], 1)
    (3.68, 1.0)
    """
    replicates, sampling = choose_replicates(replicates, sampling, tol)
    keywords: dict[str, Any] = {
        "seed": seed, "scheme": scheme, "steps": steps, "sampling": sampling, "basis": basis,
        "reduction": reduction, "threads": threads, "executor": executor, "replicates": replicates,
    }  # fmt: skip
    if portfolio := as_portfolio(product_or_list):
        if controls is not None:
            raise ValueError(f"controls must be left out for a Portfolio, got {brief(controls)}")
        return price_of_book(Book.of(portfolio, model, **keywords), paths, tol)
    request = make_request(checked_products(product_or_list), model, controls=controls, **keywords)
    estimates = within_budget(request, paths, tol).announced()
    return estimates[0] if isinstance(product_or_list, Product) else Estimates(estimates)
