"""Simulated paths, as a user gets them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mccore._brief import brief_repr
from mccore.payoffs.recorder import Recorder
from mcpy.base.observables import MultiAsset, Observables

if TYPE_CHECKING:
    import pandas

Shape = tuple[int, ...]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Paths:
    """Simulated paths, as plain NumPy arrays.

    Attributes
    ----------
    times : ndarray
        The requested dates, in years.
    spot : ndarray
        The prices, one row for each path and one column for each date. Under MultiGBM, a third
        axis runs over the assets.
    variance, integrated_variance : ndarray or None
        The variance and its integral from today, in the same shape, where the model has them.
    jumps : ndarray of int, or None
        The number of jumps from today, in the same shape, where the model has them.
    seed : int
        With this seed and the same options, a call gives the same paths.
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

        Several assets get the columns spot_0, spot_1 and so on. For one column per path, add
        ``.spot.unstack("path")``. This method needs pandas, which is otherwise optional.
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
        """The arrays by column name, each as paths x times."""
        if self.spot.ndim == 2:
            states = {"spot": self.spot}
        else:
            states = {f"spot_{i}": each for i, each in enumerate(np.moveaxis(self.spot, 2, 0))}
        for name in ("variance", "integrated_variance", "jumps"):
            if getattr(self, name) is not None:
                states[name] = getattr(self, name)
        return states


def path_layout(model: Observables, paths: int, dates: int) -> dict[str, tuple[Shape, str]]:
    """Return the shape and the dtype of each array of `Paths` that the model fills."""
    axes = (len(model._spots),) * isinstance(model, MultiAsset)
    return {"spot": ((paths, dates, *axes), "float64")} | {
        row.name: ((paths, dates), "int64" if row.is_count else "float64")
        for row in model._state[len(model._spots) :]
        if row.name in Paths.__annotations__
    }


def recorder_of(
    model: Observables, steps: Sequence[int], arrays: Mapping[str, NDArray[Any]], first: int = 0
) -> Recorder:
    """Return the payoff that copies rows of the state at these steps into arrays, by row name."""
    rows = enumerate(model._state[len(model._spots) :], len(model._spots))
    others = {index: arrays[row.name] for index, row in rows if row.name in arrays}
    return Recorder(steps, steps[-1], model._spots, arrays["spot"], others, first)
