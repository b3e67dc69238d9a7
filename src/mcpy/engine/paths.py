"""Simulate paths and keep them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccore import _checks
from mccore.payoffs.recorder import Recorder
from mcpy.dates import checked_dates, make_grid
from mcpy.engine import machine
from mcpy.engine.plan import make_plan
from mcpy.engine.run import run
from mcpy.models import Model, checked_model
from mcpy.options import choose_method, choose_seed


@dataclass(frozen=True, kw_only=True, eq=False)
class Paths:
    """Simulated paths, as plain NumPy arrays.

    Attributes
    ----------
    times : ndarray
        The dates asked for, in years.
    spot : ndarray
        The prices, one row for each path and one column for each date.
    variance, integrated_variance : ndarray or None
        The variance and its integral from today, in the same shape, where the model has them.
    seed : int
        Give it again for the same paths.
    """

    times: NDArray[np.float64]
    spot: NDArray[np.float64]
    variance: NDArray[np.float64] | None = None
    integrated_variance: NDArray[np.float64] | None = None
    seed: int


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
    model : GBM or Heston
    times : array_like
        Dates in years, in rising order. They may start at 0, which is today, and may repeat.
    paths : int
        How many. A request too big for this machine's memory is refused before any work.
    measure : {"risk-neutral", "real"}
        The real world adds the model's `premium` to the drift, and uses the same draws.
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
    method = choose_method(model, scheme, sampling, ())
    seed, threads = choose_seed(seed), machine.choose_threads(threads)
    grid = make_grid(dates, steps)
    model._check_horizon(float(dates[-1]))

    size = 8 * paths * len(dates) * len(model._states)
    if size > machine.memory():
        raise ValueError(
            f"paths x times = {paths:,} x {len(dates):,} needs {size // 10**9:,} GB, and this "
            f"machine has {machine.memory() // 10**9:,.0f} GB. Simulate in batches with different "
            "seeds, or call price, whose memory does not grow."
        )
    arrays = {state: np.empty((paths, len(dates))) for state in model._states}
    recorder = Recorder(np.maximum.accumulate(grid.places), len(grid.lengths), model.spot, arrays)
    plan = make_plan(
        model, method, grid, [recorder], paths=paths, seed=seed, threads=threads,
        real_world=real_world,
    )  # fmt: skip
    run(plan, threads)
    return Paths(times=dates, seed=seed, **arrays)
