"""Simulated paths, as a user gets them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mccore._brief import brief_repr

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Paths:
    """Simulated paths, as plain NumPy arrays.

    Attributes
    ----------
    times : ndarray
        The dates asked for, in years.
    spot : ndarray
        The prices, one row for each path and one column for each date. Under MultiGBM, a third
        axis runs over the assets.
    variance, integrated_variance : ndarray or None
        The variance and its integral from today, in the same shape, where the model has them.
    jumps : ndarray of int, or None
        The number of jumps from today, in the same shape, where the model has them.
    seed : int
        Give it again for the same paths.
    """

    times: NDArray[np.float64]
    spot: NDArray[np.float64]
    variance: NDArray[np.float64] | None = None
    integrated_variance: NDArray[np.float64] | None = None
    jumps: NDArray[np.int64] | None = None
    seed: int

    __repr__ = brief_repr

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a table with a row for each (path, time), and a column for each of the arrays.

        Several assets get the columns spot_0, spot_1 and so on. For a column a path, follow it with
        ``.spot.unstack("path")``. This needs pandas, which nothing else here does.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: run `pip install pandas`") from None
        levels = [np.arange(len(self.spot)), self.times]
        index = pandas.MultiIndex.from_product(levels, names=["path", "time"])
        return pandas.DataFrame({name: each.ravel() for name, each in self._columns.items()}, index)

    @property
    def _columns(self) -> dict[str, NDArray[Any]]:
        """Each is paths x times."""
        if self.spot.ndim == 2:
            states = {"spot": self.spot}
        else:
            states = {f"spot_{i}": each for i, each in enumerate(np.moveaxis(self.spot, 2, 0))}
        for name in ("variance", "integrated_variance", "jumps"):
            if getattr(self, name) is not None:
                states[name] = getattr(self, name)
        return states
