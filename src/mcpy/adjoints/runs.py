"""Run some programs on one simulation, and carry their gradients along given directions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # whose parts load when first used

from mccore.block import MOMENT_COLUMNS
from mccore.program.sweeps import Sweeps
from mcpy.adjoints.programs import AdjointProgram, renumbered
from mcpy.base import Floats, Indices
from mcpy.engine.simulation import PreparedSimulation
from mcpy.models.capabilities import fitted_members


class Direction(NamedTuple):
    """The derivative of some coefficients by one field.

    The coefficients are a program's numbers, the stepper's smooth ones, and then the inputs of the
    fit of each fitted model.
    """

    places: Indices
    slopes: Floats


class Job(NamedTuple):
    program: AdjointProgram
    numbers: Floats  # with those of its ramps
    directions: Sequence[Direction]


class Outcome(NamedTuple):
    derivatives: Floats  # units x directions
    amounts: Floats  # each unit's mean output
    moments: Floats  # the count, the mean and the squared deviations of every path's output


def run_jobs(simulation: PreparedSimulation, jobs: Sequence[Job], rows: int) -> list[Outcome]:
    """Return each job's outcome. Runs that have the same `rows` have the same random numbers."""
    stepper, programs = simulation.stepper, list({id(x.program): x.program for x in jobs}.values())
    observations, places = np.unique(
        np.concatenate([each.observations for each in programs]), axis=0, return_inverse=True
    )
    ends = np.cumsum([len(each.observations) for each in programs])[:-1]
    codes = {
        id(each): renumbered(each.code, own)
        for each, own in zip(programs, np.split(places.ravel(), ends), strict=True)
    }
    inputs = sum(len(each._fit_inputs) for each in fitted_members(simulation.model))
    matrices = [_matrix(job.directions, job.program.size + stepper.slots + inputs) for job in jobs]
    sweeps, wanted, through_fit = [], np.zeros(stepper.slots, bool), []
    for job, matrix in zip(jobs, matrices, strict=True):
        used, size = np.bincount(matrix.indices, minlength=matrix.shape[1]) > 0, job.program.size
        own = np.pad(used[:size], (0, len(job.numbers) - size))
        sweeps.append(Sweeps(codes[id(job.program)], job.numbers, own, bool(used[size:].any())))
        wanted |= used[size : size + stepper.slots]
        through_fit.append(bool(used[size + stepper.slots :].any()))

    run = simulation.run_adjoint(sweeps, observations, wanted, rows)
    groups: list[list[Floats]] = [[] for _ in jobs]
    with np.errstate(all="ignore"):  # the caller looks for what is not finite
        for group, sums in enumerate(run):
            parts = np.split(sums, run.loop.columns[1:-1], axis=1)
            for job, matrix, part, is_fitted, found in zip(
                jobs, matrices, parts, through_fit, groups, strict=True
            ):
                gradient = _gradient(simulation, job, part[:, MOMENT_COLUMNS:], is_fitted, group)
                derivatives = sum(
                    (matrix[:, first : first + x.shape[1]] @ x.T).T for first, x in gradient
                )
                found.append(np.column_stack([part[:, 1], derivatives]) / part[:, :1])
    tables = map(np.concatenate, groups)
    return [Outcome(x[:, 1:], x[:, 0], own) for x, own in zip(tables, run.moments, strict=True)]


def _matrix(directions: Sequence[Direction], width: int) -> "scipy.sparse.csr_matrix":
    starts = np.cumsum([0, *(len(each.places) for each in directions)])
    slopes = np.concatenate([np.empty(0), *(each.slopes for each in directions)])
    places = np.concatenate([np.empty(0, np.intp), *(each.places for each in directions)])
    return scipy.sparse.csr_matrix((slopes, places, starts), (len(directions), width))


def _gradient(
    simulation: PreparedSimulation, job: Job, sums: Floats, is_fitted: bool, group: int
) -> list[tuple[int, Floats]]:
    """Return the parts of the units' gradient by the coefficients, each after its first place."""
    size, by_stepper = job.program.size, sums[:, len(job.numbers) :]
    parts = [(0, sums[:, :size])]
    if by_stepper.size:
        simulation.stepper.finish(by_stepper)
        parts.append((size, by_stepper))
    if is_fitted:
        by_inputs = _by_fit_inputs(simulation, by_stepper, group)
        parts.append((size + simulation.stepper.slots, by_inputs))
    return parts


def _by_fit_inputs(simulation: PreparedSimulation, by_stepper: Floats, group: int) -> Floats:
    members, lengths = fitted_members(simulation.model), simulation.grid.lengths
    scheme = simulation.options.scheme
    seed = int(np.random.SeedSequence([*simulation.key, group]).generate_state(1)[0])
    kernels = [x for x in simulation.stepper.leaves() if isinstance(x[1], members[0]._kernel_base)]
    return np.hstack([
        member._by_fit_inputs(by_stepper[:, first : first + kernel.slots], lengths, scheme, seed)
        for member, (first, kernel) in zip(members, kernels, strict=True)
    ])  # fmt: skip
