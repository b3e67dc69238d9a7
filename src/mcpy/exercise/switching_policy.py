"""Fit the policy of a problem with states by least squares, on paths of its own.

This is Longstaff and Schwartz's (2001) method with a regression for every state, as in Carmona and
Ludkovski (2008) and Boogert and de Jong (2008). `mccore/switching` has the two passes.
"""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from mccore.switching.induction import SwitchingInduction
from mccore.switching.stage import column_count
from mcpy.base import Observables, tracked
from mcpy.engine.options import SimulationOptions
from mcpy.estimators.controls import RARE
from mcpy.estimators.estimator import Estimator
from mcpy.estimators.tails import looks_heavy
from mcpy.exercise.regressed import RegressedPolicy, may_hedge
from mcpy.exercise.switching_cells import FEWEST_CELLS, stage_of
from mcpy.exercise.switching_paths import fit_simulation, recorded_backwards
from mcpy.exercise.switching_rows import SwitchingRows
from mcpy.models.capabilities import can_jump
from mcpy.parallel import machine
from mcpy.products import PathProduct
from mcpy.products.switching_problem import SwitchingProblem

PRICED_PER_FITTED = 8  # paths, within the limits below
FEWEST, MOST = 2**12, 2**16  # paths
MULTIPLES = 1, 1, 4, 8  # of the paths, by the number of variables on which a decision depends
# The least and the most work for a fit, in paths times moves. Each date adds MOVES_A_DATE moves.
CHEAP, COSTLY, MOVES_A_DATE = 2**24, 2**29, 40
MOST_VALUES, MOST_COEFFICIENTS = 2**24, 2**25  # beyond which more paths or cells are not worth it
PROBE_PATHS, TAIL_PATHS = 2**9, 2**13  # to see how often the policy pays, and an unknown tail
# Hedges leave a small multiple of a price's tail. It is judged as that of this power of the price.
HEDGED_TAIL = 0.75


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FollowedSwitching(SwitchingProblem, RegressedPolicy):
    """A problem with states whose moves a fitted policy makes."""

    rows: SwitchingRows
    fitted_paths: int
    todays_target: int | None = None  # if every path makes one move today
    certain_amount: float | None = None  # if the policy ends it today
    seldom_pays: bool = False
    has_heavy_tail: bool = False  # as far as its plain amounts show

    @property
    def first_decision(self) -> float:
        return self.times[min(self.todays_target is not None, len(self.times) - 1)]

    def fit_alike(
        self, product: PathProduct, options: SimulationOptions, priced: int
    ) -> RegressedPolicy:
        """Fit again with today's move fixed, as a near trigger would put a kink within the bump."""
        problem = self.rows.problem if product is self else cast(SwitchingProblem, product)
        followed = fit_switching(problem, options, priced, todays_target=self.todays_target)
        return followed.with_hedges(self.hedged)

    def with_hedges(self, wanted: bool) -> Self:
        is_sound = wanted and not self.seldom_pays and may_hedge(self.binding.model, self.times)
        return replace(self, hedged=is_sound)

    @property
    def _reduces_own_variance(self) -> bool:  # type: ignore[override]
        return not self.seldom_pays

    @property
    def _has_unknown_tail(self) -> bool:
        """A pilot run would see only what the hedges leave, which has rare large values anyway."""
        problem = self.rows.problem
        has_no_floor = problem._bounds(self.binding.model)[0] == -np.inf  # to show how few pay
        return self.seldom_pays and (problem._has_unknown_tail or has_no_floor)

    def described(self, estimator: Estimator) -> Estimator:
        note = ", ".join(filter(None, [super().described(estimator).note, self.remark]))
        is_heavy = estimator.heavy_tailed or self.has_heavy_tail
        return replace(estimator, note=note, heavy_tailed=is_heavy)

    @property
    def _tail_power(self) -> float:
        return super()._tail_power * (HEDGED_TAIL if self.hedged else 1)

    def _bounds(self, model: Observables) -> tuple[float, float]:
        amount = self.certain_amount
        return self.rows.problem._bounds(model) if amount is None else (amount, amount)


def fit_switching(
    problem: SwitchingProblem, options: SimulationOptions, priced: int, *, everywhere: bool = False,
    todays_target: int | None = None,
) -> FollowedSwitching:  # fmt: skip
    """Return the problem with a policy for a run of so many `priced` paths, and no hedges."""
    rows = SwitchingRows(problem, options.scheme)
    paths = _path_count(problem, rows, priced)
    followed = _fitted(rows, options, paths, todays_target, spread=everywhere)
    if followed.seldom_pays and not everywhere:  # paths from further out show where it would pay
        return _fitted(rows, options, paths, todays_target, spread=True)
    return followed


def _fitted(
    rows: SwitchingRows, options: SimulationOptions, paths: int, todays_target: int | None, *,
    spread: bool,
) -> FollowedSwitching:  # fmt: skip
    problem, network = rows.problem, rows.problem.network
    counts = [len(each) for each in network.states]
    simulation = fit_simulation(problem, options, paths, spread=spread)
    induction, stages, later = SwitchingInduction(paths, max(counts)), [], np.ones((1, paths))
    room = MOST_COEFFICIENTS / sum(counts)  # for each state on each date
    for at, own in tracked(recorded_backwards(rows, simulation), "Fitting", len(network.dates)):
        date = rows.dates[at]
        if not at and todays_target is not None:
            date = date._replace(moves=date.moves[date.moves["target"] == todays_target])
        first_move = np.append(network.firsts[at], len(date.moves))
        stages.append(stage_of(date, first_move, counts[at + 1], own, room))
        induction.step_back(stages[-1], own, later)
        later = own
    followed = FollowedSwitching(
        problem.observed, problem.trades_the_spot, problem.remark, rows=rows, fitted_paths=paths,
        program=rows.program(range(len(stages)), stacked=False), stages=tuple(stages[::-1]),
    )  # fmt: skip
    return _probed(followed, options)


def _path_count(problem: SwitchingProblem, rows: SwitchingRows, priced: int) -> int:
    """Return the paths to fit. Refuse a fit that the memory would not hold."""
    counts = [len(each) for each in problem.network.states]
    work = sum(len(each.moves) + MOVES_A_DATE for each in rows.dates)
    wanted = min(max(priced // PRICED_PER_FITTED, min(CHEAP // work, priced), FEWEST), MOST)
    # No hedge offsets a jump, so its noise takes as many more paths as a variable would.
    variables = max(len(x.features) for x in rows.dates) + can_jump(problem.binding.model)
    multiple = MULTIPLES[min(variables, len(MULTIPLES) - 1)]
    wanted = min(multiple * wanted, multiple * COSTLY // work, MOST_VALUES // max(counts))
    paths = max(1 << (max(wanted, 1).bit_length() - 1), FEWEST)
    columns = [column_count(len(x.features), 0, len(x.innovations)) for x in rows.dates]
    widest = max(len(each.nodes) for each in rows.dates)
    coefficients = FEWEST_CELLS * np.dot(counts[1:], columns)
    size = 8 * (paths * (2 * max(counts) + 3 * widest + max(columns)) + coefficients)
    if size > machine.memory() / 2:
        raise ValueError(
            f"product must have fewer states on this machine, got {problem._brief}, with up to "
            f"{max(counts):,} on each of {len(columns):,} dates: the fit would need "
            f"{size / 1e9:,.2g} GB, which is over half of its memory"
        )
    return paths


def _probed(followed: FollowedSwitching, options: SimulationOptions) -> FollowedSwitching:
    """Follow the policy on a few paths, to see what it does today and how it pays."""
    is_unknown = followed.rows.problem._has_unknown_tail
    paths = TAIL_PATHS if is_unknown else PROBE_PATHS
    simulation = fit_simulation(followed, options, paths, spread=False)
    blocks = simulation.by_block(simulation.payoffs([(replace(followed, job="states"), False)]))
    amounts, states = np.hstack([each[:2].copy() for each in blocks])
    seldom_pays = bool(np.count_nonzero(amounts) < RARE * paths)
    is_heavy = is_unknown and not seldom_pays and looks_heavy(amounts)
    followed = replace(followed, seldom_pays=seldom_pays, has_heavy_tail=is_heavy)
    if followed.times[0] or 0 in followed._draws:
        return followed
    amount = float(amounts[0]) if followed.network.has_ended(0)[int(states[0])] else None
    return replace(followed, todays_target=int(states[0]), certain_amount=amount)
