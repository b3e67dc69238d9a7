"""Simulated paths, as a user gets them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccore._brief import brief_repr
from mccore.payoffs.recorder import Recorder
from mcpy.base.observables import MultiAsset, Observables, Row
from mcpy.base.tables import Table, Tabular

Shape = tuple[int, ...]
BY_ASSET = "variance", "integrated_variance", "jumps"  # the rows that are shaped as the spot is


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Paths(Tabular):
    """Simulated paths, as plain NumPy arrays.

    `to_pandas` gives a row for each (path, time), and a column for each of the arrays. Several
    assets get the columns spot_0, spot_1 and so on, or a market's names in place of the numbers.
    For one column per path, add ``.spot.unstack("path")``.

    Attributes
    ----------
    times : ndarray
        The requested dates, in years.
    spot : ndarray
        The prices, one row for each path and one column for each date. Under MultiGBM and Market,
        a third axis runs over the assets.
    variance, integrated_variance : ndarray or None
        The variance and its integral from today, in the same shape, where the model has them. In a
        market, an asset whose variance is not random has its known values, and a `Process` with no
        such row has NaN.
    jumps : ndarray of int, or None
        The number of jumps from today, in the same shape, where the model has them.
    states : dict or None
        Any other rows of the state by name, each as paths x dates, and each also an attribute. They
        are "deviation" under SchwartzSmith, "short_rate" and "discount" under random rates, and a
        `Process`'s own. In a market, an asset's name comes first, as in "oil.deviation".
    assets : tuple of str, or None
        The names of a market's assets.
    seed : int
        With this seed and the same options, a call gives the same paths.
    """

    times: NDArray[np.float64]
    spot: NDArray[np.float64]
    variance: NDArray[np.float64] | None = None
    integrated_variance: NDArray[np.float64] | None = None
    jumps: NDArray[np.int64] | None = None
    states: Mapping[str, NDArray[np.float64]] | None = None
    assets: tuple[str, ...] | None = None
    seed: int

    __repr__ = brief_repr

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401
        if name not in (states := self.states or {}):
            others = f". Its other states are {', '.join(states)}." * bool(states)
            raise AttributeError(f"Paths has no {name!r}{others}")
        return states[name]

    def _table(self) -> Table:
        paths, dates = self.spot.shape[:2]
        index = {"path": np.repeat(np.arange(paths), dates), "time": np.tile(self.times, paths)}
        return Table(index | {x: each.ravel() for x, each in self._columns.items()}, list(index))

    def _repr_html_(self) -> str:
        columns = self._columns.items()
        means = {"time": self.times} | {name: each.mean(axis=0) for name, each in columns}
        return Table(means, caption=f"the means of {len(self.spot):,} paths").as_html()

    @property
    def _arrays(self) -> dict[str, NDArray[Any]]:
        usual = {name: getattr(self, name) for name in ("spot", *BY_ASSET)}
        return {name: each for name, each in usual.items() if each is not None} | dict(
            self.states or {}
        )

    @property
    def _columns(self) -> dict[str, NDArray[Any]]:
        """The arrays by column name, each as paths x times."""
        columns = {}
        for name, array in self._arrays.items():
            labels = self.assets or range(array.shape[-1])
            if array.ndim == 2:
                columns[name] = array
            else:
                columns |= {f"{name}_{each}": array[:, :, at] for at, each in enumerate(labels)}
        return columns


def place_of(model: Observables, row: Row) -> tuple[str, int]:
    """Return the name of a row's array, and its index on any axis for the assets."""
    if row.owner and row.own_name in BY_ASSET:
        return row.own_name, model._names.index(row.owner)
    return row.name, 0


def path_layout(model: Observables, paths: int, dates: int) -> dict[str, tuple[Shape, str]]:
    """Return the shape and the dtype of each array of `Paths` that the model fills."""
    by_asset = paths, dates, *(len(model._spots),) * isinstance(model, MultiAsset)
    layout = {"spot": (by_asset, "float64")}
    for row in (row for row in model._state[len(model._spots) :] if not row.is_hidden):
        name, _ = place_of(model, row)
        is_count = row.is_count and layout.get(name, ((), "int64"))[1] == "int64"
        layout[name] = (
            by_asset if name in BY_ASSET else (paths, dates),
            ("int64" if is_count else "float64"),
        )
    return layout


def paths_of(
    model: Observables, times: NDArray[np.float64], seed: int, arrays: Mapping[str, NDArray[Any]]
) -> Paths:
    """Return the paths that hold these arrays, once the assets that lack a row have their part."""
    filled = {place_of(model, row) for row in model._state}
    for column, name in enumerate(BY_ASSET if model._names else ()):
        lacking = [at for at in range(len(model._names)) if (name, at) not in filled]
        if name in arrays and lacking:
            known = 0 if name == "jumps" else model._known_variances(times)[:, lacking, column]
            arrays[name][:, :, lacking] = known
    usual: dict[str, Any] = {x: arrays[x] for x in ("spot", *BY_ASSET) if x in arrays}
    states = {name: array for name, array in arrays.items() if name not in usual}
    return Paths(
        times=times, seed=seed, states=states or None, assets=model._names or None, **usual
    )


def recorder_of(
    model: Observables, steps: Sequence[int], arrays: Mapping[str, NDArray[Any]], first: int = 0
) -> Recorder:
    """Return the payoff that copies rows of the state at these steps into arrays, by name."""
    places = list(enumerate(place_of(model, row) for row in model._state))[len(model._spots) :]
    others = {index: (arrays[name], at) for index, (name, at) in places if name in arrays}
    return Recorder(steps, steps[-1], model._spots, arrays["spot"], others, first)
