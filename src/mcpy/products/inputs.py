"""Fill in the numbers that a traced graph leaves open, from a model and the contract's params."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, cast

import numpy as np

from mcpy.base import Floats, MultiAsset
from mcpy.market.curves import check_exponent
from mcpy.models import Model, dividends_until
from mcpy.models.capabilities import (
    RandomRates,
    loaded_rows,
    loadings,
    member_of,
    other_means,
    price_means,
    rough_jumps,
)
from mcpy.models.reversion import LogReverting
from mcpy.tracing.context import ModelShape
from mcpy.tracing.futures import FuturesTerms
from mcpy.tracing.graph import Graph
from mcpy.tracing.tracer import Params


def shape_of(model: Model) -> ModelShape:
    """Return a model's shape. A price whose logarithm reverts has futures that are its powers."""
    state, assets = model._state, len(model._spots)
    kinds = ["power" if isinstance(x, LogReverting) else "linear" for x in model._members]
    is_known = np.isfinite(price_means(model, np.zeros(2))[0, :, 0]).tolist()
    return ModelShape(
        assets,
        isinstance(model, MultiAsset),
        tuple([row.name for row in state]),
        frozenset([at for at, row in enumerate(state) if row.may_be_negative]),
        tuple([kinds[at % len(kinds)] if is_known[at] else None for at in range(assets)]),
        tuple(loaded_rows(model)),
        tuple(np.isfinite(model._known_variances(np.zeros(1))[0, :, 0]).tolist()),
        model._names,
        tuple(range(assets)),
    )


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
                check_exponent("rate", model._rate, due)
                numbers[slot] = model._discount(moved(due)) / model._discount(moved(date))
            case "bond terms", date, due, part:
                numbers[slot] = cast(RandomRates, model)._bond_terms(moved(date), moved(due))[part]
            case "row", row:
                numbers[slot] = model._state[row].today
            case "row mean", date, end, row, part:
                length = np.array([moved(end) - moved(date)])
                numbers[slot] = other_means(model, "exact", length)[row][0, 0, part]
            case "futures", date, delivery, asset, part:
                numbers[slot] = futures(date, delivery)[asset][part]
            case "variance", date, asset:
                numbers[slot] = known_variance(model, moved(date), asset)
    return numbers


def futures_terms(model: Model, date: float, delivery: float) -> list[FuturesTerms]:
    """Return the terms of each asset's futures price for `delivery`, as seen on `date`."""
    model._check_dates(np.array([delivery]))
    means = price_means(model, np.array([0, date, delivery]))[1].tolist()
    loaded, found = loadings(model, np.array([delivery - date]))[0].tolist(), []
    for asset, ((shift, scale, power), loading) in enumerate(zip(means, loaded, strict=True)):
        amounts, missed = _dividends_ahead(model, asset, date, delivery)
        shares = amounts / (amounts.sum() or 1)
        mean, floor = float(shares @ missed), 0 if amounts.size else -math.inf
        spread = float(shares @ (missed - mean) ** 2)
        found.append(
            FuturesTerms(shift - amounts.sum(), scale, power, floor, loading, mean, spread)
        )
    return found


def _dividends_ahead(model: Model, asset: int, date: float, delivery: float) -> Floats:
    """Return what each dividend takes off the futures price, and the loading that it misses."""
    member, rows = member_of(model, asset), []
    for ex_date, cash in dividends_until(member, delivery)[len(dividends_until(member, date)) :]:
        kinds = rough_jumps(member, ex_date - date)[1]
        paid = math.exp(-sum(x.expected for x in kinds if x.mean_return == -1))  # unless ruined
        growth, missed = price_means(model, np.array([ex_date, delivery]))[0, asset, 1], 0.0
        if isinstance(model, RandomRates) and model._earners[asset]:
            growth *= model._rate_convexity(ex_date - date, delivery - ex_date)
            missed = model._bond_terms(date, ex_date)[1]
        rows.append((cash * paid * growth, missed))
    return np.reshape(rows, (-1, 2)).T


def known_variance(model: Model, date: float, asset: int) -> float:
    """Return the variance a year of the diffusion, in a model where that is not random."""
    return float(model._known_variances(np.array([date]))[0, asset, 0])
