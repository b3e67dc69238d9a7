"""Propose control variates for a contract, from the levels at which its graph jumps or bends."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from mccore.program.graph import Op
from mcpy.base import LARGEST_AMOUNT
from mcpy.products.asian import Asian
from mcpy.products.linear import Linear
from mcpy.products.product import PathProduct
from mcpy.products.several import Basket
from mcpy.products.traced import Binding
from mcpy.products.vanilla import Digital, European
from mcpy.tracing.analysis import WINDOWS, Analysis, Level

MOST_CONTROLS = 6  # which is as many as the default replicates can fit
MOST_SUMS = 4  # that are tried as averages or baskets, as each takes a pass over the graph


def controls_for(analysis: Analysis, binding: Binding) -> list[PathProduct]:
    """Return the candidate controls: the forward, and then options at the latest levels."""
    assets = analysis.assets
    found: list[PathProduct] = [Linear(dates=binding.dates[-1:], weights=(1 / assets,) * assets)]
    for control in _candidates(analysis, binding):
        found += [control] * (control not in found)
        if len(found) == MOST_CONTROLS:
            break
    return found


def _candidates(analysis: Analysis, binding: Binding) -> Iterator[PathProduct]:
    nodes = analysis.program.graph.nodes
    levels = sorted(analysis.levels, key=lambda level: (-nodes[level.node][5], -level.node))
    sums = (level for level in levels if nodes[level.node][0] in (Op.ADD, Op.SUBTRACT))
    # A sum with a constant has a level further upstream, which is the one to use.
    true_sums = (each for each in sums if analysis.is_random[list(nodes[each.node][1:3])].all())
    for level in islice(true_sums, MOST_SUMS):
        yield from _on_a_sum(analysis, binding, level)
    for node, strike, is_jump in levels:
        op, *_, asset, date = nodes[node]
        if op not in (Op.SPOT, *WINDOWS) or not _is_strike(strike, analysis.signed):
            continue
        expiry = binding.moved(date) if op == Op.SPOT else binding.dates[-1]
        if analysis.assets > 1:
            weights = np.eye(analysis.assets)[asset]
            yield Basket(strike=strike, expiry=expiry, kind="put", weights=weights)
            continue
        yield European(strike=strike, expiry=expiry, kind="put")
        if is_jump:
            yield Digital(strike=strike, expiry=expiry, kind="put")


def _on_a_sum(analysis: Analysis, binding: Binding, level: Level) -> list[PathProduct]:
    """Return the controls of the basket or the Asian option that a sum of prices makes."""
    spots, constant = analysis.holdings(level.node) or ({}, 0)
    dates = sorted({binding.moved(date) for date, _ in spots})
    weight = math.fsum(spots.values())
    if len(dates) == 1:
        weights = np.bincount([asset for _, asset in spots], [*spots.values()], analysis.assets)
        return [Linear(dates=tuple(dates), weights=tuple(weights.tolist()))]
    if analysis.assets > 1 or not weight or min(each / weight for each in spots.values()) <= 0:
        return []
    strike = (level.value - constant) / weight
    if not _is_strike(strike, analysis.signed):
        return []
    return Asian(strike=strike, fixings=dates)._controls(binding.model)


def _is_strike(level: float, signed: bool) -> bool:
    return abs(level) < LARGEST_AMOUNT and (signed or level > 0)
