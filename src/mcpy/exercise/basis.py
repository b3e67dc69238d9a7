"""The columns of the regression. See mccore/exercise/rule.pyx for the features that they use."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from mccore import _checks
from mccore._brief import brief
from mccore.exercise.backward import MOST_COLUMNS
from mcpy.base.observables import Row
from mcpy.engine.options import Basis

Monomial = tuple[int, ...]  # the features that it multiplies, in rising order. 0 is the key.

HIGHEST_DEGREE = 12
MOST_GROUPS = 8  # assets that each get cells of their own for when they lead
MOST_HEDGED = 40  # assets, beyond which hedges would take too many columns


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


class Shape(NamedTuple):
    """What a rule reads."""

    assets: int
    others: Sequence[Row]  # the rows of the state after the prices
    direction: int
    hedged: int  # the first rows of the state, whose means are known
    supplied: int = 0

    @property
    def width(self) -> int:
        return self.assets + len(self.others)

    @property
    def features(self) -> int:
        return self.width + (self.assets > 1) * (3 if self.direction else 1)

    @property
    def own(self) -> range:
        """The feature of each asset, if there are several."""
        stop = self.other_features.start
        return range(stop - self.assets, stop) if self.assets > 1 else range(0)

    @property
    def other_features(self) -> range:
        return range(self.features - len(self.others), self.features)


class Columns(NamedTuple):
    margins: list[Monomial]
    hedges: Sequence[tuple[Monomial, int]]  # each with the row of the state that it holds
    groups: int = 1

    @property
    def size(self) -> int:
        return len(self.margins) + len(self.hedges)

    def tables(self) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
        """The terms and the columns of a Rule."""
        columns = [*((each, -1) for each in self.margins), *self.hedges]
        needed = {each[:size] for each, _ in columns for size in range(len(each) + 1)}
        places = {each: place for place, each in enumerate(sorted(needed))}
        terms = [(places[each[:-1]], each[-1]) for each in places if each]
        return terms, [(places[each], row) for each, row in columns]


def monomials(features: list[int], degree: int, field: str = "basis") -> list[Monomial]:
    """Every one up to that degree, the lowest first."""
    if (count := math.comb(len(features) + degree, degree)) > MOST_COLUMNS // 2:
        raise ValueError(
            f"{field} must give at most {MOST_COLUMNS // 2} columns, got a degree of {degree} in "
            f"{len(features)} variables, which gives {count:,}"
        )
    powers = (itertools.combinations_with_replacement(features, each) for each in range(degree + 1))
    return list(itertools.chain(*powers))


def choose_columns(basis: Basis, shape: Shape) -> Columns:
    others = [*shape.own, *shape.other_features]
    if isinstance(basis, str):
        columns = _for_several(shape) if shape.assets > 1 else _for_one(shape)
        further = shape.other_features[shape.assets == 1 :]  # which those do not use
        terms = [each for f in further for each in ((f,), (0, f), (f, f), (f, f, f))]
        return columns._replace(margins=columns.margins + terms)
    if callable(basis):
        margins = [(), *((shape.features + each,) for each in range(shape.supplied))]
    else:
        margins = monomials([0, *others], basis)
    # These only take noise from the fit: the rule is the user's polynomial.
    rows = range(shape.hedged if shape.assets <= MOST_HEDGED else 0)
    hedges = [(each, row) for row in rows for each in [(), (0,), *[(f,) for f in others[row:][:1]]]]
    return Columns(margins, hedges)


def _for_one(shape: Shape) -> Columns:
    if not shape.others:
        return Columns([(), (0,), (0, 0)], [((), 0), ((0,), 0)])
    margins = [(), (1,), (0,), (1, 1), (0, 1), (0, 0), (1, 1, 1), (0, 1, 1), (1, 1, 1, 1)]
    terms = (), (1,), (0,)
    return Columns(margins, [(each, row) for each in terms for row in range(shape.hedged)])


def _for_several(shape: Shape) -> Columns:
    own, margins = shape.own[: MOST_COLUMNS // 3], [(), (0,), (0, 0)]
    hedged = list(enumerate(own)) if shape.assets <= MOST_HEDGED else []
    if not shape.direction:  # the key is the gain, and the features are the prices
        pairs = itertools.combinations(own[:MOST_GROUPS], 2)
        margins += [*((f,) for f in own), *((f, f) for f in own), *pairs]
        margins += [each for f in own[:MOST_GROUPS] for each in ((0, f), (f, f, f))]
        few = [(0,), *((f,) for f in own)] if shape.assets <= 4 else []
        return Columns(
            margins, [(t, row) for row, f in hedged for t in [(), *(few or [(0,), (f,)])]]
        )
    # Most rests on how far behind the second asset is.
    margins += [(1,), (1, 1), (0, 1), (1, 1, 1), (0, 1, 1), (1, 1, 1, 1)]
    if shape.assets == 2:
        terms = (), (1,), (0,), (1, 1), (1, 1, 1)
        return Columns(margins, [(each, row) for each in terms for row in (0, 1)], 2)
    margins += [(2,), (1, 2), (2, 2), *((f,) for f in own)]
    hedges = [(each, row) for row, f in hedged for each in ((), (f,), (0,), (1,), (f, f))]
    return Columns(margins, hedges, shape.assets if shape.assets <= MOST_GROUPS else 1)
