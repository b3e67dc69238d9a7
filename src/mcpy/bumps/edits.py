"""The ways in which a Greek changes a field, alone or together with others."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from mcpy.base import Floats
from mcpy.market.curves import Curve, shifted
from mcpy.market.surface import VolSurface
from mcpy.models import Model
from mcpy.products import Product

Shift = Callable[[Any, Floats], object]  # a field's new value, given a change for each entry


class Position(NamedTuple):
    product: Product
    model: Model
    quantity: float = 1.0


class Edit(NamedTuple):
    """A change to one entry of one field, in proportion to the size of a bump."""

    owner: str  # "model" or "product"
    field: str
    shift: Shift
    entry: int = 0  # among the field's entries
    entries: int = 1
    factor: float = 1.0  # of the change


def moved(start: Position, changes: Iterable[tuple[Edit, float]]) -> Position:
    """Make all these edits at once. This raises a ValueError if the result is not allowed."""
    totals: dict[tuple[str, str, Shift], Floats] = {}
    for (owner, field, shift, index, entries, factor), change in changes:
        if (owner, field, shift) not in totals:
            totals[owner, field, shift] = np.zeros(entries)
        totals[owner, field, shift][index] += factor * change
    for name in {owner for owner, *_ in totals}:
        terms, new = getattr(start, name), dict[str, object]()
        values = {field: value for field, _, value in terms._parameters()}
        for (owner, field, shift), total in totals.items():
            if owner == name:
                new[field] = values[field] = shift(values[field], total)
        start = start._replace(**{name: terms._with_changes(new)})
    return start


def edited(start: Position, edits: Iterable[Edit], change: float) -> Position:
    return moved(start, [(each, change) for each in edits])


def in_parallel(value: float | Curve, changes: Floats) -> object:
    return shifted(value, float(changes[0]))


def all_pairs(matrix: Floats, changes: Floats) -> object:
    return matrix + changes[0] * (1 - np.eye(len(matrix)))


def by_entry(values: tuple[float | Curve, ...], changes: Floats) -> object:
    return tuple(map(shifted, values, changes.tolist()))


def by_knot(curve: float | Curve, changes: Floats) -> object:
    if isinstance(curve, Curve):
        return Curve(curve.times, np.add(curve.values, changes).tolist())
    return in_parallel(curve, changes)


def by_knot_of_each(curves: tuple[float | Curve, ...], changes: Floats) -> object:
    ends = np.cumsum([len(each.times) if isinstance(each, Curve) else 1 for each in curves])
    return tuple(map(by_knot, curves, np.split(changes, ends[:-1])))


def by_pair(matrix: Floats, changes: Floats) -> object:
    above = np.zeros(np.shape(matrix))
    above[np.triu_indices(len(matrix), 1)] = changes
    return matrix + above + above.T


def by_cash(dividends: tuple[tuple[float, float], ...], changes: Floats) -> object:
    return [(date, cash + x) for (date, cash), x in zip(dividends, changes.tolist(), strict=True)]


def by_quote(surface: VolSurface, changes: Floats) -> object:
    return surface._shifted(changes.reshape(np.shape(surface.implied_vol)))


def by_root(variance: float, changes: Floats) -> object:
    if (vol := variance**0.5) + changes[0] < 0:
        raise ValueError(f"the volatility is {vol:g}, and cannot be rescaled")
    return float(vol + changes[0]) ** 2


def by_spread(returns: tuple[float, ...], changes: Floats) -> object:
    """Stretch some returns about their mean. The change is a share of their spread."""
    if not -1 <= changes[0] < np.inf:
        raise ValueError("the volatility is 0, and cannot be rescaled")
    return returns + changes[0] * (np.array(returns) - np.mean(returns))
