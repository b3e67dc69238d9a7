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


class AdjointTask(NamedTuple):
    """A program with its numbers, and the directions along which its derivatives are wanted."""

    program: AdjointProgram
    numbers: Floats  # with those of its ramps
    directions: Sequence[Direction]


class UnitDerivatives(NamedTuple):
    derivatives: Floats  # units x directions
    amounts: Floats  # each unit's mean output
    moments: Floats  # the count, the mean and the squared deviations of every path's output


def run_tasks(
    simulation: PreparedSimulation, tasks: Sequence[AdjointTask], rows: int
) -> list[UnitDerivatives]:
    """Return each task's result. Runs that have the same `rows` have the same random numbers."""
    stepper, programs = simulation.stepper, list({id(x.program): x.program for x in tasks}.values())
    observations, places = np.unique(
        np.concatenate([each.observations for each in programs]), axis=0, return_inverse=True
    )
    ends = np.cumsum([len(each.observations) for each in programs])[:-1]
    codes = {
        id(each): renumbered(each.code, own)
        for each, own in zip(programs, np.split(places.ravel(), ends), strict=True)
    }
    inputs = sum(len(each._fit_inputs) for each in fitted_members(simulation.model))
    matrices = [
        _matrix(task.directions, task.program.size + stepper.slots + inputs) for task in tasks
    ]
    sweeps, wanted, through_fit = [], np.zeros(stepper.slots, bool), []
    for task, matrix in zip(tasks, matrices, strict=True):
        used, size = np.bincount(matrix.indices, minlength=matrix.shape[1]) > 0, task.program.size
        own = np.pad(used[:size], (0, len(task.numbers) - size))
        sweeps.append(Sweeps(codes[id(task.program)], task.numbers, own, bool(used[size:].any())))
        wanted |= used[size : size + stepper.slots]
        through_fit.append(bool(used[size + stepper.slots :].any()))

    run = simulation.run_adjoint(sweeps, observations, wanted, rows)
    readers = [
        _Reader(simulation, *each) for each in zip(tasks, matrices, through_fit, strict=True)
    ]
    with np.errstate(all="ignore"):  # the caller looks for what is not finite
        for sums in run:
            parts = np.split(sums, run.loop.columns[1:-1], axis=1)
            for reader, part in zip(readers, parts, strict=True):
                reader.add(part)
        return [reader.result(own) for reader, own in zip(readers, run.moments, strict=True)]


def _matrix(directions: Sequence[Direction], width: int) -> "scipy.sparse.csr_matrix":
    starts = np.cumsum([0, *(len(each.places) for each in directions)])
    slopes = np.concatenate([np.empty(0), *(each.slopes for each in directions)])
    places = np.concatenate([np.empty(0, np.intp), *(each.places for each in directions)])
    return scipy.sparse.csr_matrix((slopes, places, starts), (len(directions), width))


class _Reader:
    """Carries the sums of one task's units along its directions, a few units at a time."""

    def __init__(
        self, simulation: PreparedSimulation, task: AdjointTask, matrix: "scipy.sparse.csr_matrix",
        through_fit: bool,
    ) -> None:  # fmt: skip
        self.simulation, self.task, self.matrix = simulation, task, matrix
        self.members = fitted_members(simulation.model) if through_fit else []
        self.groups: list[Floats] = []  # each unit's count, sum and derivatives
        self.by_outputs: list[list[Floats]] = [[] for _ in self.members]  # of each one's fit

    def _along(self, first: int, gradient: Floats) -> Floats:
        """Return the derivatives that come from the coefficients that start at this place."""
        places = self.matrix.indices
        used = np.unique(places[(places >= first) & (places < first + gradient.shape[1])])
        return np.asarray(self.matrix[:, used] @ gradient[:, used - first].T).T

    def add(self, sums: Floats) -> None:
        stepper, size = self.simulation.stepper, self.task.program.size
        derivatives = self._along(0, sums[:, MOMENT_COLUMNS : MOMENT_COLUMNS + size])
        if (by_stepper := sums[:, MOMENT_COLUMNS + len(self.task.numbers) :]).size:
            stepper.finish(by_stepper)
            derivatives += self._along(size, by_stepper)
        self.groups.append(np.column_stack([sums[:, :2], derivatives]))
        lengths, scheme = self.simulation.grid.lengths, self.simulation.options.scheme
        leaves = iter(stepper.leaves())
        for member, found in zip(self.members, self.by_outputs, strict=True):
            first, kernel = next(x for x in leaves if isinstance(x[1], member._kernel_base))
            own = by_stepper[:, first : first + kernel.slots]
            found.append(member._by_fit_outputs(own, lengths, scheme))

    def result(self, moments: Floats) -> UnitDerivatives:
        table = np.concatenate(self.groups)
        if self.members:
            seed = int(np.random.SeedSequence(self.simulation.key).generate_state(1)[0])
            pairs = zip(self.members, self.by_outputs, strict=True)
            by_inputs = np.hstack([x._by_fit_inputs(np.concatenate(own), seed) for x, own in pairs])
            table[:, 2:] += self._along(self.matrix.shape[1] - by_inputs.shape[1], by_inputs)
        return UnitDerivatives(table[:, 2:] / table[:, :1], table[:, 1] / table[:, 0], moments)
