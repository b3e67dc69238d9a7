"""Longstaff and Schwartz's regression, as they published it, on the user's own paths."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mccore.exercise.backward import BackwardInduction
from mcpy.base import Floats, Paths, _checks, brief_repr, fields_of
from mcpy.base.digits import with_error
from mcpy.base.parameters import LARGEST_AMOUNT, Unit, warn_of_rates
from mcpy.base.tables import Table, Tabular
from mcpy.exercise import basis
from mcpy.exercise.problem import KernelTerms
from mcpy.market.curves import Curve, accrued, check_exponent, checked_rate, curve_as_of
from mcpy.market.dates import checked_dates
from mcpy.market.days import Day, checked_today, years_of
from mcpy.market.past import Past
from mcpy.products import EarlyExercise, Product, checked_early

NEAR = 1e-7  # the share of itself by which a date may miss one of the times, as in single precision


@dataclass(frozen=True, kw_only=True, eq=False)
class LeastSquares(Tabular):
    """The result of `least_squares`.

    Attributes
    ----------
    value : float
        The mean of the paths' discounted cash flows.
    stderr : float
        The standard error of `value`, as if the policy were given. One path gives infinity.
    coefficients : ndarray
        A row for each date of exercise but the last, from the earliest. It holds the continuation
        value, in money of that date, as the coefficients of 1, S, S^2 and so on. Two assets give
        those of 1, A, B, A^2, A B, B^2 and so on. A date with no path in the money has zeros.
    exercise_times : ndarray
        The date on which each path is exercised, or infinity if it never is.
    continuation_values : ndarray
        A row for each path, and a column for each date of exercise but the last. It holds the
        fitted continuation value, in money of that date, whether or not the path was exercised
        earlier. It is NaN where the path is out of the money, and so not in the regression.
    """

    value: float
    stderr: float
    coefficients: Floats
    exercise_times: Floats
    continuation_values: Floats = field(default_factory=lambda: np.empty((0, 0)))

    __repr__ = brief_repr

    def _table(self) -> Table:
        columns = {
            "path": np.arange(len(self.exercise_times)),
            "exercise_time": self.exercise_times,
        }
        return Table(columns, ["path"], f"value {with_error(self.value, self.stderr)}")

    def __float__(self) -> float:
        return self.value


def least_squares(
    spots: ArrayLike,
    times: ArrayLike,
    product: Product,
    *,
    rate: float | Curve,
    degree: int = 2,
    today: Day | None = None,
) -> LeastSquares:
    """Value early exercise on your own risk-neutral paths, by Longstaff and Schwartz (2001).

    As in their paper the policy is fitted and followed on the same paths, so with few of them it
    has some foresight and the value is biased high. `price` uses two sets of paths.

    Parameters
    ----------
    spots : array_like
        Paths x times. Several assets take a third axis. Today needs no column, but is a date of
        exercise only if it has one, at a time of 0.
    times : array_like
        The date of each column, in years and strictly rising.
    product : Bermudan, American or Exercisable
        Its dates must be among the `times`. An American may be exercised at each of them, up to its
        expiry.
    rate : float or Curve
        The interest rate, continuously compounded.
    degree : int, default 2
        The degree of the polynomial in the prices, which is fitted to the paths in the money. A
        date with too few of them leaves out the highest terms.
    today : date or str, optional
        The day from which any time that is a date counts.

    Returns
    -------
    LeastSquares
        The value, with the regression's coefficients and each path's date of exercise.

    Examples
    --------
    The paper's own eight paths:

    >>> import mcpy as mc
    >>> spots = [[1.09, 1.08, 1.34], [1.16, 1.26, 1.54], [1.22, 1.07, 1.03], [0.93, 0.97, 0.92],
    ...          [1.11, 1.56, 1.52], [0.76, 0.77, 0.90], [0.92, 0.84, 1.01], [0.88, 1.22, 1.34]]
    >>> put = mc.Bermudan(strike=1.1, exercise=[1, 2, 3], kind="put")
    >>> found = mc.least_squares(spots, [1, 2, 3], put, rate=0.06, degree=2)
    >>> print(round(found.value, 4), found.coefficients[1].round(2), found.exercise_times)
    0.1144 [-1.07  2.98 -1.81] [inf inf  3.  1. inf  1.  1.  1.]
    >>> print(found.continuation_values[:, 1].round(3))
    [0.037   nan 0.046 0.118   nan 0.152 0.156   nan]
    """
    early, day = checked_early(product), checked_today(today)
    if early._holds_days:
        early = checked_early(early._as_of(Past(day, ()) if day else None))
    rate = curve_as_of("rate", checked_rate("rate", rate), day)
    times = years_of("times", times, day)
    warn_of_rates(rate=rate)
    prices, dates = _checked_paths(spots, times, early)
    check_exponent("rate", rate, dates[-1])
    assets = 1 if prices.ndim == 2 else prices.shape[2]
    degree, last = _checks.whole("degree", degree, 0, basis.HIGHEST_DEGREE), len(dates) - 1
    terms = basis.monomials(list(range(assets)), degree, "degree")
    compounding = np.exp([accrued(rate, dates[-1]) - accrued(rate, date) for date in dates])
    # The kernel gets the terms as a user's columns, with no dividends and no hedges.
    table = np.column_stack(np.broadcast_arrays(compounding, math.inf, 0))
    hedges, dividends = np.empty((last, 0, 8)), np.zeros((last + 1, 1))
    backward = BackwardInduction(KernelTerms(np.ones(1), 0, 0, 0, table, hedges, dividends))
    layout = basis.StateLayout(1, (), direction=0, hedged=0, supplied=len(terms) - 1)
    columns = basis.Columns([(), *((index,) for index in range(1, len(terms)))], [])
    (regression,) = basis.make_continuations(layout, columns, [np.ones(len(dates))])

    cash = early._exercise_values(dates[-1], prices[:, -1])
    stops = np.where(cash > 0, dates[-1], math.inf)
    coefficients, continuation = np.zeros((last, len(terms))), np.full((len(cash), last), np.nan)
    for at in reversed(range(last)):
        values = early._exercise_values(dates[at], prices[:, at])
        paying = values > 0
        if not paying.any():
            continue
        # Powers of the prices themselves would be nearly collinear.
        x, paid = prices[paying, at].reshape(-1, assets), cash[paying]
        centres, sizes = x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), np.inf)
        inputs = np.array([((x - centres) / sizes)[:, list(term)].prod(axis=1) for term in terms])
        step = regression, at, inputs, inputs, values[paying], paid
        backward.regress(*step, least=1)
        exercised = backward.roll_back(*step, chooses=True) < 0
        stops[paying], cash[paying] = np.where(exercised, dates[at], stops[paying]), paid
        fitted = regression.coefficients[at, 1] / compounding[at]
        continuation[paying, at] = fitted @ inputs
        coefficients[at] = _expanded(fitted, terms, centres, sizes)
    cash *= math.exp(-accrued(rate, dates[-1]))
    stderr = float(cash.std(ddof=1)) / math.sqrt(len(cash)) if len(cash) > 1 else math.inf
    return LeastSquares(
        value=float(cash.mean()),
        stderr=stderr,
        coefficients=coefficients,
        exercise_times=stops,
        continuation_values=continuation,
    )


def _checked_paths(
    spots: ArrayLike, times: ArrayLike, product: EarlyExercise
) -> tuple[Floats, list[float]]:
    """Return the columns on which the product may be exercised, and their dates."""
    dates = checked_dates("times", times)
    for at in np.flatnonzero(np.diff(dates) <= 0)[:1]:
        raise ValueError(f"times must be strictly rising, got {dates[at]:g} twice")
    if isinstance(spots, Paths):
        raise TypeError("spots must be an array, got a Paths: pass its `spot` and its `times`")
    prices = _checks.array("spots", spots, -LARGEST_AMOUNT, LARGEST_AMOUNT)
    if prices.ndim not in (2, 3) or prices.shape[1] != len(dates) or not prices.size:
        raise ValueError(
            f"spots must have a row for each path and a column for each of the {len(dates):,} "
            f"times, got shape {prices.shape}. A column for today needs a time of 0."
        )
    product._check_assets(1 if prices.ndim == 2 else prices.shape[2], prices.ndim == 3)
    wanted = np.array(product._dates[-1:] if product._any_time else product._dates)
    indices = np.searchsorted(dates, wanted * (1 - NEAR)).clip(max=len(dates) - 1)
    for date in wanted[abs(dates[indices] - wanted) > NEAR * wanted][:1]:
        name = next(name for name, each, _ in fields_of(product) if each.unit is Unit.DATE)
        raise ValueError(f"{name} must be among the times, got {date:.9g}: add it, with its spots")
    indices = np.arange(indices[0] + 1) if product._any_time else np.unique(indices)
    return prices[:, indices], dates[indices].tolist()


def _expanded(
    coefficients: Floats, terms: list[basis.Monomial], centres: Floats, sizes: Floats
) -> list[float]:
    """Turn a polynomial's coefficients in (price - centre) / size into those in the prices."""
    result, shifts = dict.fromkeys(terms, 0.0), -centres / sizes
    for term, coefficient in zip(terms, coefficients, strict=True):
        degrees = Counter(term)
        for powers in itertools.product(*(range(degree + 1) for degree in degrees.values())):
            kept, part = Counter(dict(zip(degrees, powers, strict=True))), coefficient
            for asset, power in kept.items():
                part *= math.comb(degrees[asset], power) * shifts[asset] ** (degrees[asset] - power)
                part *= sizes[asset] ** -power
            result[tuple(kept.elements())] += part
    return list(result.values())
