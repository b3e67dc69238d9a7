"""Simulate paths and keep them."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccore import _checks
from mccore.payoffs.recorder import Recorder
from mcpy.dates import checked_dates
from mcpy.engine import machine
from mcpy.engine.plan import make_plan
from mcpy.engine.run import run
from mcpy.models import Model, checked_model
from mcpy.options import choose_grid, choose_method, choose_seed

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, kw_only=True, eq=False)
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

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a table with a row for each (path, time), and a column for each of the arrays.

        Several assets get the columns spot_0, spot_1 and so on. For a column a path, follow it with
        ``.spot.unstack("path")``. This needs pandas, which nothing else here does.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: run `pip install pandas`") from None
        if self.spot.ndim == 2:
            states = {"spot": self.spot}
        else:
            states = {f"spot_{i}": each for i, each in enumerate(np.moveaxis(self.spot, 2, 0))}
        for name in ("variance", "integrated_variance", "jumps"):
            if getattr(self, name) is not None:
                states[name] = getattr(self, name)
        levels = [np.arange(len(self.spot)), self.times]
        index = pandas.MultiIndex.from_product(levels, names=["path", "time"])
        return pandas.DataFrame({name: each.ravel() for name, each in states.items()}, index)


def simulate(
    model: Model,
    times: ArrayLike,
    *,
    paths: int,
    measure: str = "risk-neutral",
    seed: int | None = None,
    scheme: str = "auto",
    steps: int | None = None,
    sampling: str = "auto",
    threads: int | None = None,
) -> Paths:
    """Simulate a model's paths.

    Parameters
    ----------
    model : a model such as GBM or Heston
    times : array_like
        Dates in years, in rising order. They may start at 0, which is today, and may repeat.
    paths : int
        How many. A request too big for this machine's memory is refused before any work.
    measure : {"risk-neutral", "real"}
        The real world's drift is higher by the model's `premium`. With one seed, both measures use
        the same draws.
    seed, scheme, steps, sampling, threads
        As for `price`.

    Returns
    -------
    Paths

    Examples
    --------
    >>> import mcpy as mc
    >>> model = mc.Heston(spot=100, v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9)
    >>> paths = mc.simulate(model, [0, 0.5, 1], paths=1000, seed=1)
    >>> paths.spot.shape, float(paths.spot[0, 0]), float(paths.variance[0, 0])
    ((1000, 3), 100.0, 0.04)
    """
    model = checked_model(model)
    dates = checked_dates("times", times)
    paths = _checks.whole("paths", paths, 1)
    real_world = _checks.choice("measure", measure, ("risk-neutral", "real")) == "real"
    model._check_dates(dates)
    method = choose_method(model, dates[-1], scheme, sampling, ())
    seed, threads = choose_seed(seed), machine.choose_threads(threads)

    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(model._states, (paths, len(dates)))
    if model._several:
        shapes["spot"] += (len(model._spots),)
    size = 8 * sum(map(math.prod, shapes.values()))
    if size > machine.memory():
        raise ValueError(
            f"paths x times = {paths:,} x {len(dates):,} needs {size // 10**9:,} GB, and this "
            f"machine has {machine.memory() // 10**9:,.0f} GB. Simulate in batches with different "
            "seeds, or call price, whose memory does not grow."
        )
    grid = choose_grid(model, method, dates, steps, paths)
    arrays = {
        state: np.empty(shape, np.int64 if state == "jumps" else float)
        for state, shape in shapes.items()
    }
    recorder = Recorder(np.maximum.accumulate(grid.places), len(grid.lengths), model._spots, arrays)
    plan = make_plan(
        model, method, grid, [recorder], paths=paths, seed=seed, threads=threads,
        real_world=real_world,
    )  # fmt: skip
    run(plan, threads)
    if not method.exact and arrays["spot"].max() == math.inf:
        raise OverflowError(
            f"the {method.scheme} scheme overflows under {model}: give it more than "
            f"{len(grid.lengths):,} steps"
        )
    return Paths(times=dates, seed=seed, **arrays)
