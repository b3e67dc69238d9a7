"""The real-world distribution of profit and loss."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from mccore._reuse import reusing_tables
from mcpy.base import Estimate, Floats, _checks, heeds_progress, warn
from mcpy.base.estimate import columns_of, table_of
from mcpy.base.tables import Table, Tabular
from mcpy.engine.options import Basis, checked_paths
from mcpy.engine.time_grid import is_exact
from mcpy.exercise.estimator import fit_policy, is_exercised_today
from mcpy.exercise.policy import PolicyProduct
from mcpy.exercise.problem import StoppingProblem
from mcpy.exercise.regressed import RegressedPolicy
from mcpy.exercise.regressed_estimator import with_policy
from mcpy.market.dates import DATE_ROUNDING
from mcpy.market.days import When, years_of
from mcpy.models import Model, checked_model
from mcpy.parallel.workers import Executor
from mcpy.portfolio.book_risk import Contribution, risk_of_book
from mcpy.portfolio.quantiles import checked_count, checked_level, quantile_and_sparsity, quantiles
from mcpy.portfolio.revaluation import Revaluation
from mcpy.portfolio.valuation import BookValues
from mcpy.pricing.book import Book
from mcpy.pricing.budget import within_budget
from mcpy.pricing.request import PricingRequest, make_request
from mcpy.products import PathProduct, Product, checked_early, checked_product, needs_policy
from mcpy.products.capabilities import FollowsPolicy, is_continuous
from mcpy.products.linear import Linear
from mcpy.products.portfolio import Portfolio, Position, as_portfolio

QUANTILES = (0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999)
USUAL_IN_TAIL = 20  # paths beyond the value at risk, by default
RUN_COST = 2e9  # nominal nanoseconds, by default
FEWEST_PATHS, USUAL_PATHS, MOST_PATHS = 2**11, 2**15, 2**20  # by default, within that cost
FEWEST_INNER, USUAL_INNER, MOST_INNER = 64, 1024, 2**16  # by default. The most are for much noise.
MOST_GIVEN_INNER = 2**20  # that the user may ask for
QUIET = 1 / 4  # the noise that the inner paths may leave, as a share of the profits' spread
NOISY = 1.1  # the spread with that noise over the spread without it, which calls for a warning
ESTIMATES, MOMENTS = ("var", "shortfall", "mean"), ("std", "skewness", "kurtosis")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Risk(Tabular):
    """Profit and loss at a horizon, in money of that date.

    Attributes
    ----------
    var : Estimate
        The value at risk: the loss exceeded with probability 1 - level. Losses are positive.
    shortfall : Estimate
        The expected shortfall: the mean loss in that worst share of the paths.
    mean : Estimate
        The mean profit. A loss is negative here, and in all the attributes that follow.
    std, skewness, kurtosis : float
        The profit's moments. The normal kurtosis is 3. With no spread, the last two are 0.
    quantiles : dict
        The profit at the probabilities 0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99 and 0.999.
    pnl : ndarray
        The profit on each path, for a histogram. Paths that seem low are valued again, so its mean
        can be a little above `mean`, which comes from the first values.
    parts : dict of Contribution
        For a `Portfolio`, each position's part in `var`, `shortfall` and `mean`, by its `id`.
        `to_pandas` then gives a row for each position.
    """

    var: Estimate
    shortfall: Estimate
    mean: Estimate
    std: float
    skewness: float
    kurtosis: float
    quantiles: dict[float, float]
    pnl: Floats

    @property
    def parts(self) -> dict[Hashable, Contribution]:
        """Each position's contribution, by its `id`."""
        figures = self.var, self.shortfall, self.mean
        return {key: Contribution(*(x.parts[key] for x in figures)) for key in self.var.parts}

    def _table(self) -> Table:
        if not self.var.parts:
            return table_of((name, getattr(self, name)) for name in (*ESTIMATES, *MOMENTS))
        figures = {name: list(getattr(self, name).parts.values()) for name in ESTIMATES}
        caption = ", ".join(f"{name} {getattr(self, name)}" for name in ESTIMATES)
        return Table({"id": list(self.var.parts)} | columns_of(figures), ["id"], caption)

    def __repr__(self) -> str:
        lines = [f"{name:<11}{getattr(self, name)}" for name in ESTIMATES]
        lines += [f"{name:<11}{getattr(self, name):.4g}" for name in MOMENTS]
        profits = (f"{level:g}: {profit:.4g}" for level, profit in self.quantiles.items())
        return "\n".join([*lines, f"{'quantiles':<11}{', '.join(profits)}"])


@heeds_progress
def risk(
    product: Product | Position | Portfolio | None, model: Model, *, horizon: When,
    level: float = 0.99,
    paths: int | None = None, inner: int | None = None, seed: int | None = None,
    scheme: str = "auto", steps: int | None = None, basis: Basis = "auto",
    threads: int | None = None, executor: Executor | None = None, progress: bool = False,
) -> Risk:  # fmt: skip
    """Simulate the profit and loss from a product, a portfolio or the asset, in the real world.

    The profit is the value at the horizon less the price today. A product is valued there given its
    path so far, and what it has already paid earns interest until then. One with early exercise
    follows its exercise policy. If that policy is to exercise today, a warning says so.

    A portfolio's positions are valued as for `exposure`, by a formula or a regression, and not by
    nested paths. The result has each one's contribution.

    Parameters
    ----------
    product : any product, Portfolio or None
        None is one unit of each asset. Its profit is the change in price, so a dividend is a loss.
    model : a model
        The real world's drift is higher than the risk-neutral one by its `premium`.
    horizon : float, tenor or date
        The holding period in years, above 0: 10 / 252 for ten trading days, and "10D" for ten
        calendar days.
    level : float, default 0.99
        The confidence level, strictly between 0 and 1.
    paths : int, optional
        Real-world paths, each of whose profits is kept. The default takes a few seconds or less.
    inner : int, optional
        The risk-neutral paths that value each real-world path at the horizon, where no formula can.
        The count is rounded up to a power of two, and paths near the tail get more. By default a
        pilot run raises it, and lowers `paths`, where its noise would hide the profits. For a
        portfolio it is as for `exposure`.
    seed, scheme, steps, basis, threads, executor, progress
        As for `price`.

    Returns
    -------
    Risk
        The errors of `var` and `shortfall` count the real-world paths, today's price and the inner
        paths. The inner paths' noise is taken out of `std`, but stays in the other figures.

    Examples
    --------
    A share over ten days, whose value at risk is 8.63 and whose expected shortfall is 9.85:

    >>> import mcpy as mc
    >>> model = mc.GBM(spot=100, vol=0.2, rate=0.03, premium=0.05)
    >>> found = mc.risk(None, model, horizon=10 / 252, seed=1)
    >>> print(found.var, "and", found.shortfall)
    8.629 ± 0.013 and 9.862 ± 0.016
    """
    horizon = checked_horizon(horizon, checked_model(model))
    level = checked_level(level)
    keywords: dict[str, Any] = {
        "seed": seed, "scheme": scheme, "steps": steps, "basis": basis, "threads": threads,
        "executor": executor,
    }  # fmt: skip
    if portfolio := as_portfolio(product):
        return book_risk(Book.of(portfolio, model, **keywords), horizon, level, paths, inner)
    request = make_request([] if product is None else [checked_product(product)], model, **keywords)
    request, model = request.on_default_steps(), request.model
    model._check_dates(np.array([horizon]))
    count = None if paths is None else checked_count(checked_paths(paths), level)
    if inner is not None:
        inner = 1 << (_checks.whole("inner", inner, 2, MOST_GIVEN_INNER) - 1).bit_length()

    held = _holding(request, horizon)
    revaluation = Revaluation.of(request, held, horizon, MOST_PATHS)
    least = max(FEWEST_PATHS, math.ceil(USUAL_IN_TAIL / min(level, 1 - level)))
    inner = inner or _default_inner(revaluation)
    if count is None:
        affordable = _power_of_two(1, MOST_PATHS, RUN_COST / revaluation.cost(inner))
        count = checked_count(max(affordable, least), level)
    today, today_stderr = _price_today(request, held)
    first, halves, crowded = revaluation.values(count, inner, 1 - level)
    if not np.isfinite(halves).all():
        raise OverflowError(f"the values at the horizon overflow under {model}")

    simulation, pnl = revaluation.simulation, halves.mean(axis=0) - today
    approximate = revaluation.branches or is_continuous(held) or isinstance(held, FollowsPolicy)
    exact = is_exact(held, model, simulation.options) and not approximate
    options = simulation.options._replace(sampling="pseudo", control=False, importance=False)
    words = options.describe(None if options.exact else len(simulation.grid.lengths))

    def estimate(value: float, *errors: float) -> Estimate:
        inners = f"{inner:,} inner paths" * revaluation.branches
        stderr = math.hypot(today_stderr, *errors)
        return request.estimate(value, stderr, count, words, "real measure", inners, exact=exact)

    # Paths are valued again for seeming low, so only the first values have unbiased moments.
    gaps = first - first[:, :1]
    gaps -= gaps.mean(axis=1, keepdims=True)
    # The two halves' noises are independent, so their covariance is free of both.
    std, spread = math.sqrt(max((gaps[0] * gaps[1]).mean(), 0)), float(gaps.mean(axis=0).std())
    figures = _tail(-pnl, level)
    # Half of the inner paths leave twice the bias.
    biases = np.mean([_tail(today - half, level)[:, 0] for half in halves], axis=0) - figures[:, 0]
    biases = abs(biases) + crowded * 3 * (spread - std)
    for warning in simulation.warnings:
        warn(warning)
    if crowded and spread > NOISY * std:
        fault = f"the noise of {inner:,} inner paths hides the profits of {held._brief}"
        warn(f"{fault}, so the value at risk is rough. Give more as `inner`.")
    var, shortfall = map(estimate, *figures.T.tolist(), biases.tolist())
    mean = estimate(float(first.mean()) - today, spread / math.sqrt(count - 1))
    return _result(Contribution(var, shortfall, mean), pnl, gaps.mean(axis=0), std)


def checked_horizon(given: object, model: Model) -> float:
    years = years_of("horizon", given, model.today)
    return _checks.positive("horizon", years, _checks.LONGEST_TIME)


@reusing_tables()
def book_risk(book: Book, horizon: float, level: float, paths: object, inner: object) -> Risk:
    least = math.ceil(USUAL_IN_TAIL / min(level, 1 - level))
    count = max(USUAL_PATHS, least) if paths is None else checked_paths(paths)
    values = BookValues(book, [horizon], checked_count(count, level), inner, for_risk=True)
    figures, pnl = risk_of_book(values, level)
    gaps = pnl - pnl[0]
    return _result(figures, pnl, gaps - gaps.mean(), float(gaps.std()))


def _result(figures: Contribution, pnl: Floats, gaps: Floats, std: float) -> Risk:
    """`gaps` are the profits less their mean, from which the moments come."""
    scores = gaps / (gaps.std() or 1)
    return Risk(
        **figures._asdict(),
        std=std,
        skewness=float((scores * scores * scores).mean()),
        kurtosis=float(((scores * scores) ** 2).mean()),
        quantiles=dict(zip(QUANTILES, quantiles(pnl, QUANTILES), strict=True)),
        pnl=pnl,
    )


def _default_inner(revaluation: Revaluation) -> int:
    """Where the inner paths' noise would hide the profits, take more, and fewer outer paths."""
    affordable = RUN_COST / revaluation.cost(FEWEST_INNER) * FEWEST_INNER
    usual = _power_of_two(FEWEST_INNER, USUAL_INNER, affordable / USUAL_PATHS)
    most = _power_of_two(usual, MOST_INNER, 2 * affordable / FEWEST_PATHS)
    if not revaluation.branches or most == usual:
        return usual
    # With Sobol points, the noise falls a little faster than the root of the paths.
    return _power_of_two(usual, most, 2 * usual * (revaluation.noise(usual) / QUIET) ** (5 / 3))


def _power_of_two(least: int, most: int, limit: float) -> int:
    """Return the largest power of two within the limit, clipped to `least` and `most`."""
    return 1 << int(math.log2(min(max(limit, least), most)))


def _holding(request: PricingRequest, horizon: float) -> PathProduct:
    model = request.model
    if not request.products:
        return Linear(dates=(horizon,), weights=(1.0,) * len(model._spots))
    product = request.products[0]
    if needs_policy(product):
        return with_policy(product, request.options, MOST_PATHS // 2, everywhere=True)
    if isinstance(product, PathProduct):
        return product._simplified(model._spots[0])
    product = checked_early(product)
    problem = StoppingProblem.of(product, model, request.options)
    if plain := problem.schedule.plain_product(product, model):
        return plain
    fitted = fit_policy(problem, request.options, MOST_PATHS // 2, everywhere=True)
    if problem.last and is_exercised_today(fitted):
        warn(f"{product._brief} is best exercised today, so its profit is only the interest")
        return product._only_at(0)
    # A hedge has a mean of 0 only under the risk-neutral measure, which starts at the horizon.
    hedged_from = int(np.searchsorted(problem.times, horizon * (1 - DATE_ROUNDING)))
    return PolicyProduct(fitted.policy.finest, hedged_from)


def _price_today(request: PricingRequest, held: PathProduct) -> tuple[float, float]:
    """Return today's price and its standard error."""
    if not request.products:
        return math.fsum(request.model._spots), 0.0
    if isinstance(held, RegressedPolicy):
        held = held.with_hedges(request.options.exact)
    elif isinstance(held, FollowsPolicy):
        held = replace(cast(PolicyProduct, held), hedged_from=0)
    (price,) = within_budget(request._replace(products=[held]), None, None, runs=4).announced()
    return price.value, price.stderr


def _tail(losses: Floats, level: float) -> Floats:
    """Return the value at risk and the expected shortfall, as rows of (value, standard error)."""
    var, sparsity = quantile_and_sparsity(losses, level)
    beyond = np.maximum(losses - var, 0) / (1 - level)
    error = beyond.std(ddof=1) / math.sqrt(len(losses))
    var_error = sparsity * math.sqrt(level * (1 - level) / len(losses))
    return np.array([[var, var_error], [var + beyond.mean(), error]])
