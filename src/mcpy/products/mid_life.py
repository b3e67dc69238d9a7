"""What remains of a product on the model's today, given its history."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from mccore.program.graph import Op, reachable
from mccore.program.ranges import ranges
from mcpy.base import Floats, MultiAsset, Observables, Parameter
from mcpy.market.past import Past
from mcpy.models import Model
from mcpy.models.capabilities import can_ruin
from mcpy.products.contract import Contract
from mcpy.products.dated import Status
from mcpy.products.inputs import numbers_for
from mcpy.products.linear import Linear
from mcpy.products.product import Product
from mcpy.products.symbolic import HasTerms
from mcpy.products.traced import Compiled
from mcpy.products.user_terms import UserTerms
from mcpy.tracing.compilation import Compilation
from mcpy.tracing.context import Event, Kind, ModelShape
from mcpy.tracing.graph import ABSENT, Nodes
from mcpy.tracing.tracer import MISSING, Trace


def as_of(product: Product, model: Model, past: Past | None = None) -> Product:
    """Return the product's remaining terms, in years from today. The `past` is the model's.

    Every function that takes a product and a model starts here, and no later one sees a date.
    """
    past = past or model._past
    if not product._is_dated(past):
        return product
    product._check_assets(len(model._spots), isinstance(model, MultiAsset))
    found = product._as_of(past)
    if found is Status.EXPIRED:
        return Expired.of(product, model)
    if found is Status.BY_ITS_TERMS:
        product._check_prices(type(model).__name__, model._signed, can_ruin(model))
        found = UnderWay.of(cast(HasTerms, product), cast(Past, past))
    return _replayed(found, model) if isinstance(found, UserTerms) else cast(Product, found)


@dataclass(frozen=True, kw_only=True)
class Expired(Linear):
    """A product that has nothing left to pay."""

    description: str

    _has_ended, _note = True, "expired"

    @classmethod
    def of(cls, product: Product, model: Model) -> Self:
        return cls(dates=(0.0,), weights=(0.0,) * len(model._spots), description=product._brief)

    def _check_assets(self, assets: int, several: bool) -> None:
        """The product's own check has passed."""

    def _assets_used(self, market: Observables) -> Iterable[int]:
        return [0]

    def _on_assets(self, kept: Sequence[int], names: Sequence[str]) -> Self:
        return replace(self, weights=(0.0,) * len(kept))

    def _parameters(self) -> Iterator[tuple[str, Parameter, Any]]:
        return iter(())

    def _advice_on(self, field: str) -> str:
        return ". The product has expired." * field.startswith("product.")

    @property
    def _brief(self) -> str:
        return f"the expired {self.description}"


@dataclass(frozen=True, kw_only=True, eq=False)
class UnderWay(Contract):
    """A built-in product as the contract of its own terms, which read its past fixings."""

    original: Product

    @classmethod
    def of(cls, product: HasTerms, past: Past) -> Self:
        timed = product._timed(past)
        copy.copy(timed)._validate()
        found = cls(terms=timed._terms_of_symbols, params=timed._symbolic_fields, original=product)
        return found._timed(past)

    def _compiled(self, shape: ModelShape) -> Compilation:
        """Compile with no fingerprint, as built-in terms read no variable that could change."""
        return Compiled._compiled(self, shape._replace(past=self._past))

    def _parameters(self) -> Iterator[tuple[str, Parameter, Any]]:
        for name, parameter, _ in self.original._parameters():
            if name in self.params:
                yield name, parameter, self.params[name]

    def __repr__(self) -> str:
        return repr(self.original)

    @property
    def _brief(self) -> str:
        return self.original._brief


def _replayed(product: UserTerms, model: Model) -> Product:
    """Find whether a past event has ended the contract, and name any missing fixing that counts."""
    binding = product._binding(model)
    trace = binding.compilation.trace
    if trace.past_events is None:
        return product
    nodes, values = _known_values(trace, model, product)
    events: list[Event] = []
    for number, event in enumerate(trace.events):
        low, high = values[event.when, :2]
        events += [event] * bool(high or number >= trace.past_events)
        if event.kind is Kind.END and low and number < trace.past_events:
            trace = replace(trace, reports={})
            break
    _check_fixings(replace(trace, events=events), nodes, values)
    pays = (each.amount != trace.graph.zero or each.date for each in events)
    if not (trace.network or trace.reports or any(pays)):
        return Expired.of(product, model)
    endings = (each for each in trace.events[: trace.past_events] if each.kind is Kind.END)
    if (endings_then := [values[each.when, 1] for each in endings]) and not any(endings_then):
        return product._timed(replace(cast(Past, product._past), may_have_ended=False))
    return product


def _known_values(trace: Trace, model: Model, product: UserTerms) -> tuple[Nodes, Floats]:
    """Return the nodes, and the range of each if a missing fixing could be anything."""
    graph = trace.graph
    nodes = graph.arrays(trace.times)[0]
    numbers = numbers_for(graph, model, product._params, trace.maturity, float)
    for node in _missing(trace):
        nodes[node, :2] = Op.STATE, graph.constant(-np.inf)
    prices = np.tile([-np.inf if model._signed else 0, np.inf], (len(model._spots), 1))
    return nodes, ranges(nodes, numbers, prices)


def _missing(trace: Trace) -> dict[int, tuple[Any, ...]]:
    """Return the key of each node that stands for a missing fixing."""
    keys = (key for key in trace.graph.slots if type(key) is tuple and key[0] == MISSING)
    return {trace.graph.input(key): key for key in keys}


def _check_fixings(trace: Trace, nodes: Nodes, values: Floats) -> None:
    """Refuse a missing fixing, unless it feeds only what is known without it."""
    if not (missing := _missing(trace)):
        return
    is_known = values[:, 0] == values[:, 1]
    settled = np.flatnonzero((nodes[:, 0] == Op.WHERE) & is_known[nodes[:, 1]])
    nodes[settled, np.where(values[nodes[settled, 1], 0], 3, 2)] = ABSENT
    nodes[is_known, 1:4] = ABSENT
    is_needed = reachable(nodes, trace.roots)
    if lacking := sorted(key[1:] for node, key in missing.items() if is_needed[node]):
        more = f". {len(lacking) - 1:,} more may be missing." * (len(lacking) > 1)
        raise ValueError(f"{lacking[0][1].removesuffix('.')}{more}")
