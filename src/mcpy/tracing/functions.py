"""NumPy's functions of symbolic values."""

import inspect
import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import special

from mccore.program.graph import Op
from mcpy.base import brief
from mcpy.tracing.composites import COMPOSITES
from mcpy.tracing.errors import ContractError
from mcpy.tracing.graph import STEEP
from mcpy.tracing.values import (
    Operand,
    Symbolic,
    Value,
    Vector,
    broadcast,
    clip,
    graph_of,
    items_of,
    lift,
)

STEP_SHARE = 0.1  # of a table's range, beyond which the rise of one steep piece counts as a jump

# Each takes values, and applies to a vector item by item.
_ITEMWISE: dict[object, Callable[..., Any]] = {
    np.add: operator.add, np.subtract: operator.sub, np.multiply: operator.mul,
    np.divide: operator.truediv, np.floor_divide: operator.floordiv, np.remainder: operator.mod,
    np.power: operator.pow, np.negative: operator.neg, np.positive: operator.pos,
    np.absolute: abs, np.fabs: abs, np.square: lambda x: x * x,
    np.less: operator.lt, np.less_equal: operator.le, np.greater: operator.gt,
    np.greater_equal: operator.ge, np.equal: operator.eq, np.not_equal: operator.ne,
    np.bitwise_and: operator.and_, np.bitwise_or: operator.or_, np.bitwise_xor: operator.xor,
    np.invert: operator.invert, np.logical_not: lambda x: ~x.condition(),
    np.logical_and: lambda x, y: x.condition() & y.condition(),
    np.logical_or: lambda x, y: x.condition() | y.condition(),
    np.maximum: Value.maximum, np.minimum: Value.minimum, np.where: Value.choose,
    np.exp: Value.exp, np.log: Value.log, np.sqrt: Value.sqrt,
    np.expm1: lambda x: x.exp() - 1, np.log1p: lambda x: (1 + x).log(),
    np.tanh: lambda x: 1 - 2 / ((2 * x).exp() + 1),
    np.sin: lambda x: x.unary(Op.SINE), np.cos: lambda x: x.unary(Op.COSINE),
    special.ndtr: lambda x: x.unary(Op.NORMAL_CDF),
    np.sign: lambda x: (x > 0) - (x < 0),
    np.floor: lambda x: x.unary(Op.FLOOR), np.ceil: lambda x: -(-x).unary(Op.FLOOR),
}  # fmt: skip


def _stack(arrays: Sequence[Operand]) -> Vector:
    graph = graph_of(arrays)
    return Vector([lift(graph, each) for each in arrays])


def _concatenate(arrays: Sequence[Operand]) -> Vector:
    return _stack([item for each in arrays for item in items_of(each)])


def _dot(a: Operand, b: Operand) -> Operand:
    return a @ b if isinstance(a, Vector) else b.__rmatmul__(a)


def _accumulate(combine: Callable[..., Any], a: Operand) -> Vector:
    return Vector(list(itertools.accumulate(items_of(a), combine)))


def _sort(a: Operand) -> Vector:
    items = items_of(a).copy()
    for i, j in _merge_exchanges(len(items)):
        items[i], items[j] = items[i].minimum(items[j]), items[i].maximum(items[j])
    return Vector(items)


def _merge_exchanges(size: int) -> Iterator[tuple[int, int]]:
    """Yield the pairs that Batcher's (1968) sorting network compares."""
    run = 1
    while run < size:
        gap = run
        while gap:
            for start in range(gap % run, size - gap, 2 * gap):
                for i in range(start, min(start + gap, size - gap)):
                    if i // (2 * run) == (i + gap) // (2 * run):
                        yield i, i + gap
            gap //= 2
        run *= 2


def _interp(
    x: Operand, xp: Operand, fp: Operand, left: Operand = None, right: Operand = None
) -> Operand:
    graph = graph_of([x, xp, fp, left, right])
    knots, values = ([lift(graph, item) for item in items_of(each)] for each in (xp, fp))
    if len(knots) != len(values) or not knots:
        found = f"{len(knots)} and {len(values)}"
        raise ContractError(f"np.interp needs xp and fp of one length, got {found}")
    table = np.array([[item.constant for item in each] for each in (knots, values)], dtype=float)
    gaps, rises = np.diff(table)
    if (gaps < 0).any():
        raise ContractError(f"np.interp needs xp in rising order, got {brief(table[0])}")
    is_steep = (abs(rises) > STEP_SHARE * np.ptp(table[1])) & (gaps < STEEP * abs(table[0, 1:]))

    def interpolate(at: Value) -> Value:
        if np.isfinite(table).all() and gaps.all() and not is_steep.any():
            slopes = np.append(rises / gaps, 0)
            return at.unary(Op.TABLE, graph.table(np.column_stack([*table, slopes, 0 * slopes])))
        result = values[0]  # a knot is symbolic, or there is a step
        for k, (low, high) in enumerate(itertools.pairwise(knots)):
            share = (at >= high).choose(lift(graph, 1), (clip(at, low) - low) / (high - low))
            result += (values[k + 1] - values[k]) * (at < low).choose(lift(graph, 0), share)
        return result

    result = broadcast(interpolate, Vector([lift(graph, each) for each in items_of(x)]))
    result = result if np.ndim(x) else result[0]
    result = result if left is None else np.where(knots[0] > x, left, result)
    return result if right is None else np.where(knots[-1] < x, right, result)


_OF_VECTORS: dict[object, Callable[..., Any]] = {
    np.min: Symbolic.min, np.amin: Symbolic.min, np.max: Symbolic.max, np.amax: Symbolic.max,
    np.sum: Symbolic.sum, np.mean: Symbolic.mean, np.prod: Symbolic.prod, np.any: Symbolic.any,
    np.all: Symbolic.all, np.cumsum: partial(_accumulate, operator.add),
    np.cumprod: partial(_accumulate, operator.mul), np.diff: lambda a: a[1:] - a[:-1],
    np.sort: _sort, np.stack: _stack, np.concatenate: _concatenate, np.hstack: _concatenate,
    np.dot: _dot, np.matmul: _dot, np.clip: clip, np.interp: _interp,
    np.ndim: lambda a: getattr(a, "ndim", 0), **COMPOSITES,
}  # fmt: skip
_SUPPORTED = (
    "maximum, minimum, where, select, clip, exp, expm1, log, log1p, sqrt, sin, cos, tanh, sign, "
    "floor, ceil, round, interp, sort, stack, concatenate, diff, cumsum, cumprod, average and std"
)


def dispatch(function: Any, method: str, inputs: Sequence[Any], keywords: dict[str, Any]) -> Any:  # noqa: ANN401
    """Stand in for one of NumPy's functions, or for a method of one of its ufuncs."""
    itemwise = _ITEMWISE.get(function)
    # An array's += passes the array as `out`, and then takes whatever is returned.
    in_place = len(keywords) == 1 and keywords.get("out", [None])[0] is inputs[0]
    if itemwise and method == "__call__" and (in_place or not keywords):
        if function is np.where and len(inputs) != 3:
            raise ContractError("np.where needs a condition and two values")
        return broadcast(itemwise, *inputs)
    if itemwise and method in ("reduce", "accumulate") and not keywords:
        return (reduce if method == "reduce" else _accumulate)(itemwise, inputs[0])
    name = function.__name__ + f".{method}" * (method != "__call__")
    if method != "__call__" or not (whole := itemwise or _OF_VECTORS.get(function)):
        raise ContractError(
            f"{name} cannot act on a simulated value. You may use arithmetic, comparisons, & | ~, "
            f"abs, sum, scipy.special.ndtr, and NumPy's {_SUPPORTED}. For another function of one "
            "value, use np.interp on a table of it."
        )
    if function is np.clip:
        keywords = {{"min": "a_min", "max": "a_max"}.get(k, k): v for k, v in keywords.items()}
    keywords = {k: v for k, v in keywords.items() if not (k == "axis" and v in (None, 0, -1))}
    try:
        inspect.signature(whole).bind(*inputs, **keywords)
    except TypeError as error:
        raise ContractError(f"{name} takes no options on simulated values: {error}") from None
    return whole(*inputs, **keywords)


Symbolic.dispatch = dispatch
