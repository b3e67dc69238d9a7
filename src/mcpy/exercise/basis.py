"""The regression's basis functions. See mccore/exercise/continuation.pyx for their features."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccore.exercise.backward import MOST_COLUMNS
from mccore.exercise.continuation import RegressedContinuation
from mcpy.base import Floats, Row, _checks, brief
from mcpy.base.callbacks import checked_call
from mcpy.engine.options import Basis
from mcpy.exercise.problem import StoppingProblem

Monomial = tuple[int, ...]  # the features that it multiplies, in rising order. 0 is the key.

HIGHEST_DEGREE = 12
MOST_GROUPS = 8  # assets that each get cells of their own for when they lead
# Beyond so many assets, the hedges would take too many columns: any hedges at all, and those that
# depend on every asset's price.
MOST_HEDGED, MOST_CROSS_HEDGED = 40, 4
LEAST_SCALE = 1e-9  # of a user's column, beside its mean, so that rounding is not magnified
LARGEST_COLUMN = 1e100  # once scaled, so that its square cannot overflow


def checked_basis(basis: object) -> Basis:
    if callable(basis):
        return basis
    if isinstance(basis, str) and basis in ("auto", "cells"):
        return basis
    try:
        return _checks.whole("basis", basis, 0, HIGHEST_DEGREE)
    except (TypeError, ValueError) as error:
        raise (ValueError if isinstance(basis, str) else type(error))(
            f"basis must be 'auto', 'cells', a polynomial degree from 0 to {HIGHEST_DEGREE}, or a "
            f"function from the state to the regression's columns, got {brief(basis)}"
        ) from None


class UserBasis:
    """The user's basis function, and for each date the centre and the scale of its columns."""

    def __init__(self, function: Callable[[Floats], object], problem: StoppingProblem) -> None:
        self.function, self.assets = function, problem.assets
        self.seen = sum(row.is_markov for row in problem.rows)
        self.count = count = len(self._columns(np.tile(problem.today, 5), -1))
        if not 0 < count <= MOST_COLUMNS // 2:
            raise ValueError(f"basis must give 1 to {MOST_COLUMNS // 2} columns, got {count:,}")
        self.scalings = np.ones((problem.last + 1, 2, count, 1))

    def appended(self, at: int, states: Floats, fitting: Floats | None) -> Floats:
        """Return the states, and under them the user's columns, centred and scaled.

        During a fit, `fitting` holds the exercise values, and the paths in the money set the scale.
        """
        columns = self._columns(states, self.count)
        if fitting is not None:
            sample = columns[:, fitting > 0] if fitting.any() else columns
            centres = sample.mean(axis=1, keepdims=True)
            scales = abs(sample - centres).max(axis=1, keepdims=True)
            scales = np.maximum(scales, LEAST_SCALE * abs(centres))
            self.scalings[at] = centres, np.where(scales > 0, scales, 1)
        centres, scales = self.scalings[at]
        scaled = (columns - centres) / scales
        return np.vstack([states, scaled.clip(-LARGEST_COLUMN, LARGEST_COLUMN)])

    def _columns(self, states: Floats, count: int) -> Floats:
        paths, spots = states.shape[1], states[: self.assets].T
        vector = {"(paths,)": (paths,)} if count < 2 else {}
        shapes = {"(paths, columns)": (paths, count)} | vector
        state = {"state": states[: self.seen].T.copy()}
        columns = checked_call("basis", self.function, state, shapes, spots)
        return np.ascontiguousarray(columns.reshape(paths, -1).T)


class StateLayout(NamedTuple):
    """The rows of the state that a regression reads, and the features that it makes of them."""

    assets: int
    others: Sequence[Row]  # the rows of the state after the prices
    direction: int
    hedged: int  # the number of hedges: one for each asset, and then any others
    supplied: int  # the columns of a user's basis

    @property
    def width(self) -> int:
        return self.assets + len(self.others)

    @property
    def features(self) -> int:
        return self.width + (self.assets > 1) * (3 if self.direction else 1)

    @property
    def asset_features(self) -> range:
        """The feature of each asset, if there are several."""
        stop = self.other_features.start
        return range(stop - self.assets, stop) if self.assets > 1 else range(0)

    @property
    def other_features(self) -> range:
        """The features of the Markov rows after the prices."""
        start = self.features - len(self.others)
        return range(start, start + sum(row.is_markov for row in self.others))


class Columns(NamedTuple):
    value_terms: list[Monomial]  # the basis of the continuation value
    hedges: Sequence[tuple[Monomial, int]]  # each with the row whose innovation it multiplies
    groups: int = 1


def make_continuations(
    layout: StateLayout, columns: Columns, levels: Iterable[ArrayLike], bins: int = 1,
    fits_excess: bool = False,
) -> tuple[RegressedContinuation, ...]:  # fmt: skip
    """Return a continuation value to fit for each level, which flags the dates with a right."""
    wanted = [*((each, -1) for each in columns.value_terms), *columns.hedges]
    needed = {each[:size] for each, _ in wanted for size in range(len(each) + 1)}
    indices = {each: index for index, each in enumerate(sorted(needed))}
    terms = np.reshape([(indices[each[:-1]], each[-1]) for each in indices if each], (-1, 2))
    table = [(indices[each], row) for each, row in wanted]
    sizes = layout.assets, layout.width, layout.direction, layout.supplied, columns.groups, bins
    roots = [row.is_variance for row in layout.others]
    shared = (*sizes, fits_excess), roots, terms, table
    return tuple(RegressedContinuation(*shared, np.asarray(level)) for level in levels)


def monomials(features: list[int], degree: int, field: str = "basis") -> list[Monomial]:
    """Return every monomial up to that degree, the lowest first."""
    if (count := math.comb(len(features) + degree, degree)) > MOST_COLUMNS // 2:
        raise ValueError(
            f"{field} must give at most {MOST_COLUMNS // 2} columns, got a degree of {degree} in "
            f"{len(features)} variables, which gives {count:,}"
        )
    powers = (itertools.combinations_with_replacement(features, each) for each in range(degree + 1))
    return list(itertools.chain(*powers))


def choose_columns(basis: Basis, layout: StateLayout) -> Columns:
    others = [*layout.asset_features, *layout.other_features]
    if isinstance(basis, str):
        columns = (_for_several_assets if layout.assets > 1 else _for_one_asset)(layout)
        return _with_other_rows(columns, layout)
    if callable(basis):
        values = [(), *((layout.features + each,) for each in range(layout.supplied))]
    else:
        values = monomials([0, *others], basis)
    # The hedges only take noise from the fit: the policy rests on the user's basis alone.
    rows = range(layout.hedged if layout.assets <= MOST_HEDGED else 0)
    hedges = [(each, row) for row in rows for each in [(), (0,), *[(f,) for f in others[row:][:1]]]]
    return Columns(values, hedges)


def _with_other_rows(columns: Columns, layout: StateLayout) -> Columns:
    """Add the rows that a basis has left unused. The last come first, as any short rate is last."""
    further, hedges = layout.other_features[layout.assets == 1 :], list(columns.hedges)
    if layout.assets > 1:
        rows = range(layout.assets, layout.hedged)[::-1][:MOST_GROUPS]
        hedges += [(each, row) for row in rows for each in ((), (0,))]
    terms: list[Monomial] = [each for f in further for each in ((f,), (0, f), (f, f), (f, f, f))]
    if len(terms) > (room := MOST_COLUMNS - len(columns.value_terms) - len(hedges)):
        terms = [(f,) for f in further[::-1][:room]]
    return Columns(columns.value_terms + terms, hedges, columns.groups)


def _for_one_asset(layout: StateLayout) -> Columns:
    if not layout.other_features:
        return Columns([(), (0,), (0, 0)], [((), 0), ((0,), 0)])
    values = [(), (1,), (0,), (1, 1), (0, 1), (0, 0), (1, 1, 1), (0, 1, 1), (1, 1, 1, 1)]
    terms = (), (1,), (0,)
    return Columns(values, [(each, row) for each in terms for row in range(layout.hedged)])


def _for_several_assets(layout: StateLayout) -> Columns:
    own, values = layout.asset_features[: MOST_COLUMNS // 3], [(), (0,), (0, 0)]
    hedged = list(enumerate(own)) if layout.assets <= MOST_HEDGED else []
    if not layout.direction:  # the key is the exercise value, and the features are the prices
        pairs = itertools.combinations(own[:MOST_GROUPS], 2)
        values += [*((f,) for f in own), *((f, f) for f in own), *pairs]
        values += [each for f in own[:MOST_GROUPS] for each in ((0, f), (f, f, f))]
        few = [(0,), *((f,) for f in own)] if layout.assets <= MOST_CROSS_HEDGED else []
        hedges = [(each, row) for row, f in hedged for each in [(), *(few or [(0,), (f,)])]]
        return Columns(values, hedges)
    # The choice rests mostly on how far behind the second asset is.
    values += [(1,), (1, 1), (0, 1), (1, 1, 1), (0, 1, 1), (1, 1, 1, 1)]
    if layout.assets == 2:
        terms = (), (1,), (0,), (1, 1), (1, 1, 1)
        return Columns(values, [(each, row) for each in terms for row in (0, 1)], 2)
    values += [(2,), (1, 2), (2, 2), *((f,) for f in own)]
    hedges = [(each, row) for row, f in hedged for each in ((), (f,), (0,), (1,), (f, f))]
    return Columns(values, hedges, layout.assets if layout.assets <= MOST_GROUPS else 1)
