"""Simulate the paths on which a policy with states is fitted, and give their rows by date."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mcpy.base import Floats, brief
from mcpy.engine.design import Design
from mcpy.engine.options import SimulationOptions
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates
from mcpy.exercise.branching import FIT, STARTS
from mcpy.exercise.regression import START_SPREADS
from mcpy.exercise.switching_rows import SwitchingRows
from mcpy.models import Model
from mcpy.models.capabilities import asset_variances, signs_of
from mcpy.products.switching_problem import SwitchingProblem

MOST_RECORDED = 2**24  # numbers of the paths at a time. More are simulated again for each part.


def fit_simulation(
    problem: SwitchingProblem, options: SimulationOptions, paths: int, *, spread: bool
) -> PreparedSimulation:
    """Return the simulation of a fit. If `spread`, half of its paths start from other prices."""
    model, options = problem.binding.model, options._replace(conditional=False)
    simulation = PreparedSimulation.of(model, options, EventDates.of([problem], model), paths)
    if spread:
        simulation = simulation.resumed(
            _starts(model, problem._dates[-1], paths, options.seed)[None]
        )
    return simulation.seeded(Design(paths, 0), "pseudo", (FIT, options.seed))


def _starts(model: Model, time: float, paths: int, seed: int) -> Floats:
    """Return starting states that cover real-world paths, and the prices of an early move."""
    states = np.tile([[row.today] for row in model._state], paths).astype(float)
    spots, signs = states[: len(model._spots), 1::2], np.array(signs_of(model))[:, None]
    scores = np.random.default_rng((STARTS, seed)).standard_normal(spots.shape)
    shifts = np.sqrt(asset_variances(model, time))[:, None] * np.resize(START_SPREADS, paths // 2)
    relative = np.minimum(shifts / (abs(spots) + 1e-300) if model._signed else shifts, 1)
    spots[:] = np.where(signs, spots + shifts * scores, spots * np.exp(relative * scores))
    return states


def recorded_backwards(
    rows: SwitchingRows, simulation: PreparedSimulation
) -> Iterator[tuple[int, Floats]]:
    """Yield the index of each date, from the last, with its rows on every path."""
    paths, stop = simulation.design.paths, len(rows.dates)
    ends = np.cumsum([0, *(len(each.nodes) for each in rows.dates)])
    while stop:
        start = min(int(np.searchsorted(ends, ends[stop] - MOST_RECORDED // paths)), stop - 1)
        program = rows.program(range(start, stop), stacked=True)
        table = np.empty((len(program.outputs), paths))
        recorder = replace(rows.problem.observed, program=program, table=table)
        simulation.run(simulation.payoffs([(recorder, False)]), here=True)
        for at in reversed(range(start, stop)):
            own = table[ends[at] - ends[start] : ends[at + 1] - ends[start]]
            if not np.isfinite(own.sum() + rows.dates[at].moves["shift"].sum()):
                _check_moves(rows, at, own)
            yield at, own
        stop = start


def _check_moves(rows: SwitchingRows, at: int, values: Floats) -> None:
    """Refuse cash that is NaN or +inf, and a state with no open move, on any path."""
    problem, date = rows.problem, rows.dates[at]
    network, line = problem.network, problem.network.line
    cash_rows = date.moves["row"][date.moves["scale"] != 0].tolist()
    other_features = [row for row in date.features if row not in cash_rows]
    if not np.isfinite(values[[0, *other_features]]).all():
        raise OverflowError(f"the prices overflow under {problem.binding.model}")
    for source, moves in enumerate(np.split(date.moves, network.firsts[at][1:])):
        with np.errstate(invalid="ignore"):
            cash = moves["shift"][:, None] + moves["scale"][:, None] * values[moves["row"]]
        state, when = brief(network.labels[network.states[at][source]]), network.dates[at]
        for target in moves["target"][~(cash < np.inf).all(axis=1)]:
            raise line.error(
                f"the cash of the move from {state} to "
                f"{brief(network.labels[network.states[at + 1][target]])} on the date {when:g} is "
                "NaN or infinite on some paths. Guard any division, log or sqrt with np.where."
            )
        if not (cash > -np.inf).any(axis=0).all():
            raise line.error(
                f"every move from {state} on the date {when:g} has the cash -inf on some paths. "
                "Leave one open, or return an empty dict to end the contract."
            )
