"""When and how much a product pays, and what may be simulated in its place."""

import math
from dataclasses import replace
from functools import partial, singledispatch
from typing import Any

import numpy as np

from mcpy import products
from mcpy.base import Flags, Floats
from mcpy.market.dates import DATE_ROUNDING
from mcpy.models import Model
from mcpy.products import PathProduct, Product
from mcpy.products.early import EarlyExercise, EarlyOption
from mcpy.products.exercise_dates import Schedule
from mcpy.products.linear import Linear
from mcpy.reference.market import cash_dividends, forwards, integral, yields

ROUNDING = 1e-14  # a difference of integrated yields this small counts as 0

Parity = tuple[PathProduct, float] | None


@singledispatch
def payment_date(product: Product) -> float:
    return product._payment_dates[-1]


@payment_date.register
def _expiry(product: products.Asian) -> float:
    return product.fixings[-1] if product.expiry is None else product.expiry


@singledispatch
def notional(product: Product) -> float:
    return 1.0


@notional.register
def _cash(product: products.Digital) -> float:
    return product.cash


@singledispatch
def settled(product: PathProduct, spot: float) -> PathProduct:
    """Return what is left of a product once today's price has been seen."""
    return product


@settled.register
def _barrier(product: products.Barrier, spot: float) -> PathProduct:
    beyond = spot >= product.barrier if product.style.startswith("up") else spot <= product.barrier
    if not (beyond and (product.monitoring == "continuous" or product.monitoring[0] == 0)):
        return product
    if product.style.endswith("out"):
        return Linear(dates=(0.0,), weights=(0.0,), known=product.rebate)
    return products.European(strike=product.strike, expiry=product.expiry, kind=product.kind)


@settled.register
def _forward_start(product: products.ForwardStart, spot: float) -> PathProduct:
    resets_at_expiry = math.isclose(product.reset, product.expiry, rel_tol=DATE_ROUNDING)
    worthless = product.moneyness == 1 and resets_at_expiry
    return Linear(dates=(0.0,), weights=(0.0,)) if worthless else product


@singledispatch
def by_parity(product: PathProduct, model: Model) -> Parity:
    """Return a bounded option and a known amount that together pay the same, if there are any."""
    return None


@by_parity.register
def _european(product: products.European, model: Model) -> Parity:
    forward = float(forwards(model, np.array([product.expiry]))[0, 0])
    return replace(product, kind="put"), forward - product.strike


@by_parity.register
def _asian(product: products.Asian, model: Model) -> Parity:
    if product.strike is None or product.average == "geometric":
        return None
    prices = [*product.past_fixings, *forwards(model, np.array(product.fixings))[:, 0]]
    return replace(product, kind="put"), float(np.mean(prices)) - product.strike


@by_parity.register
def _basket(product: products.Basket, model: Model) -> Parity:
    side, other = (1, "put") if product.kind == "call" else (-1, "call")
    if model._signed or min(side * weight for weight in product.weights) < 0:
        return None
    level = float(forwards(model, np.array([product.expiry]))[0] @ product.weights)
    return replace(product, kind=other), side * (level - product.strike)


def continuation_dominates(product: EarlyExercise, model: Model, times: Floats) -> Flags:
    """For each gap between the times, is exercise at its end worth as much as at its start?"""
    # A convex payoff gains from the wait if the strike earns interest and the asset pays no yield.
    paid = yields(model, times)
    if paid is None or not isinstance(product, EarlyOption):
        return np.zeros(len(times) - 1, bool)
    side, convex_on = (1, "max") if product.kind == "call" else (-1, "min")
    earned, lost = side * np.diff(integral(model._rate, times)), side * np.diff(paid, axis=0)
    pays: Flags = (earned >= 0) & (lost.max(axis=1) <= ROUNDING) & (product.on in (None, convex_on))
    if product.weights is not None:  # each leg has a side of its own, and so has the strike
        sides = side * np.sign(product.weights)
        costs = (sides * np.diff(paid, axis=0)).max(axis=1)
        pays = (np.sign(product.strike) * earned >= 0) & (costs <= ROUNDING)
    return pays


def held_to_the_end(product: EarlyExercise, model: Model, schedule: Schedule) -> PathProduct | None:
    """Return the product without early exercise, if early exercise is never optimal."""
    last = float(schedule.times[-1])
    # Exercise on the date of a dividend comes before it, but a European's expiry comes after.
    pays_cash = cash_dividends(model, schedule.times)[-1].any()
    if (pays_cash and not product._follows_dividends) or schedule.considered[:-1].any():
        return None
    if not isinstance(product, EarlyOption):
        values = partial(product._exercise_values, last)
        return products.Custom(dates=[last], payoff=lambda paths: values(paths.spot[:, -1]))
    terms: dict[str, Any] = {"strike": product.strike, "expiry": last, "kind": product.kind}
    if product.weights is not None:
        return products.Basket(**terms, weights=product.weights)
    return products.Rainbow(**terms, on=product.on) if product.on else products.European(**terms)
