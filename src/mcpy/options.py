"""Check the options of a simulation, and settle each "auto"."""

import secrets
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccore import _checks
from mcpy.dates import Grid, make_grid, split
from mcpy.models import Model
from mcpy.models.model import EXACT_SCHEMES

SAMPLINGS = ("pseudo",)
REDUCTIONS = ("conditional",)
MOST_PATHS = 10**15
MOST_DEFAULT_STEPS = 20_000  # on top of the dates asked for


class Method(NamedTuple):
    scheme: str
    conditional: bool

    @property
    def exact(self) -> bool:
        return self.scheme in EXACT_SCHEMES

    def describe(self, grid: Grid) -> str:
        count = len(grid.lengths)
        steps = "" if self.exact else f" {count:,} step{'s' * (count != 1)},"
        estimator = "conditional" if self.conditional else "plain"
        return f"{self.scheme} scheme,{steps} pseudo-random, {estimator}"


def choose_method(
    model: Model, horizon: float, scheme: object, sampling: object, reduction: object
) -> Method:
    name = type(model).__name__
    named = _checks.choice(f"scheme for {name}", scheme, ["auto", *model._schemes])
    _checks.choice("sampling", sampling, ["auto", *SAMPLINGS])
    if isinstance(reduction, str) and reduction == "auto":
        conditional = model._prefers_conditional(horizon)
    else:
        conditional = "conditional" in _reductions(reduction)
    if conditional and not model._has_own_normal:
        raise ValueError(
            f"reduction for {name} must be 'auto', or () for the plain estimator, got 'conditional'"
        )
    return Method(next(iter(model._schemes)) if named == "auto" else named, conditional)


def _reductions(given: object) -> list[object]:
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    for name in names:
        if not isinstance(name, str) or name not in REDUCTIONS:
            raise (ValueError if isinstance(name, str) else TypeError)(
                f"reduction must be 'auto', any of {', '.join(map(repr, REDUCTIONS))}, "
                f"or () for the plain estimator, got {given!r}"
            )
    return names


def draft_grid(
    model: Model, method: Method, dates: ArrayLike, steps: object, paths: int
) -> tuple[Grid, bool]:
    """The steps of a run, and whether they are fewer than the model would have liked."""
    grid = make_grid(dates, steps)
    if method.exact or steps is not None or not grid.lengths.size:
        return grid, False
    times = np.cumsum(grid.lengths)
    wanted = model._default_steps(method.scheme, method.conditional, times, paths) / times
    # Each date needs its own number of steps a year, all the way from today.
    parts = grid.lengths * np.maximum.accumulate(wanted[::-1])[::-1]
    excess = max(float(np.maximum(parts - 1, 0).sum()) / MOST_DEFAULT_STEPS, 1)
    return split(grid, np.maximum(np.ceil(parts / excess - 1e-6), 1).astype(np.intp)), excess > 1


def choose_grid(model: Model, method: Method, dates: ArrayLike, steps: object, paths: int) -> Grid:
    """The steps of a run. Call it from the public function, for the sake of its warning."""
    grid, too_few = draft_grid(model, method, dates, steps, paths)
    model._check_steps(method.scheme, grid.lengths)
    if too_few:
        warnings.warn(
            f"the {method.scheme} scheme stops at {len(grid.lengths):,} steps unless given "
            f"`steps`, and its bias may exceed the error bar under {model}",
            RuntimeWarning,
            stacklevel=3,
        )
    return grid


def choose_seed(seed: object) -> int:
    # A drawn seed has at most 15 digits, so that it survives a spreadsheet or JavaScript.
    return secrets.randbits(48) if seed is None else _checks.whole("seed", seed, 0)


def checked_paths(paths: object) -> int:
    """An error bar needs two paths."""
    return _checks.whole("paths", paths, 2, MOST_PATHS)
