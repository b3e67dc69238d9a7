"""The duality gap of a policy with states, by information relaxation.

On each outer path the problem is solved with hindsight, less a martingale of the fitted values. The
policy pays the same penalty, whose mean is 0 for it, and the gap is the difference. Inner paths of
one step give each value's mean, and their noise can only widen the gap. See `HindsightGap`.
"""

import math
from dataclasses import replace

from mccore.block import MOMENT_COLUMNS, TILE_PATHS
from mcpy.engine.costs import DECISION_COST, payoff_work
from mcpy.engine.design import Design
from mcpy.engine.simulation import PreparedSimulation
from mcpy.exercise.branching import OUTER
from mcpy.exercise.switching_policy import FollowedSwitching
from mcpy.products.switching_problem import SwitchingProblem

MOVE_COST = 2  # in nanoseconds, on one inner path


def _lanes(inner: int) -> int:
    """An outer path and its inner ones share a tile."""
    return min(inner + 1, TILE_PATHS)


def outer_cost(problem: SwitchingProblem, simulation: PreparedSimulation, inner: int) -> float:
    """Return the rough nanoseconds of one outer path, with all its inner ones."""
    path = simulation.model._path_cost(simulation.options.scheme, simulation.grid.lengths)
    moves = sum(len(each.sources) for each in problem.network.moves)
    return _lanes(inner) * (path + payoff_work(simulation.events) + MOVE_COST * moves)


def duality_gap(
    followed: FollowedSwitching, simulation: PreparedSimulation, outer: int, inner: int
) -> tuple[float, float]:
    """Return what the best policy could add, with its standard error."""
    lanes, seed = _lanes(inner), (OUTER, simulation.options.seed)
    run = simulation.seeded(Design(outer * lanes, 0), "pseudo", seed)
    decisions = math.ceil(outer_cost(followed, simulation, inner) / lanes / DECISION_COST)
    run = replace(run, block_paths=lanes, events=run.events._replace(decisions=decisions))
    (sums,) = run.run(run.payoffs([(replace(followed, job="gap"), False)]))
    count, mean, squares = sums[:MOMENT_COLUMNS].tolist()  # each outer path fills its lanes
    return mean, math.sqrt(squares / count / (outer - 1))
