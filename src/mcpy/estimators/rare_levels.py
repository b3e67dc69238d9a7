"""The error from a contract's jumps at levels that few paths reach, or none."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np
from scipy.special import ndtr

from mccore.program.graph import Op
from mcpy.base import Floats, forwards_of
from mcpy.models.capabilities import asset_variances
from mcpy.products.compiled import CompiledContract

MOST_LEVELS = 8  # that are sized, as each takes a pass over the graph
HAIR = 1e-9  # the relative distance on each side of a level, across which a jump is measured
FAR = 0, -8, -5, 5, 8  # the prices that `varies_far_out` tries, in standard deviations from today's
PIECE = 4  # numbers in each row of a table, as in the core's `Piece`

Jump = tuple[float, Callable[[], float]]  # its probability, and a function that finds its size


def rare_level_error(contract: CompiledContract, paths: int, seldom: float) -> float:
    """Return the standard error from the levels that fewer than `seldom` paths cross.

    A jump that no path has seen leaves out its whole effect on the mean.
    """
    jumps = [*_in_prices(contract), *_in_draws(contract)]
    rare = sorted((each for each in jumps if 0 < each[0] * paths < seldom), key=itemgetter(0))
    errors = [size() * min(p, math.sqrt(p / paths)) for p, size in rare[-MOST_LEVELS:]]
    return math.hypot(*filter(math.isfinite, errors))


def varies_far_out(contract: CompiledContract) -> bool:
    """Does a path that stays at some far price pay another amount than one at today's price?"""
    model, analysis = contract.binding.model, contract.analysis
    today, std_dev = _flat_prices(contract), math.sqrt(model._total_variance(contract._dates[-1]))
    far = (
        today + k * std_dev if model._signed else today * np.exp(k * min(std_dev, 1)) for k in FAR
    )
    ends = [analysis.within(prices)[analysis.program.outputs[0], :2] for prices in far]
    return not np.allclose(ends, ends[0][0], rtol=HAIR, atol=0)


def _flat_prices(contract: CompiledContract) -> Floats:
    """Return the range of each price on a path that stays at today's."""
    return np.outer(contract.binding.model._spots, [1.0, 1.0])


def _in_prices(contract: CompiledContract) -> Iterator[Jump]:
    """Each price is taken to be lognormal, or normal if it may be negative."""
    model, nodes = contract.binding.model, contract.analysis.program.graph.nodes
    latest: dict[tuple[int, float], tuple[float, bool]] = {}
    for node, level, is_jump in contract.price_levels:
        op, *_, asset, date = nodes[node]
        if is_jump and (model._signed or level > 0):
            seen = contract.binding.moved(date) if op == Op.SPOT else contract._dates[-1]
            latest[asset, level] = max(
                latest.get((asset, level), (0, False)), (seen, op != Op.SPOT)
            )
    for (asset, level), (date, is_window) in latest.items():
        forward, variance = forwards_of(model, date)[asset], asset_variances(model, date)[asset]
        if variance and (model._signed or forward > 0):
            gap = level - forward if model._signed else math.log(level / forward) + variance / 2
            probability = float(ndtr(-abs(gap) / math.sqrt(variance))) * (1 + is_window)
            yield probability, partial(_size_at_price, contract, asset, level)


def _size_at_price(contract: CompiledContract, asset: int, level: float) -> float:
    """Return the jump of a path that stays at the level."""
    analysis, prices = contract.analysis, _flat_prices(contract)
    prices[asset] = level - HAIR * abs(level), level + HAIR * abs(level)
    low, high, _ = analysis.within(prices)[analysis.program.outputs[0]].tolist()
    return float(high - low)


def _in_draws(contract: CompiledContract) -> Iterator[Jump]:
    """Yield the steps of each discrete distribution, whose table is over a normal score."""
    analysis, nodes = contract.analysis, contract.analysis.program.nodes
    for start in np.unique(nodes[analysis.using(Op.TABLE) & (nodes[nodes[:, 1], 0] == Op.DRAW), 4]):
        rows = analysis.numbers[start + 1 :][: PIECE * int(analysis.numbers[start])]
        scores, values, slopes, _ = rows.reshape(-1, PIECE).T
        for at in range(1, 0 if slopes.any() else len(scores)):
            step = values[at - 1], values[at]
            yield float(ndtr(-abs(scores[at]))), partial(_size_at_step, contract, start, *step)


def _size_at_step(contract: CompiledContract, start: int, *values: float) -> float:
    """Return the jump between two values of a draw, each given as a table of one piece."""
    analysis, prices, ends = contract.analysis, _flat_prices(contract), []
    for value in values:
        numbers = analysis.numbers.copy()
        numbers[[start, start + 2]] = 1, value
        ends.append(replace(analysis, numbers=numbers).within(prices)[analysis.program.outputs[0]])
    with np.errstate(invalid="ignore"):
        return float(abs(ends[1] - ends[0])[:2].max())
