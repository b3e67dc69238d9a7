"""A graph whose only leaves are numbers and the observations of an adjoint run."""

from functools import cached_property

import numpy as np

from mccore.adjoint import Reading
from mccore.program.graph import Op
from mcpy.base import Indices
from mcpy.engine.simulation import PreparedSimulation
from mcpy.market.dates import DATE_ROUNDING
from mcpy.tracing.graph import ABSENT, Graph
from mcpy.tracing.values import Value

Observation = tuple[int, int, int]  # the steps taken, a `Reading` and a row


class Observer:
    """Adds nodes that read a simulation to a graph, in which a node's date is its step."""

    def __init__(self, graph: Graph, simulation: PreparedSimulation) -> None:
        self.graph, self.simulation = graph, simulation
        self.observations: dict[Observation, int] = {}  # the k of each one's STATE node

    @cached_property
    def in_levels(self) -> bool:
        return self.simulation.stepper.is_in_levels(self.simulation.options.conditional)

    def steps_to(self, dates: list[float]) -> Indices:
        """Return the steps that have been taken by each of these event dates."""
        known = np.append(0, self.simulation.events.dates)
        order = np.argsort(known, kind="stable")
        places = np.searchsorted(known[order], np.multiply(dates, 1 - DATE_ROUNDING))
        steps: Indices = np.append(0, self.simulation.grid.indices)[order][places]
        return steps

    def given(self, *key: object) -> Value:
        return Value(self.graph, self.graph.input(key), 0)

    def read(self, step: int, row: int, reading: int = Reading.ROW) -> Value:
        k = self.observations.setdefault((step, int(reading), row), len(self.observations))
        node = self.graph.add((int(Op.STATE), ABSENT, ABSENT, ABSENT, k, step))
        return Value(self.graph, node, step)

    def spot(self, step: int, asset: int) -> Value:
        if self.in_levels:
            return self.read(step, asset)
        spot: Value = self.given("spot", asset) * self.read(step, asset, Reading.EXPONENTIAL)
        return spot

    def draw(self, number: int) -> Value:
        stepper = self.simulation.stepper
        return self.read(0, stepper.rows - stepper.inputs + number)

    def bridge_uniform(self, step: int, number: int) -> Value:
        stepper = self.simulation.stepper
        return self.read(step, stepper.rows - stepper.inputs - stepper.bridge_uniforms + number)
