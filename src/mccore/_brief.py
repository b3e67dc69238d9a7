"""Write any value in a line or two, for messages and reprs."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import numpy as np
from numpy.typing import NDArray

ROOM = 300  # characters, which hold a year of monthly dates to all of their digits
LEAST_ROOM = 30  # characters, which hold any one float
MOST_ITEMS = 12  # of a list that is written whole


@singledispatch
def brief(value: object, room: int = ROOM) -> str:
    """Return the value's repr on one line, without its middle if it has over `room` characters."""
    text, half = repr(value), max(room, LEAST_ROOM) // 2
    if "\n" in text:
        text = " ".join(text.split())
    return text if len(text) <= 2 * half else f"{text[:half]} ... {text[-half:]}"


@brief.register(list)
@brief.register(tuple)
def _brief_list(values: Sequence[object], room: int = ROOM) -> str:
    """Return a short list whole, and only the first and last items of a long one."""
    form = "[{}]" if isinstance(values, list) else "({},)" if len(values) == 1 else "({})"
    if values and room < LEAST_ROOM // 2:  # lists may nest without end
        return form.format("...")
    if len(values) <= MOST_ITEMS:
        whole = ", ".join(brief(each, room // 2) for each in values)
        if len(whole) <= room or len(values) <= 2:
            return form.format(whole)
    return form.format(f"{brief(values[0], room // 2)}, ..., {brief(values[-1], room // 2)}")


@brief.register(np.ndarray)
def _brief_array(values: NDArray[Any], room: int = ROOM) -> str:
    if values.size > MOST_ITEMS:
        return f"<{values.dtype} array of shape {values.shape}>"
    return brief.dispatch(object)(values, room)


def brief_repr(result: object) -> str:
    """Serve as the `__repr__` of a result that holds arrays. It omits fields that are None."""
    shown = (f"{name}={brief(each)}" for name, each in vars(result).items() if each is not None)
    return f"{type(result).__name__}({', '.join(shown)})"
