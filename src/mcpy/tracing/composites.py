"""NumPy's functions that can be written in terms of simpler ones, for any kind of value."""

from collections.abc import Callable, Sequence

import numpy as np

from mcpy.tracing.context import Operand


def _average(a: Operand, weights: Operand = None) -> Operand:
    return np.mean(a) if weights is None else np.sum(a * weights) / sum(weights)


def _variance(a: Operand, *, ddof: int = 0) -> Operand:
    return np.sum((a - np.mean(a)) ** 2) / (a.size - ddof)


def _round(a: Operand, decimals: int = 0) -> Operand:
    """A half goes to the even neighbour."""
    scaled = a * 10.0**decimals
    nearest = np.floor(scaled + 0.5)
    return (nearest - (nearest - scaled == 0.5) * (nearest % 2)) / 10.0**decimals


def _select(
    condlist: Sequence[Operand], choicelist: Sequence[Operand], default: Operand = 0
) -> Operand:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


COMPOSITES: dict[object, Callable[..., Operand]] = {
    np.average: _average,
    np.var: _variance,
    np.std: lambda a, *, ddof=0: np.sqrt(_variance(a, ddof=ddof)),
    np.round: _round,
    np.select: _select,
    np.append: lambda arr, values: np.hstack([arr, values]),
    np.count_nonzero: lambda a: np.sum(a != 0),
}
