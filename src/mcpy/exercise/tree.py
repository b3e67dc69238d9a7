"""Broadie and Glasserman's (1997) random tree, whose two estimators need no exercise policy."""

import itertools
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple, Self

import numpy as np

from mcpy.base import Floats, _checks, tracked
from mcpy.engine.options import SimulationOptions
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates, draft_grid
from mcpy.exercise.branching import TREE, branch_states
from mcpy.exercise.problem import StoppingProblem

FEWEST_BRANCHES, MOST_BRANCHES = 3, 500  # by default
FEWEST_TREES, USUAL_TREES, MOST_TREES = 32, 128, 2**14  # by default, enough for a standard error
NODE_COST = 25  # nominal nanoseconds of a node, beside its steps
RUN_COST, LONGEST_RUN = 1.5e9, 1e11  # nominal nanoseconds, by default and at most
BRANCH_LIMIT = 2**20  # the most branches that a user may ask for
BATCH = 2**16  # nodes at each depth, so that memory grows only with the depth


class RandomTrees(NamedTuple):
    problem: StoppingProblem
    trees: int
    branches: int

    @classmethod
    def of(
        cls, problem: StoppingProblem, options: SimulationOptions, trees: int | None,
        branches: object,
    ) -> Self:  # fmt: skip
        """Choose whichever size is not given, and refuse one that would take too long."""
        depth, events = problem.schedule.choices, EventDates(problem.times)
        lengths = draft_grid(problem.model, options, events, BATCH)[0].lengths
        cost = NODE_COST + problem.model._path_cost(options.scheme, lengths) / depth
        if branches is None:
            affordable = (RUN_COST / cost / (trees or USUAL_TREES)) ** (1 / depth)
            branches = min(max(int(affordable), FEWEST_BRANCHES), MOST_BRANCHES)
        count = _checks.whole("branches", branches, 2, BRANCH_LIMIT)
        nodes = Decimal(count) ** depth * count / (count - 1)  # which may be beyond any float
        trees = trees or min(max(int(Decimal(RUN_COST / cost) / nodes), FEWEST_TREES), MOST_TREES)
        if nodes * trees > (most := LONGEST_RUN / cost):
            raise ValueError(
                f"the tree must have at most {most:.1e} nodes, a few minutes' work, got "
                f"{nodes * trees:.1e}: {trees:,} trees with {count:,} branches at each of "
                f"{depth:,} dates. Use method='dual', or fewer paths, branches or dates."
            )
        return cls(problem, trees, count)

    def estimates(self, simulation: PreparedSimulation) -> Floats:
        """Return each tree's low and high estimates, as two rows, in money of the last date."""
        later = np.flatnonzero(self.problem.schedule.considered[1:]) + 1
        roots = np.tile(self.problem.today, self.trees)
        return self._values(simulation, [0, *later.tolist()], roots, itertools.count())

    def _values(
        self, simulation: PreparedSimulation, dates: list[int], states: Floats, keys: Iterator[int]
    ) -> Floats:
        """Return the low and the high estimates of some nodes on the first of these dates."""
        problem, at, count = self.problem, dates[0], self.branches
        exercise = problem.compounding[at] * problem.exercise_values(at, states)
        exercise *= problem.schedule.considered[at] * problem.deflators(states)
        values = np.array([exercise, exercise])
        starts = range(0, len(exercise) * (len(dates) > 1), size := max(BATCH // count, 1))
        for start in tracked(starts, "Branches", len(starts)):
            some, leg, key = slice(start, start + size), range(at, dates[1] + 1), [TREE, next(keys)]
            children = branch_states(simulation, leg, states[:, some], count, key)[-1]
            low, high = self._values(simulation, dates[1:], children, keys).reshape(2, -1, count)
            # The low estimator decides on all branches but one, and is paid on that one.
            now, others = exercise[some, None], (low.sum(axis=1, keepdims=True) - low) / (count - 1)
            values[0, some] = np.where(now > others, now, low).mean(axis=1)
            values[1, some] = np.maximum(exercise[some], high.mean(axis=1))
        return values
