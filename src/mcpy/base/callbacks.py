"""Call a user's own function, and check what it returns."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mccore._brief import brief
from mcpy.base.arrays import Floats

WHOLE_ARRAYS = ". It gets every path at once, so use np.maximum, np.where, np.exp and the like."
EACH_ASSET = ". Each asset is a column, so the first is spot[:, 0]."


def checked_call(
    field: str, function: Callable[..., Any], arguments: Mapping[str, object],
    shapes: Mapping[str, tuple[int, ...]], spots: Floats,
) -> Floats:  # fmt: skip
    """Return the function's finite amounts, which have a row for each of the `spots`.

    The `arguments` are passed by position. The amounts must have one of the `shapes`, in which -1
    allows any length. The keys of both mappings are for error messages.
    """
    name = f"{field} {getattr(function, '__name__', None) or brief(function)}"
    try:
        given = function(*arguments.values())
    except Exception as error:
        expects_scalars = "truth value" in str(error) or "Python scalars" in str(error)
        hint = WHOLE_ARRAYS if expects_scalars else ""
        if isinstance(error, TypeError) and "positional argument" in str(error):
            hint = f". It is called as {field}({', '.join(arguments)})."
        raise ValueError(f"{name} raised {type(error).__name__}: {error}{hint}") from error
    try:
        amounts = np.asarray(given)
    except ValueError:
        amounts = np.array(None)
    if amounts.dtype.kind not in "biuf":
        found = f"an array of {amounts.dtype}" if amounts.ndim else repr(given)[:80]
        raise TypeError(f"{name} must return an array of real numbers, got {found}")

    def is_allowed(found: tuple[int, ...]) -> bool:
        return any(_fits(found, shape) for shape in shapes.values())

    # A function that was written for one asset keeps the axis that a market of one asset adds.
    has_one_asset = spots.ndim > 1 and spots.shape[-1] == 1
    if has_one_asset and amounts.shape[1:][-1:] == (1,) and not is_allowed(amounts.shape):
        amounts, given = amounts[..., 0], np.asanyarray(given)[..., 0]
    if not is_allowed(amounts.shape):
        here = " or ".join(str(shape).replace("-1", "any") for shape in shapes.values())
        raise ValueError(
            f"{name} must return the shape {' or '.join(shapes)}, here {here}, got {amounts.shape}"
            + EACH_ASSET * (amounts.shape == spots.shape and spots.ndim == 2)
        )
    bad = ~np.isfinite(amounts) | np.ma.getmask(given)
    if bad.any():
        amounts = np.atleast_1d(amounts)
        at = tuple(np.argwhere(np.atleast_1d(bad))[0])
        found = "NaN" if np.isfinite(amounts[at]) or np.isnan(amounts[at]) else str(amounts[at])
        raise ValueError(
            f"{name} must return finite amounts, got {found} for a path whose spot is "
            f"{np.array2string(np.asarray(spots[at[0]]), threshold=12)}"
        )
    return amounts.astype(float)


def _fits(shape: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    pairs = zip(shape, wanted, strict=True)
    return len(shape) == len(wanted) and all(allowed in (length, -1) for length, allowed in pairs)
