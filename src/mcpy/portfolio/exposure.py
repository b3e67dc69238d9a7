"""What a book may be worth on later dates, and the cost of its counterparty's default."""

import datetime
import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mccore._reuse import reusing_tables
from mcpy.base import Estimate, Floats, _checks, brief, heeds_progress
from mcpy.base.estimate import columns_of
from mcpy.base.tables import Table, Tabular, aligned
from mcpy.engine.options import Basis, checked_paths
from mcpy.market.curves import Curve, accruals, curve_as_of
from mcpy.market.dates import DATE_ROUNDING, checked_dates, distinct_dates
from mcpy.market.days import When, years_of
from mcpy.models import Model
from mcpy.parallel.workers import Executor
from mcpy.portfolio.joint_paths import REPLICATES
from mcpy.portfolio.quantiles import checked_count, checked_level, quantile_and_sparsity, quantiles
from mcpy.portfolio.regression import FITS
from mcpy.portfolio.valuation import BookValues, by_replicate, with_errors
from mcpy.pricing.book import Book, price_of_book
from mcpy.products import Product, checked_product
from mcpy.products.portfolio import Portfolio, Position, as_portfolio

USUAL_PATHS, MOST_TIMES = 2**15, 2000
HIGHEST_HAZARD = 100  # defaults a year


class Discounted(NamedTuple):
    """The expected exposure on each of the `times`, discounted along each path."""

    today: Estimate
    times: Floats  # from today, which is the first
    by_replicate: Floats
    by_fit: Floats
    day: datetime.date | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Exposure(Tabular):
    """The result of `exposure`. It prints as a table.

    The exposure is the positive part of the value still to come, in money of its own date.

    Attributes
    ----------
    times : ndarray
        The dates, in years from today.
    expected : list of Estimate
        The mean exposure on each date.
    pfe : list of Estimate
        The potential future exposure: the exposure that a share `level` of the paths do not exceed.
    level : float
    parts : dict of list
        By its `id`, each position's part in `expected`: its mean value, counted only on the paths
        where the whole portfolio is worth more than 0.
    """

    times: Floats
    expected: list[Estimate]
    pfe: list[Estimate]
    level: float
    _discounted: Discounted = field(repr=False)

    @property
    def parts(self) -> dict[Hashable, list[Estimate]]:
        """Each position's part in `expected`, by its `id`."""
        return {key: [each.parts[key] for each in self.expected] for key in self.expected[0].parts}

    def cva(self, hazard: float | Curve, recovery: float) -> Estimate:
        """Return the credit valuation adjustment: today's value of the loss from a default.

        It counts defaults until the last of the `times`, independently of the prices. One between
        two dates loses the mean of the discounted expected exposures on those dates, the first of
        which is today.

        Parameters
        ----------
        hazard : float or Curve
            The counterparty's rate of default, a year. It survives to t with probability
            exp(-hazard t), and a curve gives that mean rate to each of its times.
        recovery : float
            The share of the exposure that is recovered, from 0 to 1.
        """
        return self._cva_until(math.inf, hazard, recovery)

    def _cva_until(self, last: float, hazard: object, recovery: object) -> Estimate:
        today, times, replicates, fits, day = self._discounted
        rate, share = checked_credit(hazard, recovery, day)
        survival = np.exp(-accruals(rate, times))
        defaults = -np.diff(survival) * (times[1:] <= last * (1 + DATE_ROUNDING))
        weights = (1 - share) * np.convolve(defaults, [0.5, 0.5])
        value = float(weights[1:] @ replicates.mean(axis=1))
        found = with_errors(self.expected[-1], value, weights[1:] @ replicates, weights[1:] @ fits)
        stderr = math.hypot(found.stderr, weights[0] * today.stderr)
        return replace(
            found, value=value + float(weights[0]) * today.value, stderr=stderr, exact=False
        )

    def _table(self) -> Table:
        columns = columns_of({"expected": self.expected, "pfe": self.pfe})
        return Table({"time": self.times} | columns, ["time"], f"pfe at {self.level:g}")

    def __repr__(self) -> str:
        rows = zip((f"{each:.4g}" for each in self.times), self.expected, self.pfe, strict=True)
        return aligned(
            [("time", "expected", f"pfe at {self.level:g}"), *(map(str, x) for x in rows)]
        )


def checked_credit(
    hazard: object, recovery: object, today: datetime.date | None
) -> tuple[float | Curve, float]:
    share = _checks.real("recovery", recovery)
    _checks.array("recovery", share, 0, 1, hint="Is it a percentage?")
    if not isinstance(curve := curve_as_of("hazard", hazard, today), Curve):
        return _checks.real("hazard", hazard, 0, HIGHEST_HAZARD), share
    if np.diff(accruals(curve, np.array([0, *curve.times]))).min() < 0:
        raise ValueError(f"hazard must give a falling probability of survival, got {brief(curve)}")
    return curve, share


def checked_times(given: object, today: datetime.date | None) -> Floats:
    times = checked_dates("times", years_of("times", given, today))
    if not times[-1] or len(times) > MOST_TIMES:
        allowed = f"1 to {MOST_TIMES:,} dates, the last of them after today"
        raise ValueError(f"times must hold {allowed}, got {brief(given)}")
    return times


@heeds_progress
def exposure(
    portfolio: Portfolio | Position | Product, model: Model, times: When | Iterable[When], *,
    level: float = 0.95, paths: int | None = None, inner: int | None = None,
    seed: int | None = None, scheme: str = "auto", steps: int | None = None, basis: Basis = "auto",
    threads: int | None = None, executor: Executor | None = None, progress: bool = False,
) -> Exposure:  # fmt: skip
    """Simulate what a portfolio's counterparty may owe on later dates, with all positions netted.

    The paths are risk-neutral. A position is valued on each by a formula where that is exact, as
    for a European option under GBM. Any other is valued by a regression on the model's state and on
    what its terms remember of the path. Early exercise follows its fitted policy.

    Parameters
    ----------
    portfolio : Portfolio, Position or Product
    model : Model
    times : list of float, tenors or dates
        In rising order. A payment on one of them counts as still to come.
    level : float, default 0.95
        The level of the potential future exposure, strictly between 0 and 1.
    paths : int, optional
        The joint paths of all the assets, 32,768 by default. They may be rounded up a little.
    inner : int, optional
        The paths on which each position's regressions are fitted, rounded up to a power of two.
        The default is from 8,192 to 65,536, by their cost.
    seed, scheme, steps, basis, threads, executor, progress
        As for `price`. The executor serves only for today's value.

    Returns
    -------
    Exposure
        Its errors count the joint paths, and the spread of four independent regressions.

    Examples
    --------
    A forward's exposure is an option on it, which is worth 5.64 after half a year:

    >>> import mcpy as mc
    >>> forward = mc.Contract(terms=lambda c: c.pay(1, c.spot(1) - 100))
    >>> found = mc.exposure(forward, mc.GBM(spot=100, vol=0.2), ["6M", "1Y"], seed=1)
    >>> round(found.expected[0], 1), round(found.cva(hazard=0.02, recovery=0.4), 3)
    (5.6, 0.057)
    """
    book = Book.of(
        as_portfolio(portfolio) or Portfolio([checked_product(portfolio)]), model, seed=seed,
        scheme=scheme, steps=steps, basis=basis, threads=threads, executor=executor,
    )  # fmt: skip
    return book_exposure(book, times, level, paths, inner)


@reusing_tables()
def book_exposure(
    book: Book, given: object, level: object, paths: object, inner: object
) -> Exposure:
    day, level = book.holdings[0].whole.today, checked_level(level)
    times = checked_times(given, day)
    horizons = [each for each in distinct_dates(times.tolist()) if each]
    count = checked_count(
        USUAL_PATHS if paths is None else checked_paths(paths), level, len(horizons)
    )
    values = BookValues(book, horizons, count, inner, for_risk=False)
    by_fit = np.zeros((len(horizons), FITS, values.paths))
    numeraires = np.empty((len(horizons), values.paths))
    parts = [np.zeros((len(horizons), len(book.holdings), each)) for each in (REPLICATES, FITS)]
    for place, batch in values.batches("Exposures"):
        numeraires[:, place] = [batch.numeraire(each) for each in horizons]
        for _, at, (to_come, _) in values.trades(batch):
            by_fit[at, :, place] += to_come
        is_owed = by_fit[:, :, place].mean(axis=1) > 0
        for trade, at, (to_come, _) in values.trades(batch) if len(book.holdings) > 1 else ():
            parts[0][at, trade] += by_replicate(to_come.mean(axis=0) * is_owed[at])
            parts[1][at, trade] += to_come @ is_owed[at]

    def mean(replicates: Floats, fits: Floats) -> Estimate:
        """Return a mean, given its sum over each replicate and by each fit."""
        means = replicates * REPLICATES / values.paths
        return values.estimate(float(means.mean()), means, fits / values.paths)

    today = price_of_book(book, None, None)
    today = today * float(today.value > 0)
    expected, pfe, discounted = [today], [replace(today, _parts=None)], []
    for fits, numeraire, *own in zip(by_fit, numeraires, *parts, strict=True):
        exposures, fits = fits.mean(axis=0).clip(0), fits.clip(0)
        whole = mean(by_replicate(exposures), fits.sum(axis=1))
        shares = map(mean, *own) if len(book.holdings) > 1 else [whole]
        ids = (each.id for each in book.holdings)
        expected.append(replace(whole, _parts=dict(zip(ids, shares, strict=True))))
        quantile, sparsity = quantile_and_sparsity(exposures, level)
        beyond = by_replicate(exposures > quantile) * REPLICATES / values.paths
        each_fit = np.array([quantiles(each, [level])[0] for each in fits])
        pfe.append(values.estimate(quantile, sparsity * beyond, each_fit))
        discounted.append(
            (by_replicate(exposures / numeraire) * REPLICATES, (fits / numeraire).sum(axis=1))
        )
    places = np.searchsorted([0, *horizons], times * (1 - DATE_ROUNDING)).tolist()
    replicates, fits = (np.array(each) / values.paths for each in zip(*discounted, strict=True))
    return Exposure(
        times=times, expected=[expected[at] for at in places], pfe=[pfe[at] for at in places],
        level=level, _discounted=Discounted(today, np.array([0, *horizons]), replicates, fits, day),
    )  # fmt: skip
