"""Price products by simulation."""

import time
from collections.abc import Iterable
from itertools import islice
from typing import TypedDict, Unpack, overload

from mcpy.claims import Claim, check_pair
from mcpy.engine.machine import choose_threads
from mcpy.engine.plan import default_paths, make_plan
from mcpy.engine.run import run
from mcpy.estimate import Estimate
from mcpy.models import Model, checked_model
from mcpy.options import checked_paths, choose_grid, choose_method, choose_seed
from mcpy.products import Product, checked_product


class Options(TypedDict, total=False):
    paths: int | None
    seed: int | None
    scheme: str
    steps: int | None
    sampling: str
    reduction: str | Iterable[str]
    threads: int | None


@overload
def price(product_or_list: Product, model: Model, **options: Unpack[Options]) -> Estimate: ...
@overload
def price(
    product_or_list: Iterable[Product], model: Model, **options: Unpack[Options]
) -> list[Estimate]: ...
def price(
    product_or_list: Product | Iterable[Product],
    model: Model,
    *,
    paths: int | None = None,
    seed: int | None = None,
    scheme: str = "auto",
    steps: int | None = None,
    sampling: str = "auto",
    reduction: str | Iterable[str] = "auto",
    threads: int | None = None,
) -> Estimate | list[Estimate]:
    """Price a product, or a list of products on the same paths.

    Parameters
    ----------
    product_or_list : a product such as European, or a list of them
    model : a model such as GBM or Heston
    paths : int, optional
        At least 2. The default takes about a second or less, and depends on the work asked for,
        never on the clock. Memory does not grow with it.
    seed : int, optional
        Any whole number from 0. With none, one is drawn and reported in the result.
    scheme : {"auto", "exact", "broadie-kaya", "qe", "euler", "milstein"}
        Each model's docstring names those it has. "auto" is "exact" wherever the model allows.
        Under Heston that draws from quantile tables, and "broadie-kaya" draws the same law by the
        published method, several hundred times more slowly. The other three leave a bias.
    steps : int, optional
        Equal steps to the last date, to which the products' dates are added. The exact schemes
        need none. The default is at least weekly for "qe" and daily for the others, and under
        HullWhiteSV enough to keep the bias below the standard error.
    sampling : {"auto", "pseudo"}
    reduction : "auto", "conditional" or ()
        "conditional" averages Black's formula over the paths of the variance and the jumps, and ()
        is the plain estimator. A list works too. "auto" is conditional where those are random,
        unless under HullWhiteSV the further steps that it needs would cost more than it saves.
    threads : int, optional
        The default is every core that the process may use. The result has the same bits for any.

    Returns
    -------
    Estimate, or a list of them for a list

    Warns
    -----
    RuntimeWarning
        If the price rests on so few paths that its error bar is only rough.

    Notes
    -----
    Where a call's payoff has so heavy a tail that its error bar would lie, the put is simulated
    and parity gives the call. `Estimate.method` says so.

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
    """
    started = time.perf_counter()
    if isinstance(product_or_list, Iterable) and not isinstance(product_or_list, str):
        products, many = [checked_product(product) for product in product_or_list], True
    else:
        products, many = [checked_product(product_or_list)], False
    model = checked_model(model)
    for product in products:
        check_pair(product, model)
    dates = [date for product in products for date in product._dates] or [0]
    method = choose_method(model, max(dates), scheme, sampling, reduction)
    seed, threads = choose_seed(seed), choose_threads(threads)
    paths = default_paths(model, method, dates, steps, len(products)) if paths is None else paths
    paths = checked_paths(paths)
    grid = choose_grid(model, method, dates, steps, paths)
    claims = [Claim.of(product, model, method.conditional, paths) for product in products]
    if not claims:
        return []

    places = iter(grid.places.tolist())
    payoffs = [
        claim.simulated._payoff(list(islice(places, len(claim.simulated._dates))), model._spots)
        for claim in claims
    ]
    plan = make_plan(model, method, grid, payoffs, paths=paths, seed=seed, threads=threads)
    moments = run(plan, threads)
    seconds, words = time.perf_counter() - started, method.describe(grid)

    estimates = []  # a comprehension's own frame would misplace the warnings, before Python 3.12
    for claim, (_, mean, squares) in zip(claims, moments.tolist(), strict=True):
        estimates.append(
            claim.settle(
                paths, mean, squares, seed=seed, seconds=seconds, method=words, exact=method.exact
            )
        )
    return estimates if many else estimates[0]
