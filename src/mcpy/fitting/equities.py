"""Fit the models whose log returns are independent. Their drift goes into `premium`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcpy.base.arrays import Floats
from mcpy.base.warnings import warn
from mcpy.fitting.history import History
from mcpy.fitting.jump_search import MOST_JUMPS, jump_warning, jumps_are_evident, outliers
from mcpy.fitting.peak import Peak, Range, curvature, ranked_peaks
from mcpy.fitting.profile import standard_errors
from mcpy.fitting.result import Fit
from mcpy.fitting.shocks import QUIETEST, Lattice, Moves, normal_log_likelihood
from mcpy.market.curves import Curve, accrued
from mcpy.models import GBM, Empirical, Merton
from mcpy.models.model import LARGEST_EXPONENT

Rate = float | Curve


def _carry(history: History, rate: Rate, div: Rate) -> float:
    """The risk-neutral drift over the coming period."""
    return (accrued(rate, history.period) - accrued(div, history.period)) / history.period


def _returns(history: History) -> Floats:
    return np.diff(np.log(history.prices))


def _of_prices(history: History, log_likelihood: float) -> float:
    """From the density of the logarithms."""
    return log_likelihood - float(np.log(history.prices[1:]).sum())


def _drift_and_shocks(history: History) -> tuple[float, Floats]:
    returns = _returns(history)
    drift = float(returns.sum() / history.lengths.sum())
    shocks = returns - drift * history.lengths
    if abs(shocks).max() < 1e-13:
        raise ValueError("prices must vary at random, got the same return in every period")
    return drift, shocks


def fit_gbm(history: History, rate: Rate, div: Rate) -> Fit:
    (drift, shocks), lengths = _drift_and_shocks(history), history.lengths
    vol = math.sqrt(np.mean(shocks**2 / lengths))
    vol_error = vol / math.sqrt(2 * len(shocks))
    premium = drift + vol**2 / 2 - _carry(history, rate, div)
    return Fit(
        model=GBM(spot=history.prices[-1], vol=vol, premium=premium, rate=rate, div=div),
        stderr={"vol": vol_error, "premium": vol * math.hypot(lengths.sum() ** -0.5, vol_error)},
        log_likelihood=_of_prices(history, normal_log_likelihood(shocks, vol**2 * lengths)),
    )


def fit_empirical(history: History, rate: Rate, div: Rate) -> Fit:
    """A return across a gap is no return over one period, so it is left out."""
    returns = _returns(history)[abs(history.periods - 1) < 0.1]
    if len(returns) < max(2, len(history.periods) / 2):
        raise ValueError(
            f"prices must be evenly spaced for Empirical, got {len(returns):,} of "
            f"{len(history.periods):,} steps that are one period long"
        )
    model = Empirical(
        spot=history.prices[-1], returns=returns.tolist(), period=history.period, rate=rate, div=div
    )
    premium = model._log_mean / history.period - _carry(history, rate, div)
    error = float(np.exp(model._fair_returns).std(ddof=1)) / math.sqrt(len(returns))
    counts = np.unique(returns, return_counts=True)[1]
    return Fit(
        model=replace(model, premium=premium),
        stderr={"premium": error / history.period},
        log_likelihood=float(counts @ np.log(counts / len(returns))),
    )


def fit_merton(history: History, rate: Rate, div: Rate) -> Fit:
    """The point is the drift of ln spot between jumps, the vol, and the jumps' rate, mean and
    deviation. The likelihood has no bound as the vol goes to 0, so that is kept from it."""
    returns, lengths = _returns(history), history.lengths
    (mean, shocks), years = _drift_and_shocks(history), float(lengths.sum())
    moves, largest = Moves.of(shocks, lengths), float(abs(shocks).max())
    lattice = Lattice(shocks, lengths, moves)

    def height(point: Floats) -> float:
        drift, vol, jump_rate, centre, spread = point
        return lattice.log_likelihood(
            returns - drift * lengths,
            lambda length: vol**2 * length,
            lambda z, length: jump_rate * length * np.expm1(z * centre + (z * spread) ** 2 / 2),
        )

    def fields(point: Floats) -> dict[str, Any]:
        drift, vol, jump_rate, centre, spread = point.tolist()
        gain = math.expm1(min(centre + spread**2 / 2, LARGEST_EXPONENT))
        premium = drift + vol**2 / 2 + jump_rate * gain - _carry(history, rate, div)
        jumps = {"jump_rate": jump_rate, "jump_return": gain, "jump_vol": spread}
        return {"vol": vol, **jumps, "premium": premium}

    starts = []
    for jumps in outliers(moves, lengths):
        size = math.sqrt(np.mean(jumps**2))
        ranges: Sequence[Range] = [
            Range(moves.usual / math.sqrt(years)),
            Range(moves.usual / len(returns) ** 0.5, QUIETEST * moves.usual, 2 * moves.deviation),
            Range(2 * len(jumps) ** 0.5 / years, 0, MOST_JUMPS / history.period),
            Range(size / len(jumps) ** 0.5, -1.5 * largest, 1.5 * largest),
            Range(size / len(jumps) ** 0.5, 0, largest),
        ]
        spread = max(float(jumps.std()), size / 4)
        start = mean - jumps.sum() / years, moves.usual, len(jumps) / years, jumps.mean(), spread
        starts.append(Peak(np.array(start), ranges))
    peaks = ranked_peaks(height, starts)
    peak, ranges = peaks[0]

    plain, top = fit_gbm(history, rate, div), _of_prices(history, height(peak))
    terms: dict[str, Any] = {"spot": history.prices[-1], "rate": rate, "div": div}
    gain = top - plain.log_likelihood
    if jumps_are_evident("Merton", gain):
        local = curvature(height, peak, ranges, fields)
        errors, ridge = standard_errors(height, peaks, fields, local)
        doubt = jump_warning("Merton", peak[1], peak[2], errors["jump_rate"], history, moves)
        if doubt or ridge:
            warn(doubt or ridge)
        return Fit(model=Merton(**terms, **fields(peak)), stderr=errors, log_likelihood=top)
    found: dict[str, Any] = dict.fromkeys(fields(peak), 0.0) | {
        name: getattr(plain.model, name) for name in plain.stderr
    }
    errors = dict.fromkeys(found, math.inf) | plain.stderr
    return replace(plain, model=Merton(**terms, **found), stderr=errors)
