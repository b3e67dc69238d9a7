"""Run a contract's function on numbers, with NumPy doing all the arithmetic.

This serves `replay` and the NumPy reference, so it shares nothing with the tracer but the checks of
the context's arguments.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mcpy.base import Floats
from mcpy.tracing.composites import COMPOSITES
from mcpy.tracing.context import Context, Event, Operand, not_a_scalar
from mcpy.tracing.errors import at_the_users_line

_LOGICAL = {
    np.bitwise_and: np.logical_and, np.bitwise_or: np.logical_or, np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}  # fmt: skip
_REDUCTIONS = np.min, np.amin, np.max, np.amax, np.sum, np.mean, np.prod, np.any, np.all
_METHODS = "min max sum mean prod any all var std dot exp log sqrt".split()  # noqa: SIM905
_ALONG_ITEMS = np.sort, np.cumsum, np.cumprod, np.diff


class Plain(NDArrayOperatorsMixin):
    """A number on each path or, with a first axis for its items, a vector. A condition is 1 or 0.

    The last axis is for the paths, and has one entry if they all agree. `date` is when it is known.
    With a single path, it also serves as a Python number.
    """

    def __init__(self, data: Operand, date: float = 0.0) -> None:
        self.data: Floats = np.atleast_1d(np.asarray(data, dtype=float))
        self.date = date

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> "Plain":  # noqa: ANN401
        if ufunc is np.matmul:
            return _product(*inputs)
        arrays = [plain(each).data for each in inputs]
        if ufunc in _LOGICAL:  # Python makes -1 of ~False, and -2 of ~True
            ufunc, arrays = _LOGICAL[ufunc], [each % 2 for each in arrays]
        return Plain(getattr(ufunc, method)(*arrays), _latest(inputs))

    def __array_function__(self, function: Any, _: Any, inputs: Any, keywords: Any) -> Any:  # noqa: ANN401
        if function in COMPOSITES:
            return COMPOSITES[function](
                *inputs, **{k: v for k, v in keywords.items() if k != "axis"}
            )
        if function in (*_REDUCTIONS, *_ALONG_ITEMS):
            return Plain(function(np.atleast_2d(self.data), axis=0), self.date)
        if function in (np.stack, np.concatenate, np.hstack):
            vectors = (plain(each) for each in inputs[0])
            return plain([item for each in vectors for item in (each if each.ndim else [each])])
        if function is np.dot:
            return _product(*inputs)
        if function is np.ndim:
            return self.ndim
        given = [*inputs, *keywords.values()]
        arrays = [None if each is None else plain(each).data for each in given]
        named = dict(zip(keywords, arrays[len(inputs) :], strict=True))
        function = _interpolate if function is np.interp else function
        return Plain(function(*arrays[: len(inputs)], **named), _latest(given))

    @property
    def ndim(self) -> int:
        return self.data.ndim - 1

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape[:-1]

    @property
    def size(self) -> int:
        return len(self) if self.ndim else 1

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in _METHODS:
            raise AttributeError(name)
        return partial(getattr(np, name), self)

    def clip(self, min: Operand = None, max: Operand = None) -> Operand:
        return np.clip(self, min, max)

    def astype(self, kind: type) -> "Plain":
        return Plain(self.data.astype(kind), self.date)

    def copy(self) -> "Plain":
        return Plain(self.data.copy(), self.date)

    def __len__(self) -> int:
        if not self.ndim:
            raise TypeError("a single value has no length")
        return len(self.data)

    def __iter__(self) -> Iterator["Plain"]:
        return (self[at] for at in range(len(self)))

    def __getitem__(self, index: Operand) -> "Plain":
        return Plain(self.data[np.arange(len(self))[index]], self.date)

    def __setitem__(self, index: Operand, given: Operand) -> None:
        new = plain(given)
        paths = max(self.data.shape[-1], new.data.shape[-1])
        self.data = np.broadcast_to(self.data, (len(self), paths)).copy()
        self.data[index], self.date = new.data, max(self.date, new.date)

    def __float__(self) -> float:
        return float(self.data.item())

    def __bool__(self) -> bool:
        return bool(self.data.item())

    def __repr__(self) -> str:
        return str(self.data[..., 0] if self.data.shape[-1] == 1 else self.data)

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec and self.data.size == 1 else repr(self)


def plain(given: Operand) -> Plain:
    """Return a number, a list or an array as a `Plain`."""
    if isinstance(given, Plain):
        return given
    if not (isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) > 0):
        return plain(given.item()) if isinstance(given, np.ndarray) else Plain(given)
    items = [plain(each) for each in given]
    return Plain(np.broadcast_arrays(*(each.data for each in items)), _latest(items))


def _latest(inputs: Sequence[Operand]) -> float:
    return max((plain(each).date for each in inputs if each is not None), default=0.0)


def _product(a: Operand, b: Operand) -> Plain:
    if not isinstance(a, Plain) and np.asarray(a, dtype=object).ndim == 2:
        return Plain(np.asarray(a) @ b.data, b.date)
    if not isinstance(b, Plain) and np.asarray(b, dtype=object).ndim == 2:
        return Plain(np.transpose(b) @ a.data, a.date)
    return Plain((plain(a).data * plain(b).data).sum(axis=0), _latest([a, b]))


def _interpolate(
    x: Floats, xp: Floats, fp: Floats, left: Floats | None = None, right: Floats | None = None
) -> Floats:
    if xp.shape[-1] == fp.shape[-1] == 1:
        result = np.interp(x, xp[:, 0], fp[:, 0])
    else:  # the knots differ from path to path
        paths = max(x.shape[-1], xp.shape[-1], fp.shape[-1])
        columns = (np.broadcast_to(each, (*each.shape[:-1], paths)).T for each in (x, xp, fp))
        result = np.transpose(list(map(np.interp, *columns)))
    result = result if left is None else np.where(x < xp[0], left, result)
    return np.asarray(result if right is None else np.where(x > xp[-1], right, result))


class PlainContext(Context):
    """The base of a context whose values are numbers."""

    def _vector(self, items: list[Operand]) -> Plain:
        return plain(items)

    def _scalar(self, name: str, given: Operand) -> Plain:
        value = plain(given)
        if value.size != 1:
            raise not_a_scalar(name, value.size)
        return value[0] if value.ndim else value

    def _checked(self, event: Event) -> Event:
        return event

    def _run(self, terms: Callable[..., object], params: dict[str, Any]) -> list[Event]:
        """Return the function's events, in the order in which they take effect."""
        with at_the_users_line(), np.errstate(all="ignore"):
            terms(self, **{name: plain(value) for name, value in params.items()})
        return self._ordered_events()[0]


def not_finite(event: Event) -> Exception:
    return event.line.error(
        f"the {event.kind.value} at {event.date:g} is NaN or infinite on some paths. Guard any "
        "division, log or sqrt with np.where, whose unused branch may be anything."
    )
