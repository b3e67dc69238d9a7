"""Trace a user's step of a model, and turn it into a program."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mccore.program.graph import Op, assemble
from mcpy.base import Floats, brief
from mcpy.tracing.errors import ContractError, at_the_users_line
from mcpy.tracing.graph import ABSENT, Graph
from mcpy.tracing.lowering import Code
from mcpy.tracing.tracer import Params
from mcpy.tracing.values import Value, Vector, is_vector, items_of, lift

Step = Callable[..., Any]
LENGTH = ("length",)  # the key of the step's length among the graph's inputs


class _Normals(Vector):
    def __getitem__(self, index: Any) -> Any:  # noqa: ANN401
        if isinstance(index, int) and index >= len(self):
            raise ContractError(f"normals must be at least {index + 1} for this, got {len(self)}")
        return super().__getitem__(index)


class StepTrace(NamedTuple):
    """The graph of one step of a `Process`.

    The state is the user's rows, a Brownian motion that z[0] drives, and the bridges' variance.

    The graph's inputs are LENGTH and each ("param", name, index).
    """

    graph: Graph
    rows: Sequence[int]  # the node of each row's next value, but for the last row's
    bridges: tuple[int, int]  # the node of the last row's, for a log price and for a price

    def code(self, bridge: int | None) -> Code:
        """Return the instructions. The last row moves only if a `bridge` is picked."""
        graph = self.graph.extended()
        outputs = [*self.rows, *([] if bridge is None else [self.bridges[bridge]])]
        for row, node in enumerate(outputs):
            if graph.nodes[node][0] == Op.STATE:  # an earlier output may overwrite it, so copy it
                node = graph.add((int(Op.MULTIPLY), node, graph.one, ABSENT, 0, 1.0))
            graph.add((int(Op.OUTPUT), node, ABSENT, ABSENT, row, 0.0))
        nodes, _ = graph.arrays([0.0])
        return assemble(nodes, nodes[:, 0] == Op.OUTPUT)[0]  # so that no row is overwritten early

    def numbers(self, params: Params) -> Floats:
        numbers = np.array(self.graph.numbers)
        for key, slot in self.graph.slots.items():
            if type(key) is tuple and key != LENGTH:
                _, name, index = key
                numbers[slot] = np.ravel(params[name])[index or 0]
        return numbers


def trace_step(
    field: str, step: Step, names: Sequence[str], normals: int, params: Params
) -> StepTrace:
    """Trace `step(state, t, dt, z, **params)`, whose state has these `names`, the spot first."""
    graph = Graph()

    # Every value is dated after today, as the advice for today's values is for contracts.
    def observed(op: int, k: int) -> Value:
        return Value(graph, graph.add((int(op), ABSENT, ABSENT, ABSENT, k, 1.0)), 1.0)

    def given(*key: object) -> Value:
        return Value(graph, graph.input(key), 1.0)

    *state, motion, variance, time = (observed(Op.STATE, row) for row in range(len(names) + 3))
    length = given(*LENGTH)

    def stepped(z: list[Value]) -> list[Value]:
        symbols = {
            name: Vector([given("param", name, at) for at in range(len(value))])
            if isinstance(value, tuple) else given("param", name, None)
            for name, value in params.items()
        }  # fmt: skip
        with at_the_users_line():
            found = step(dict(zip(names, state, strict=True)), time, length, _Normals(z), **symbols)
        return _checked_state(field, found, names, graph)

    z = [observed(Op.DRAW, k) for k in range(normals)]
    rows = [*stepped(z), motion + length.sqrt() * z[0]]
    bridges = step_variances(lambda shocks: stepped([lift(graph, x) for x in shocks])[0], normals)
    log_price, price = ((variance + each).node for each in bridges)
    return StepTrace(graph, [each.node for each in rows], (log_price, price))


def step_variances(spot_after: Callable[[Floats], Any], normals: int) -> tuple[Any, Any]:
    """Return the variance of a step in ln price and in the price, from shocks of 1 each way."""
    of_logarithm = of_price = 0
    for shocks in np.eye(normals):
        up, down = spot_after(shocks), spot_after(-shocks)
        of_logarithm += ((up - down) / (abs(up) + abs(down) + 1e-300)) ** 2
        of_price += (up - down) ** 2 / 4
    return of_logarithm, of_price


def _checked_state(field: str, found: object, names: Sequence[str], graph: Graph) -> list[Value]:
    if not isinstance(found, Mapping) or set(found) != set(names):
        got = f"one of {brief(list(found))}" if isinstance(found, Mapping) else brief(found)
        raise ContractError(
            f"{field} must return a dict with the names of start, {brief(list(names))}, got {got}"
        )
    rows = []
    for name in names:
        if is_vector(found[name]) and len(found[name]) != 1:
            raise ContractError(
                f"{field} must return one value for {name!r}, got a vector of {len(found[name])}. "
                "Pick one normal, as in z[0]."
            )
        try:
            rows.append(lift(graph, items_of(found[name])[0]))
        except ContractError as error:
            raise ContractError(f"{field} must return a value for {name!r}: {error}") from None
    return rows
