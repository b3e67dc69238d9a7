"""Fill in the numbers that a traced graph leaves open, from a model and the contract's params."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, cast

import numpy as np

from mcpy.base import Floats, MultiAsset, Scale, fields_of
from mcpy.market.curves import Curve, accrued
from mcpy.models import Equity, Model, check_exponent, dividends_until
from mcpy.models.capabilities import ConditionalMeans, price_means, rough_jumps
from mcpy.tracing.context import ModelShape
from mcpy.tracing.graph import Graph
from mcpy.tracing.tracer import Params

INSTANT = 1e-6  # years, over which a curve's forward variance is read


def shape_of(model: Model) -> ModelShape:
    """A price that reverts has futures that are a power of it. Any other's are linear in it."""
    is_linear = model._signed or isinstance(model, Equity | MultiAsset)
    futures = ("linear" if is_linear else "power") if isinstance(model, ConditionalMeans) else None
    rows = tuple([row.name for row in model._state])
    return ModelShape(len(model._spots), isinstance(model, MultiAsset), rows, futures)


def numbers_for(
    graph: Graph, model: Model, params: Params, maturity: float, moved: Callable[[float], float]
) -> Floats:
    """Return the graph's table of numbers. `moved` turns its dates into years from today."""
    numbers, final = np.array(graph.numbers), model._discount(moved(maturity))
    futures = cache(lambda *dates: futures_terms(model, *map(moved, dates)))
    for key, slot in graph.slots.items():
        if type(key) is not tuple:
            continue
        match key:
            case "compounding", date:
                numbers[slot] = model._discount(moved(date)) / final
            case "spot", asset:
                numbers[slot] = model._spots[asset]
            case "param", name, index:
                numbers[slot] = params[name] if index is None else cast(Any, params[name])[index]
            case "bond", date, due:
                check_exponent("rate", model.rate, due)
                numbers[slot] = model._discount(moved(due)) / model._discount(moved(date))
            case "futures", date, delivery, asset, part:
                numbers[slot] = futures(date, delivery)[asset, part]
            case "variance", date, asset:
                numbers[slot] = known_variance(model, moved(date), asset)
    return numbers


def futures_terms(model: Model, date: float, delivery: float) -> Floats:
    """Return a row for each asset: the shift, scale and power of `price_means`, and a floor."""
    model._check_dates(np.array([delivery]))
    means, floor = price_means(model, np.array([0, date, delivery]))[1], -math.inf
    for ex_date, cash in dividends_until(model, delivery)[len(dividends_until(model, date)) :]:
        ruins = (each for each in rough_jumps(model, ex_date - date)[1] if each.mean_return == -1)
        cash *= math.exp(-sum(each.expected for each in ruins))  # a ruined asset pays nothing
        means[0, 0] -= cash * price_means(model, np.array([ex_date, delivery]))[0, 0, 1]
        floor = 0
    return np.column_stack([means, np.full(len(means), floor)])


def known_variance(model: Model, date: float, asset: int) -> float:
    """Return the variance a year of the diffusion, in a model where that is not random."""
    for _, parameter, vol in fields_of(model):
        if parameter.greek == "vega" and parameter.scale is Scale.VOLATILITY:
            if isinstance(vol, Curve):
                return (accrued(vol, date + INSTANT, 2) - accrued(vol, date, 2)) / INSTANT
            return float(vol[asset] if isinstance(vol, tuple) else vol) ** 2
    return model._total_variance(1)
