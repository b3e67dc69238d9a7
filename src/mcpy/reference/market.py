"""Discount factors, forwards and dividends, worked out from a model's own fields."""

from functools import singledispatch

import numpy as np
from numpy.typing import ArrayLike

from mcpy import models
from mcpy.base import Floats, forwards_of
from mcpy.market.curves import SUM_ROUNDING, Curve
from mcpy.models import Model
from mcpy.models.equity import Equity


def integral(level: float | Curve, times: ArrayLike, power: int = 1) -> Floats:
    """Integrate a rate from today to each time or, with a `power` of 2, a volatility's square."""
    ends = np.asarray(times, dtype=float)
    if not isinstance(level, Curve):
        return np.asarray(level**power * ends)
    knots = np.array([0, *(time for time in level.times if time > 0)])
    totals = knots * np.append(0, level.values[1 - len(knots) :]) ** power
    at = np.searchsorted(knots[1:-1], ends)  # the last forward holds beyond the last knot
    result: Floats = totals[at] + (np.diff(totals) / np.diff(knots))[at] * (ends - knots[at])
    return result


def by_step(level: float | Curve, lengths: Floats, power: int = 1) -> Floats:
    if not isinstance(level, Curve):
        return level**power * lengths
    parts = np.diff(integral(level, np.cumsum(lengths), power), prepend=0)
    return parts.clip(0) if power == 2 else parts


def carry(rate: float | Curve, div: float | Curve, lengths: Floats) -> Floats:
    return by_step(rate, lengths) - by_step(div, lengths)


def discounts(model: Model, times: ArrayLike) -> Floats:
    return np.exp(-integral(model._rate, times))


def cash_dividends(model: Model, times: Floats) -> Floats:
    """Return the cash dividends as times x members. The times must include every ex-date."""
    cash = np.zeros((len(times), len(model._members)))
    for at, member in enumerate(model._members):
        for date, amount in getattr(member, "dividends", ()):
            if date <= times[-1] * (1 + SUM_ROUNDING):
                cash[np.argmin(abs(times - date)), at] += amount
    return cash


@singledispatch
def yields(model: Model, times: Floats) -> Floats | None:
    """Return each traded asset's integrated yield, as times x assets. None if it is not traded."""
    return integral(model.div, times)[:, None] if isinstance(model, Equity) else None


@yields.register
def _merton(model: models.Merton, times: Floats) -> Floats:
    rates, returns, _ = np.broadcast_arrays(model.jump_rate, model.jump_return, model.jump_vol)
    jump_growth = 0 if model.compensated else float(np.sum(rates * returns))
    return (integral(model.div, times) - jump_growth * times)[:, None]


@yields.register
def _several(model: models.MultiGBM, times: Floats) -> Floats:
    return np.column_stack([integral(div, times) for div in model.divs])


@yields.register
def _market(model: models.Market, times: Floats) -> Floats | None:
    """A share's yield includes any gap between its own rate and the market's."""
    found = [yields(each, times) for each in model._members]
    if model.quanto or model.short_rate or any(each is None for each in found):
        return None
    gaps = [integral(model._rate, times) - integral(each.rate, times) for each in model._members]
    return np.column_stack([each for each in found if each is not None]) + np.column_stack(gaps)


def forwards(model: Model, times: Floats) -> Floats:
    """Return times x assets. Without known yields, they are the model's own formula."""
    if (paid := yields(model, times)) is None:
        return np.array([forwards_of(model, time) for time in times.tolist()])
    return np.exp(integral(model._rate, times)[:, None] - paid) * model._spots
