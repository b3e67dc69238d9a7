"""Fit Schwartz and Smith's model to a history of futures prices, by a Kalman filter.

Log futures prices are linear in the two factors, and also in the three drifts. So the filter runs
on the prices and on each drift's regressor together, and least squares gives the best drifts for
any other fields. That takes the likelihood's flat ridge out of the search.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccore.kalman import filter_series
from mcpy.base import LARGEST_AMOUNT, Floats, _checks, tracked, warn
from mcpy.fitting.equities import Rate
from mcpy.fitting.history import MOST_PRICES, checked_history, checked_times, index_dates
from mcpy.fitting.result import Fit
from mcpy.market.history import History
from mcpy.models import SchwartzSmith, span
from mcpy.models.schwartz_smith import factor_covariances

FEWEST_DATES, MOST_MATURITIES, LONGEST_MATURITY = 20, 120, 50
LIKELY_MATURITY = 12  # years. Whole numbers that go beyond it were probably meant as months.
PRIOR = 1e3  # the variance of each factor before the first prices, which tells next to nothing
LEAST_NOISE = 1e-5  # of a log price, which keeps the filter's divisions away from 0
FIRST_SPEEDS = 0.3, 1.5, 8  # from which the search for kappa starts
LIMITS = [(math.log(1e-3), math.log(500)), *[(math.log(1e-4), math.log(50))] * 2, (-5, 5)]
STEP = 1e-3  # of the differences for the curvature, in the units of the search
WIDEST_ERROR = 10  # in those units. A larger standard error is wider than the whole search.
LARGEST_NOISE = 200  # in percent, which limits the search for each measurement error
LIKELY_DEVIATION = 3  # in ln price. A larger one means that the two factors offset each other.
DRIFTS = "premium", "long_drift", "long_premium"


class Filtered(NamedTuple):
    log_likelihood: float
    drifts: Floats  # the best ones
    covariances: Floats  # of those, given the other fields
    factors: Floats  # the deviation and the equilibrium level, on the last date


class Panel(NamedTuple):
    """The history, and its likelihood at a point of the search.

    A point is ln kappa, ln vol, ln long_vol, artanh rho, and then each measurement error in
    percent. An error has either sign, so that 0 is no boundary.
    """

    logs: Floats  # dates x maturities, from the first price of all, and NaN where there is none
    origin: float  # that first log price
    lengths: Floats
    maturities: Floats

    def filtered(self, point: Floats) -> Filtered:
        kappa, vol, long_vol, rho = _fields(point)
        maturities, times = self.maturities, np.append(0, np.cumsum(self.lengths))
        covariances = partial(factor_covariances, kappa, vol, long_vol, rho)
        first, both, second = covariances(maturities)
        series = np.empty((1 + len(DRIFTS), *self.logs.shape))
        series[0] = self.logs - (first + 2 * both + second) / 2
        series[1], series[2] = -span(kappa, maturities), times[:, None] + maturities
        series[3] = -maturities
        transitions = np.column_stack([np.exp(-kappa * self.lengths), *covariances(self.lengths)])
        innovations, factors, total = filter_series(
            series, np.exp(-kappa * maturities), _noises(point) ** 2, transitions, PRIOR
        )
        y, *regressors = innovations.reshape(len(series), -1)
        x = np.array(regressors)
        inverse = np.linalg.pinv(x @ x.T, hermitian=True).astype(float)
        drifts = inverse @ (x @ y)
        last = factors[0] - drifts @ factors[1:] + [0, drifts[1] * times[-1] + self.origin]
        return Filtered(-(total + ((y - drifts @ x) ** 2).sum()) / 2, drifts, inverse, last)


def fit_futures(
    prices: object, period: object, times: object, maturities: object, rate: Rate
) -> Fit:
    panel = _checked_panel(prices, period, times, maturities)
    peaks = (_search(panel, x) for x in tracked(_starts(panel), "Fitting", len(FIRST_SPEEDS)))
    point = max(peaks, key=lambda each: panel.filtered(each).log_likelihood)
    best, (kappa, vol, long_vol, rho) = panel.filtered(point), _fields(point)
    fields: dict[str, Any] = {"kappa": kappa, "vol": vol, "long_vol": long_vol, "rho": rho}
    fields |= dict(zip(DRIFTS, best.drifts.tolist(), strict=True))
    errors = dict(zip(fields, _standard_errors(panel, point).tolist(), strict=True))
    if not (errors["kappa"] < kappa / 2 and abs(best.factors[0]) < LIKELY_DEVIATION):
        warn(
            f"the prices cannot tell the two factors apart: got a kappa of {kappa:.3g}, with an "
            f"error of {errors['kappa']:.2g}. Are the maturities in the order of the columns? If "
            "so, add some that lie further apart."
        )
    model = SchwartzSmith(
        spot=math.exp(best.factors.sum()), deviation=float(best.factors[0]), rate=rate, **fields
    )
    log_prices = np.nansum(panel.logs[1:] + panel.origin)  # the density is that of the prices
    return Fit(
        model=model, stderr=errors, log_likelihood=float(best.log_likelihood - log_prices),
        measurement_errors=tuple(_noises(point).tolist()),
    )  # fmt: skip


def _fields(point: Floats) -> tuple[float, float, float, float]:
    kappa, vol, long_vol = np.exp(point[:3]).tolist()
    return kappa, vol, long_vol, math.tanh(point[3])


def _noises(point: Floats) -> Floats:
    return np.hypot(point[4:] / 100, LEAST_NOISE)


def _starts(panel: Panel) -> list[Floats]:
    """Return a starting point for each first speed, with volatilities from the futures' moves.

    The nearest futures move with both factors, and the furthest mostly with the level.
    """
    moves = np.diff(panel.logs, axis=0) / np.sqrt(panel.lengths)[:, None]
    near, far = (moves[:, at] for at in (panel.maturities.argmin(), panel.maturities.argmax()))
    vols = [np.std(x[np.isfinite(x)]) if np.isfinite(x).any() else 0.2 for x in (near - far, far)]
    others = [*np.log(np.array(vols).clip(0.01, 10)), 0, *np.ones(len(panel.maturities))]
    return [np.array([math.log(kappa), *others]) for kappa in FIRST_SPEEDS]


def _search(panel: Panel, start: Floats) -> Floats:
    from scipy import optimize  # slow to import

    count = np.isfinite(panel.logs).sum()
    settings: dict[str, Any] = {
        "method": "L-BFGS-B",
        "jac": "3-point",
        "bounds": LIMITS + [(-LARGEST_NOISE, LARGEST_NOISE)] * len(panel.maturities),
        "options": {"ftol": 1e-12, "gtol": 1e-7, "maxcor": 30, "maxfun": 10**6, "maxiter": 500},
    }

    def cost(point: Floats) -> float:
        return float(-panel.filtered(point).log_likelihood / count)

    return np.asarray(optimize.minimize(cost, start, **settings).x)


def _standard_errors(panel: Panel, point: Floats) -> Floats:
    """Return the standard errors of the seven fields, from the curvature of the likelihood."""
    values, vectors = np.linalg.eigh(-_curvature(lambda x: panel.filtered(x).log_likelihood, point))
    covariances = vectors / values.clip(1e-12 * values.max()) @ vectors.T
    steps = STEP * np.eye(len(point))
    slopes = np.transpose(
        [panel.filtered(point + x).drifts - panel.filtered(point - x).drifts for x in steps]
    ) / (2 * STEP)
    of_drifts = panel.filtered(point).covariances + slopes @ covariances @ slopes.T
    *positive, rho = _fields(point)
    errors = np.sqrt(np.append(covariances.diagonal()[:4], of_drifts.diagonal()))
    errors[:4] = np.where(errors[:4] < WIDEST_ERROR, errors[:4], np.inf)
    return np.asarray(errors * [*positive, 1 - rho**2, 1, 1, 1])


def _curvature(function: Callable[[Floats], float], point: Floats) -> Floats:
    steps, centre = STEP * np.eye(len(point)), function(point)

    def along(step: Floats) -> float:
        return (function(point + step) - 2 * centre + function(point - step)) / STEP**2

    result = np.diag([along(step) for step in steps])
    for i, j in itertools.combinations(range(len(point)), 2):
        result[i, j] = result[j, i] = (along(steps[i] + steps[j]) - result[i, i] - result[j, j]) / 2
    return result


def side_by_side(histories: Sequence[History]) -> tuple[Floats, NDArray[Any] | None]:
    """Return a table with a column for each history and NaN in any gap, and its rows' times."""
    stamps = [np.arange(len(x.prices)) if x.times is None else x.times for x in histories]
    times = np.unique(np.concatenate(stamps))
    table = np.full((len(times), len(histories)), np.nan)
    for column, own, each in zip(table.T, stamps, histories, strict=True):
        column[np.searchsorted(times, own)] = each.prices
    return table, None if histories[0].times is None else times


def _checked_panel(prices: Any, period: object, times: object, maturities: object) -> Panel:  # noqa: ANN401
    if maturities is None:
        raise ValueError(
            "maturities must be given for SchwartzSmith, as each column's years to delivery. A "
            "history of the spot alone cannot show two factors."
        )
    due = np.atleast_1d(_checks.array("maturities", maturities, 0, LONGEST_MATURITY))
    if due.ndim > 1 or not 2 <= len(set(due.tolist())) <= len(due) <= MOST_MATURITIES:
        allowed = f"a list of 2 to {MOST_MATURITIES} times that are not all equal"
        raise ValueError(f"maturities must be {allowed}, got {due.tolist()!r:.200}")
    if due.max() > LIKELY_MATURITY and (due % 1 == 0).all():
        warn(f"maturities are in years, and reach {due.max():g}. Are they months?")
    columns = list(prices.values()) if isinstance(prices, Mapping) else []
    if columns and times is None and all(isinstance(each, History) for each in columns):
        prices, times = side_by_side(columns)
    stamps = index_dates(prices) if times is None else checked_times(times)
    table = _as_table(prices)
    if table.ndim != 2 or table.shape[1] != len(due):
        allowed = f"a row for each date and a column for each of the {len(due)} maturities"
        raise ValueError(f"prices must have {allowed}, got shape {table.shape}")
    if stamps is not None and stamps.shape != table.shape[:1]:
        allowed = f"one entry for each of the {len(table):,} rows of prices"
        raise ValueError(f"times must have {allowed}, got shape {stamps.shape}")
    for row, column in np.argwhere((table < 1 / LARGEST_AMOUNT) | (table > LARGEST_AMOUNT))[:1]:
        raise ValueError(
            "prices must be above 0 for SchwartzSmith, or NaN where one is missing, got "
            f"{table[row, column]:g} in row {row} and column {column}"
        )
    if (least := np.isfinite(table).sum(axis=0).min()) < FEWEST_DATES or table.size > MOST_PRICES:
        allowed = f"at least {FEWEST_DATES} for each maturity, and at most {MOST_PRICES:,} in all"
        raise ValueError(f"prices must number {allowed}, got {least:,} and {table.size:,}")
    # The rows' own numbers stand in for one price, which puts the rows in order and spaces them.
    known = np.isfinite(table).any(axis=1)
    rows = np.flatnonzero(known) if stamps is not None else np.arange(len(table))
    dates = None if stamps is None else stamps[rows]
    history = checked_history(SchwartzSmith, rows + 1, period, dates, FEWEST_DATES)
    logs = np.log(table[history.prices.astype(int) - 1])
    # The likelihood is conditional on the first date, which must place both factors.
    first = int(np.argmax(np.isfinite(logs).sum(axis=1) > 1))
    origin = float(np.nanmean(logs[first]))
    return Panel(logs[first:] - origin, origin, history.lengths[first:], due)


def _as_table(prices: Any) -> Floats:  # noqa: ANN401
    columns = np.transpose(list(prices.values())) if isinstance(prices, Mapping) else prices
    try:
        return np.asarray(np.ma.filled(np.ma.asarray(columns, dtype=float), np.nan))
    except (TypeError, ValueError):
        raise _checks.wrong_type("prices", "a table of numbers alone", prices) from None
