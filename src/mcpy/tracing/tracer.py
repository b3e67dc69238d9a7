"""Call a contract's function once, with symbolic values, and record what it does."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from mccore.program.graph import Op
from mcpy.base import Floats, brief
from mcpy.base.observables import RATE_FACTOR
from mcpy.tracing import functions  # noqa: F401  # it lets NumPy's functions take the values
from mcpy.tracing.context import Context, Event, Kind, ModelShape, not_a_scalar
from mcpy.tracing.errors import ContractError, at_the_users_line
from mcpy.tracing.futures import FuturesTerms
from mcpy.tracing.graph import ABSENT, Graph
from mcpy.tracing.network import Network
from mcpy.tracing.quantiles import quantile_table, quantiles
from mcpy.tracing.values import Operand, Symbolic, Value, Vector, is_vector, items_of, lift

Params = Mapping[str, float | tuple[float, ...]]
MOST_DRAWS = 2000  # in one contract
PROBES = np.array([-2.0, -0.3, 0.7, 2.5])  # normal scores at which two distributions are compared

MISSING = "missing"  # leads the key of an input that stands for a past value that is not known

_SPOT = int(Op.SPOT)
_OBSERVED = {
    Op.SPOT: "the spot", Op.STATE: "the model's state", Op.DRAW: "a draw",
    Op.READ_EXTREME: "an extreme price", Op.READ_TOUCH: "a barrier's state",
    Op.NUMBER: "a bond, a futures price or a variance",
}  # fmt: skip


class Draw(NamedTuple):
    date: float  # from which it is known
    distribution: object
    probes: Floats
    table: int  # its place in the graph's numbers


@dataclass(frozen=True, eq=False)
class Trace:
    """What a function does under models of one shape. It does not hold the function.

    The events are in the order in which they take effect, and hold the indices of nodes. The
    graph's inputs have these keys, which `mcpy.products.inputs` fills:

        ("param", name, index)   ("spot", asset)   ("variance", date, asset)
        ("bond", date, maturity)   ("bond terms", date, maturity, part)   ("compounding", date)
        ("futures", date, delivery, asset, part)   ("row", row)   ("row mean", date, end, row, part)
    """

    shape: ModelShape
    graph: Graph
    times: Sequence[float]  # today, and then each date on which the model is observed
    events: Sequence[Event]
    reports: Mapping[str, int]
    draws: Sequence[float]  # the date from which each is known, in rising order
    network: Network | None = None  # of a problem with states
    past_events: int | None = None  # that lead the `events`, if it has a past at all
    past_assets: frozenset[int] = frozenset()  # whose closes it reads

    @property
    def roots(self) -> list[int]:
        """The nodes on which its payments and its reports depend."""
        roots = [node for event in self.events for node in (event.amount, event.when)]
        for moves in self.network.moves if self.network else ():
            roots += np.unique(moves.nodes).tolist()
        return [*roots, *self.reports.values()]

    @cached_property
    def maturity(self) -> float:
        return max([self.times[-1], *(event.settle for event in self.events)])

    @cached_property
    def options(self) -> list[Event]:
        return [event for event in self.events if event.kind is Kind.OPTION]

    def assets_used(self, needed: Sequence[int]) -> set[int]:
        """Return the assets that these nodes read."""
        shape, keys = self.shape, {slot: key for key, slot in self.graph.slots.items()}
        owners = [name.rpartition(".")[0] for name in shape.rows]
        used, rows = set[Any](self.past_assets), set[int]()
        for op, *_, k, _ in map(self.graph.nodes.__getitem__, needed):
            key = keys[k] if op == Op.NUMBER else op
            match key if op != Op.NUMBER or type(key) is tuple else None:
                case ("spot", asset) | ("variance", _, asset) | ("futures", _, _, asset, _):
                    used.add(asset)
                case Op.SPOT | Op.OPEN_LOW | Op.OPEN_HIGH | Op.OPEN_TOUCH:
                    used.add(k)
                case Op.STATE:
                    rows.add(k)
        return used | {shape.names.index(owners[row]) for row in rows if owners[row]}

    def repeats(self, other: "Trace") -> bool:
        numbers = self.graph.numbers, other.graph.numbers
        same = (self.graph.nodes, self.events) == (other.graph.nodes, other.events)
        if self.network and other.network:
            same = same and self.network.repeats(other.network)
        return same and np.array_equal(*numbers, equal_nan=True)

    def extended(self) -> tuple[Self, "Tracer"]:
        """Return a copy, and a context that adds nodes on the same dates to the copy's graph."""
        graph = self.graph.extended()
        return replace(self, graph=graph), Tracer(self.shape, graph)


class Tracer(Context):
    """The context whose values are symbolic."""

    def __init__(self, shape: ModelShape, graph: Graph) -> None:
        super().__init__(shape)
        self._graph = graph
        self._draws: dict[str, Draw] = {}
        self._has_unknowns = False

    def _node(
        self, op: int, date: float, k: int, a: int = ABSENT, b: int = ABSENT, c: int = ABSENT
    ) -> Value:
        node = self._graph.add((int(op), a, b, c, k, date))
        return Value(self._graph, node, date, op == Op.READ_TOUCH)

    def _input(self, *key: object, date: float = 0.0) -> Value:
        return Value(self._graph, self._graph.input(key, date), date)

    def _spot(self, date: float, asset: int) -> Value:
        if not date:
            return self._input("spot", asset)
        graph = self._graph
        return Value(graph, graph.add((_SPOT, ABSENT, ABSENT, ABSENT, asset, date)), date)

    def _row(self, row: int, date: float) -> Value:
        least = self._graph.constant(-np.inf) if row in self._shape.signed_rows else ABSENT
        return self._node(Op.STATE, date, row, least)

    def _known_variance(self, date: float, asset: int) -> Value:
        return self._input("variance", date, asset, date=date)

    def _futures(self, date: float, delivery: float, asset: int) -> Operand:
        parts = range(len(FuturesTerms._fields))
        terms = FuturesTerms(*(self._input("futures", date, delivery, asset, x) for x in parts))
        spot, row = self._spot(date, asset), self._shape.loaded_rows[asset]
        if self._shape.futures[asset] == "power":
            return terms.scale * spot**terms.power
        return terms.price(spot, self._state_at(row, date) if row else None)

    def _state_at(self, row: int, date: float) -> Value:
        """Today's value is an input, so that the graph shows it to be certain."""
        return self._row(row, date) if date else self._input("row", row)

    def _bond(self, date: float, maturity: float) -> Operand:
        forward = self._input("bond", date, maturity, date=date)
        if self._shape.row(RATE_FACTOR) is None or date in (0, maturity):
            return forward
        return forward * self._bond_exponent(date, maturity).exp()

    def _bond_exponent(self, date: float, maturity: float) -> Value:
        """Under random rates, the logarithm of a bond over its forward price."""
        shift, loading = (self._input("bond terms", date, maturity, part) for part in range(2))
        exponent: Value = shift - loading * self._row(self._shape.rows.index(RATE_FACTOR), date)
        return exponent

    def _extreme(self, start: float, end: float, asset: int, direction: int) -> Value:
        window = self._node(Op.OPEN_HIGH if direction > 0 else Op.OPEN_LOW, start, asset)
        return self._node(Op.READ_EXTREME, end, asset, window.node)

    def _touched(self, start: float, end: float, asset: int, below: Operand, above: Operand) -> Any:  # noqa: ANN401
        levels = below, above
        if start == end or any(each is not None and each.date > start for each in levels):
            return super()._touched(start, end, asset, below, above)
        heights = [ABSENT if each is None else each.unary(Op.HEIGHT, asset).node for each in levels]
        window = self._node(Op.OPEN_TOUCH, start, asset, *heights)
        flag = self._node(Op.READ_TOUCH, end, asset, window.node, *heights)
        # The window would find a touch today, but then the graph would not show it to be certain.
        return flag if start else flag | super()._touched(0.0, 0.0, asset, below, above)

    def _draw(self, name: str, date: float, distribution: Any) -> Value:  # noqa: ANN401
        if (draw := self._draws.get(name)) is None:
            if len(self._draws) == MOST_DRAWS:
                raise ContractError(f"the contract passes its limit of {MOST_DRAWS:,} draws here")
            probes = quantiles(distribution, PROBES)
            alike = (each for each in self._draws.values() if each.distribution is distribution)
            table = next((each.table for each in alike), None)
            table = table or self._graph.table(quantile_table(distribution))
            draw = Draw(date, distribution, probes, table)
        elif distribution is not draw.distribution and not np.array_equal(
            quantiles(distribution, PROBES), draw.probes
        ):
            raise ContractError(
                f"the draw {brief(name)} has another distribution too. One name is one variable."
            )
        self._draws[name] = draw = draw._replace(date=min(date, draw.date))
        normal = self._node(Op.DRAW, draw.date, list(self._draws).index(name))
        return normal.unary(Op.TABLE, draw.table)

    def _unknown(self, date: float, fault: str) -> Value:
        self._has_unknowns = True
        self._graph.constant(-np.inf)  # the least that it could be
        self._graph.slot(key := (MISSING, float(date), fault), 1.0)
        return self._input(*key)

    def _kept(self, value: Operand) -> int:
        return int(value.node)

    def _vector(self, items: list[Operand]) -> Vector:
        return Vector(items)

    def _scalar(self, name: str, given: Operand) -> Value:
        if is_vector(given):
            if len(given) != 1:
                raise not_a_scalar(name, len(given))
            given = items_of(given)[0]
        value = lift(self._graph, given)
        if value.constant != value.constant:
            raise ContractError(f"{name} must be a number, got NaN")
        return value

    def _checked(self, event: Event) -> Event:
        kind, date, amount, when, name, settle, side, line = event
        if amount.date > date or when.date > date:
            later = amount if amount.date > date else when
            raise ContractError(f"the {kind.value} at {date:g} {self._foresight(later)}")
        if kind is Kind.END and amount.constant == 0 and not when.is_flag:
            raise ContractError(
                "when must be a condition, got a number. To pay an amount, write c.end(t, pay=...)."
            )
        return Event(kind, date, amount.node, when.condition().node, name, settle, side, line)

    def _foresight(self, value: Value) -> str:
        """Return the words for a value that is used too soon."""
        nodes = self._graph.nodes
        op, *operands, _, date = nodes[value.node]
        while op not in _OBSERVED:
            latest = next(each for each in operands if each >= 0 and nodes[each][5] == date)
            op, *operands, _, date = nodes[latest]
        return f"uses {_OBSERVED[Op(op)]} at {date:g}, which is not yet known"

    def _symbols(self, params: Params) -> dict[str, Operand]:
        """Return a symbolic value or vector for each param. Only its name and length matter."""
        return {
            name: Vector([self._input("param", name, at) for at in range(len(value))])
            if isinstance(value, tuple) else self._input("param", name, None)
            for name, value in params.items()
        }  # fmt: skip

    def _finished(self) -> Trace:
        """Number the draws in order of date, so that those known by any date come first."""
        dates, nodes = [draw.date for draw in self._draws.values()], self._graph.nodes
        ranks = np.argsort(np.argsort(dates, kind="stable")).tolist()
        if dates:  # a later call may have given a draw an earlier date
            nodes[:] = [(*x[:4], ranks[x[4]], dates[x[4]]) if x[0] == Op.DRAW else x for x in nodes]
            self._graph.indices = {node: index for index, node in enumerate(nodes)}
        events, past = self._ordered_events()
        self._graph.lifted.clear()
        has_past = self._past_events or self._past_assets or self._has_unknowns
        reports = {name: value.node for name, value in self._reports.items()}
        return Trace(
            self._shape, self._graph, self._times, events, reports, sorted(dates),
            past_events=past if has_past else None, past_assets=frozenset(self._past_assets),
        )  # fmt: skip


def trace_of(terms: Callable[..., object], params: Params, shape: ModelShape) -> Trace:
    """Trace `terms(c, **params)`."""
    c = Tracer(shape, Graph())
    symbols = c._symbols(params)
    with at_the_users_line():
        returned = terms(c, **symbols)
    if isinstance(returned, Symbolic) or not (c._events or c._past_events or c._reports):
        raise ContractError(
            "terms must make its payments with c.pay, c.end or c.option, and return nothing, got a "
            f"function that {'makes none' if returned is None else f'returns {brief(returned)}'}"
        )
    return c._finished()
