"""Check arguments. Every error names the field, the value and what is allowed."""

import datetime
import math
import numbers
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import NDArray

from mccore._brief import brief

# Within these limits, nothing in the kernels overflows. Both are far beyond any real use.
LARGEST_PARAMETER = 1e12
LONGEST_TIME = 1e6

_CALENDAR_TYPES = datetime.date, datetime.timedelta, np.datetime64, np.timedelta64
_MOST_AXES = 64  # NumPy's limit for an array


def _has_unit(value: object, depth: int = 0) -> bool:
    """Return whether a value is or holds a date, a duration or a quantity with a unit.

    NumPy counts a duration as an integer, and its conversions drop any unit silently.
    """
    kind = type(value)
    if kind is float or kind is int or kind is np.float64:
        return False
    if isinstance(value, _CALENDAR_TYPES) or hasattr(kind, "unit") or hasattr(kind, "units"):
        return True
    if isinstance(value, list | tuple):
        if set(map(type, value)) == {float}:  # which is quick, for a large matrix
            return False
        return depth < _MOST_AXES and any(_has_unit(item, depth + 1) for item in value)
    dtype = getattr(getattr(value, "dtype", None), "kind", None)
    if dtype == "O":
        return _has_unit(np.asarray(value).tolist(), depth + 1) if depth < _MOST_AXES else False
    return dtype in ("m", "M")


def wrong_type(name: str, allowed: str, value: object) -> TypeError:
    """Return the error for a value that is not of the `allowed` kind."""
    advice = (
        ". Give a plain number with no unit. A time is in years from today, such as 0.25, or is a "
        "tenor such as '3M' or '90D'."
    )
    return TypeError(f"{name} must be {allowed}, got {brief(value)}{advice * _has_unit(value)}")


def refuse_units(name: str, allowed: str, value: object) -> None:
    """Raise a TypeError for a value whose unit a conversion to numbers would drop."""
    if _has_unit(value):
        raise wrong_type(name, allowed, value)


def at_index(flat_index: int, shape: tuple[int, ...]) -> str:
    """Return the words that locate an item of the flattened array. A scalar needs none."""
    index = tuple(map(int, np.unravel_index(flat_index, shape))) if shape else ()
    return f" at index {index if len(index) > 1 else index[0]}" if index else ""


@contextmanager
def naming_index(flat_index: int, shape: tuple[int, ...]) -> Iterator[None]:
    """Add an item's index to the error of a scalar's check."""
    try:
        yield
    except (TypeError, ValueError) as error:
        message, where = str(error), at_index(flat_index, shape)
        if where and message.endswith((".", "?")):  # it closes with a hint
            where = f" The item is{where}."
        raise type(error)(message + where) from None


def each(values: NDArray[Any], suspect: NDArray[np.bool_], check: Callable[[Any], object]) -> None:
    """Apply a scalar's `check` to each `suspect` item, so that its error names the index."""
    for flat_index in np.flatnonzero(suspect).tolist():
        with naming_index(flat_index, values.shape):
            check(values.flat[flat_index])


def _scalar(name: str, value: object, kind: str) -> SupportsFloat:
    if type(value) is float:
        return value
    refuse_units(name, kind, value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise wrong_type(name, kind, value)
    return value


def real(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, hint: str = ""
) -> float:
    """Return a finite float between `low` and `high`, both allowed."""
    try:
        number = float(_scalar(name, value, "a number"))
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{name} must be a finite number, got {value}")
    if not low <= number <= high:
        allowed = f"at least {low:g}" if number < low else f"at most {high:g}"
        if low == -high:
            allowed = f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {allowed}, got {value}{'. ' + hint if hint else ''}")
    return number


def positive(name: str, value: object, high: float = math.inf) -> float:
    """Return a finite float above zero."""
    if real(name, value) <= 0:
        raise ValueError(f"{name} must be above 0, got {value}")
    return real(name, value, 0, high)


def whole(name: str, value: object, low: int, high: float = math.inf) -> int:
    """Return an int between `low` and `high`. A float such as 1e6 counts."""
    given = _scalar(name, value, "a whole number")
    if isinstance(given, numbers.Integral):
        number = int(given)
    elif float(given).is_integer():
        number = int(float(given))
    else:
        raise ValueError(f"{name} must be a whole number, got {value}")
    if not low <= number <= high:
        allowed = f"at least {low}" if number < low else f"at most {high:,.0f}"
        raise ValueError(f"{name} must be {allowed}, got {value}")
    return number


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    """Return one of the `allowed` words."""
    if isinstance(value, str) and value in allowed:
        return str(value)
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"{name} must be one of {', '.join(map(repr, allowed))}, got {brief(value)}")


def array(
    name: str,
    values: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    dtype: type = float,
    infinite: bool = False,
    hint: str = "",
) -> NDArray[Any]:
    """Return a fresh C-ordered array of numbers within the bounds, finite unless allowed."""
    allowed = "a number or an array of numbers"
    refuse_units(name, allowed, values)
    try:
        given = np.asarray(values)
    except ValueError:  # its rows differ in length
        raise wrong_type(name, allowed, values) from None
    if given.dtype.kind == "O":
        each(given, np.ones(given.shape, bool), lambda item: real(name, item))
    elif given.dtype.kind not in ("iufc" if dtype is complex else "iuf"):
        raise wrong_type(name, allowed, values)
    result: NDArray[Any] = np.array(given, dtype=dtype, order="C")
    bad = np.isnan(result) if infinite else ~np.isfinite(result)
    if bad.any():
        flat_index = int(bad.argmax())
        raise ValueError(
            f"{name} must be {'a number' if infinite else 'finite'}, "
            f"got {result.flat[flat_index]}{at_index(flat_index, result.shape)}"
        )
    if (low, high) != (-math.inf, math.inf) and (bad := (result < low) | (result > high)).any():
        each(result, bad, lambda item: real(name, item, low, high, hint=hint))
    return result


def target(name: str, given: object, dtype: str, shape: tuple[int, ...] | None) -> NDArray[Any]:
    """Return the caller's own array, if a kernel can write straight into it."""
    if not isinstance(given, np.ndarray):
        raise TypeError(f"{name} must be a NumPy array of {dtype}, got a {type(given).__name__}")
    if given.dtype != dtype:
        raise TypeError(f"{name} must be an array of {dtype}, got one of {given.dtype}")
    if shape is not None and given.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, got {given.shape}")
    if not given.flags.writeable:
        raise ValueError(f"{name} must be writable, got a read-only array")
    if not given.flags.c_contiguous:
        raise ValueError(
            f"{name} must be C-contiguous, got an array with the strides {given.strides}"
        )
    if not given.flags.aligned:
        raise ValueError(f"{name} must be aligned, got data at the address {given.ctypes.data:#x}")
    return given
