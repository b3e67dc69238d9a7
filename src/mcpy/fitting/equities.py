"""Fit the models whose log returns are independent. Their drift goes into `premium`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mcpy.base import Floats, warn
from mcpy.fitting.history import History
from mcpy.fitting.jump_search import MOST_JUMPS, jump_warning, jumps_are_evident, outliers
from mcpy.fitting.likelihood import Candidate, Range, curvature, local_maxima
from mcpy.fitting.profile import standard_errors
from mcpy.fitting.result import Fit
from mcpy.fitting.shocks import LEAST_VOL_SHARE, Dispersion, FourierDensity, normal_log_likelihood
from mcpy.market.curves import LARGEST_EXPONENT, Curve, accrued
from mcpy.models import GBM, Empirical, Merton

Rate = float | Curve
LEAST_SHOCK = 1e-13  # a smaller difference between log returns is rounding
PERIOD_TOLERANCE = 0.1  # a step this near to one period, as a share of it, counts as one


def _carry(history: History, rate: Rate, div: Rate) -> float:
    """Return the risk-neutral drift over the coming period."""
    return (accrued(rate, history.period) - accrued(div, history.period)) / history.period


def _returns(history: History) -> Floats:
    return np.diff(np.log(history.prices))


def _price_loglik(history: History, log_likelihood: float) -> float:
    """Turn the log-likelihood of the log prices into that of the prices, by the Jacobian."""
    return log_likelihood - float(np.log(history.prices[1:]).sum())


def _drift_and_shocks(history: History) -> tuple[float, Floats]:
    returns = _returns(history)
    drift = float(returns.sum() / history.lengths.sum())
    shocks = returns - drift * history.lengths
    if abs(shocks).max() < LEAST_SHOCK:
        raise ValueError("prices must vary at random, got the same return in every period")
    return drift, shocks


def fit_gbm(history: History, rate: Rate, div: Rate) -> Fit:
    (drift, shocks), lengths = _drift_and_shocks(history), history.lengths
    vol = math.sqrt(np.mean(shocks**2 / lengths))
    vol_error = vol / math.sqrt(2 * len(shocks))
    premium = drift + vol**2 / 2 - _carry(history, rate, div)
    model = GBM(spot=history.prices[-1], vol=vol, premium=premium, rate=rate, div=div)
    errors = {"vol": vol_error, "premium": vol * math.hypot(lengths.sum() ** -0.5, vol_error)}
    loglik = _price_loglik(history, normal_log_likelihood(shocks, vol**2 * lengths))
    return Fit(model=model, stderr=errors, log_likelihood=loglik)


def fit_empirical(history: History, rate: Rate, div: Rate) -> Fit:
    """A return across a gap is no return over one period, so it is left out."""
    returns = _returns(history)[abs(history.periods - 1) < PERIOD_TOLERANCE]
    if len(returns) < max(2, len(history.periods) / 2):
        got = f"{len(returns):,} of {len(history.periods):,} steps that are one period long"
        raise ValueError(f"prices must be evenly spaced for Empirical, got {got}")
    spot, period = history.prices[-1], history.period
    model = Empirical(spot=spot, returns=returns.tolist(), period=period, rate=rate, div=div)
    error = float(np.exp(model._fair_returns).std(ddof=1)) / math.sqrt(len(returns))
    model = replace(model, premium=model._log_mean / period - _carry(history, rate, div))
    counts = np.unique(returns, return_counts=True)[1]
    loglik = float(counts @ np.log(counts / len(returns)))
    return Fit(model=model, stderr={"premium": error / period}, log_likelihood=loglik)


def fit_merton(history: History, rate: Rate, div: Rate) -> Fit:
    """Fit Merton's model, or GBM within it if the jumps are not evident.

    A point of the search is the drift of ln spot between jumps, the vol, and the jumps' rate, mean
    and standard deviation.
    """
    returns, lengths = _returns(history), history.lengths
    (mean, shocks), years = _drift_and_shocks(history), float(lengths.sum())
    dispersion, largest = Dispersion.of(shocks, lengths), float(abs(shocks).max())
    density = FourierDensity(shocks, lengths, dispersion)

    def loglik(point: Floats) -> float:
        drift, vol, jump_rate, centre, spread = point
        return density.log_likelihood(
            returns - drift * lengths,
            lambda length: vol**2 * length,
            lambda z, length: jump_rate * length * np.expm1(z * centre + (z * spread) ** 2 / 2),
        )

    def fields(point: Floats) -> dict[str, Any]:
        drift, vol, jump_rate, centre, spread = point.tolist()
        jump_return = math.expm1(min(centre + spread**2 / 2, LARGEST_EXPONENT))
        premium = drift + vol**2 / 2 + jump_rate * jump_return - _carry(history, rate, div)
        jumps = {"jump_rate": jump_rate, "jump_return": jump_return, "jump_vol": spread}
        return {"vol": vol, **jumps, "premium": premium}

    # Each guess at the jumps gives a start, and heuristic scales and limits for its search.
    starts, robust = [], dispersion.robust
    for jumps in outliers(dispersion, lengths):
        size = math.sqrt(np.mean(jumps**2))
        ranges = [
            Range(robust / math.sqrt(years)),
            Range(robust / len(returns) ** 0.5, LEAST_VOL_SHARE * robust, 2 * dispersion.std_dev),
            Range(2 * len(jumps) ** 0.5 / years, 0, MOST_JUMPS / history.period),
            Range(size / len(jumps) ** 0.5, -1.5 * largest, 1.5 * largest),
            Range(size / len(jumps) ** 0.5, 0, largest),
        ]
        spread = max(float(jumps.std()), size / 4)
        start = mean - jumps.sum() / years, robust, len(jumps) / years, jumps.mean(), spread
        starts.append(Candidate(np.array(start), ranges))
    peaks = local_maxima(loglik, starts)
    peak = peaks[0].point

    plain, top = fit_gbm(history, rate, div), _price_loglik(history, loglik(peak))
    terms: dict[str, Any] = {"spot": history.prices[-1], "rate": rate, "div": div}
    if jumps_are_evident("Merton", top - plain.log_likelihood):
        local = curvature(loglik, *peaks[0], fields)
        errors, ridge = standard_errors(loglik, peaks, fields, local)
        warning = jump_warning("Merton", peak[1], peak[2], errors["jump_rate"], history, robust)
        if warning or ridge:
            warn(warning or ridge)
        return Fit(model=Merton(**terms, **fields(peak)), stderr=errors, log_likelihood=top)
    terms |= dict.fromkeys(fields(peak), 0.0)
    terms |= {name: getattr(plain.model, name) for name in plain.stderr}
    errors = dict.fromkeys(fields(peak), math.inf) | plain.stderr
    return replace(plain, model=Merton(**terms), stderr=errors)
