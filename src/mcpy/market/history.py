"""A history of prices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mcpy.base import Floats
from mcpy.base.tables import Table, Tabular


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class History(Tabular):
    """A history of prices, as `read_history` returns it. `fit` takes it as its `prices`.

    Attributes
    ----------
    name : str
        The name of its column, or its ticker.
    prices : ndarray
        The prices, with the oldest first.
    times : ndarray or None
        The date of each price, as `datetime64`, or its time in years if the file gives those. It is
        None if the file has no times.
    """

    name: str
    prices: Floats
    times: NDArray[Any] | None

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.prices, dtype)

    def __len__(self) -> int:
        return len(self.prices)

    def _table(self) -> Table:
        index = {} if self.times is None else {"time": self.times}
        return Table(index | {"price": self.prices}, list(index), repr(self)[1:-1])

    def __repr__(self) -> str:
        span = ""
        if self.times is not None and len(self):
            first, last = (str(x).removesuffix("T00:00:00.000") for x in self.times[[0, -1]])
            span = f" from {first} to {last}"
        return f"<History of {self.name}: {len(self):,} prices{span}>"
