"""Simulate paths and keep them."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mccore import _checks
from mccore.payoffs.recorder import Recorder
from mcpy.cautions import warn
from mcpy.dates import checked_dates
from mcpy.engine import machine
from mcpy.engine.custom import state_arrays, state_shapes
from mcpy.engine.design import LARGEST_SET, REPLICATED, Design
from mcpy.engine.plan import lay_out, make_plan
from mcpy.engine.run import run
from mcpy.grids import Timetable, choose_grid
from mcpy.models import Model, checked_model
from mcpy.models.model import Request
from mcpy.options import choose_method, choose_seed
from mcpy.paths import Paths
from mcpy.progress import heeds_progress


@heeds_progress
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
    progress: bool = False,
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
    sampling : {"auto", "pseudo", "antithetic", "stratified", "lhs", "sobol"}
        "auto" is "pseudo", the only one whose paths are independent. Antithetic pairs are rows
        0 and 1, 2 and 3 and so on. The others make one evenly spread set of all the paths, and
        Sobol's is at its best when they number a power of two.
    seed, scheme, steps, threads, progress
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
    independent = isinstance(sampling, str) and sampling == "auto"
    method = choose_method(model, [], scheme, "pseudo" if independent else sampling, ())
    is_set = method.sampling in REPLICATED
    seed, threads = choose_seed(seed), machine.choose_threads(threads)

    size = 8 * sum(map(math.prod, state_shapes(model, paths, len(dates)).values()))
    if size > machine.memory():
        raise ValueError(
            f"paths x times = {paths:,} x {len(dates):,} needs {size // 10**9:,} GB, and this "
            f"machine has {machine.memory() // 10**9:,.0f} GB. Simulate in batches with different "
            "seeds, or call price, whose memory does not grow."
        )
    _checks.whole("paths", paths, 1, LARGEST_SET if is_set else math.inf)
    timetable = Timetable.through(dates.tolist(), model)
    grid, warnings = choose_grid(model, method, timetable, steps, paths)
    for warning in warnings:
        warn(warning)
    arrays, lengths = state_arrays(model, paths, len(dates)), grid.lengths
    places = np.maximum.accumulate(grid.places[: len(dates)])
    recorder = Recorder(places, len(lengths), model._spots, arrays)
    stepper = model._stepper(Request(method.scheme, lengths, real_world, paths, threads))
    draws = lay_out(model, method, lengths, stepper.factors(False), Design(paths, is_set), seed)
    run(make_plan(stepper, [recorder], False, draws), 1, threads)
    if not method.exact and arrays["spot"].max() == math.inf:
        raise OverflowError(
            f"the {method.scheme} scheme overflows under {model}: give it more than "
            f"{len(grid.lengths):,} steps"
        )
    return Paths(times=dates, seed=seed, **arrays)
