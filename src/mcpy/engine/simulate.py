"""Simulate paths and keep them."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcpy.base import _checks, heeds_progress, warn
from mcpy.base.paths import Paths, Shape, path_layout, paths_of, recorder_of
from mcpy.engine.design import LARGEST_SET, REPLICATED, Design
from mcpy.engine.options import choose_options, choose_seed
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates, with_dividends
from mcpy.market.dates import checked_dates
from mcpy.market.days import years_of
from mcpy.models import Model, checked_model
from mcpy.parallel import machine
from mcpy.parallel.workers import choose_workers


@heeds_progress
def simulate(
    model: Model, times: ArrayLike, *, paths: int, measure: str = "risk-neutral",
    seed: int | None = None, scheme: str = "auto", steps: int | None = None, sampling: str = "auto",
    out: Paths | NDArray[np.float64] | Mapping[str, NDArray[Any]] | None = None,
    threads: int | None = None, progress: bool = False,
) -> Paths:  # fmt: skip
    """Simulate a model's paths.

    Parameters
    ----------
    model : Model
        The model to simulate, such as `GBM` or `Heston`.
    times : array_like
        Years, tenors or dates, in rising order. They may start today, and may repeat.
    paths : int
        The number of paths. A request too big for this machine's memory is refused before any work.
    measure : {"risk-neutral", "real"}
        The real-world drift is higher by the model's `premium`. With one seed, both measures use
        the same draws.
    sampling : {"auto", "pseudo", "antithetic", "stratified", "lhs", "sobol"}
        "auto" is "pseudo", the only one whose paths are independent. Antithetic pairs are rows
        0 and 1, 2 and 3 and so on. The others make one evenly spread set of all the paths, and
        Sobol's is at its best when they number a power of two.
    out : Paths, ndarray or dict, optional
        Arrays of your own to fill, which the result then holds: an earlier result, an array for the
        `spot`, or a dict of arrays by their names in `Paths`. Each must be writable, C-contiguous,
        and of the shape and type that it would have there. Any that are left out are allocated.
    seed, scheme, steps, threads, progress
        As for `price`.

    Returns
    -------
    Paths
        The state of each path at each of the `times`.

    Examples
    --------
    >>> import mcpy as mc
    >>> model = mc.Heston(spot=100, v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9)
    >>> paths = mc.simulate(model, [0, 0.5, 1], paths=1000, seed=1)
    >>> paths.spot.shape, float(paths.spot[0, 0]), float(paths.variance[0, 0])
    ((1000, 3), 100.0, 0.04)
    """
    model = checked_model(model)
    dates = checked_dates("times", years_of("times", times, model.today))
    paths = _checks.whole("paths", paths, 1)
    real_world = _checks.choice("measure", measure, ("risk-neutral", "real")) == "real"
    model._check_dates(dates)
    independent = isinstance(sampling, str) and sampling == "auto"
    options = choose_options(model, [], scheme, "pseudo" if independent else sampling, ())
    options = options._replace(steps=steps, seed=choose_seed(seed), workers=choose_workers(threads))
    is_point_set = options.sampling in REPLICATED
    layout = path_layout(model, paths, len(dates))
    given = _given_arrays(out, layout, type(model).__name__)
    wanted = {name: each for name, each in layout.items() if name not in given}
    size = 8 * sum(math.prod(shape) for shape, _ in wanted.values())
    if size > machine.memory():
        raise ValueError(
            f"paths x times = {paths:,} x {len(dates):,} needs {size // 10**9:,} GB, and this "
            f"machine has {machine.memory() // 10**9:,.0f} GB. Simulate in batches with different "
            "seeds, or call price, whose memory does not grow."
        )
    _checks.whole("paths", paths, 1, LARGEST_SET if is_point_set else math.inf)
    events = EventDates(with_dividends(dates.tolist(), model))
    simulation = PreparedSimulation.of(model, options, events, paths, real_world=real_world)
    for warning in simulation.warnings:
        warn(warning)
    arrays = given | {name: np.empty(*each) for name, each in wanted.items()}
    indices = np.maximum.accumulate(simulation.grid.indices[: len(dates)]).tolist()
    simulation = simulation.seeded(Design(paths, is_point_set), options.sampling, options.seed)
    simulation.run([recorder_of(model, indices, arrays)], here=True)
    if not options.exact and arrays["spot"].max() == math.inf:
        raise OverflowError(
            f"the {options.scheme} scheme overflows under {model}: give it more than "
            f"{len(simulation.grid.lengths):,} steps"
        )
    return paths_of(model, dates, options.seed, arrays)


def _given_arrays(
    out: object, layout: Mapping[str, tuple[Shape, str]], model: str
) -> dict[str, NDArray[Any]]:
    """Check the arrays in `out`, and return them by the name of the state that each is for."""
    if out is None:
        return {}
    if isinstance(out, np.ndarray):
        return {"spot": _checks.target("out", out, "float64", layout["spot"][0])}
    if isinstance(out, Paths):
        out = out._arrays
    if not isinstance(out, Mapping):
        raise TypeError(
            f"out must be a Paths, a NumPy array or a dict of arrays, got a {type(out).__name__}"
        )
    arrays = {}
    for state, array in out.items():
        if array is not None:
            _checks.choice(f"an array's name in out, under {model},", state, layout)
            shape, dtype = layout[state]
            arrays[state] = _checks.target(f"out's {state}", array, dtype, shape)
    for first, second in itertools.combinations(arrays, 2):
        if np.may_share_memory(arrays[first], arrays[second]):
            raise ValueError(f"out's arrays must not overlap, got {first} and {second} that do")
    return arrays
