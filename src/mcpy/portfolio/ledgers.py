"""What a trade has paid on each path by some horizons, and what its later value depends on.

A ledger runs on any simulation that visits its dates. On paths of the trade's own it also gives
what is paid later, for a regression to fit. On a book's joint paths it stops at the last horizon.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from mccore.payoffs.payoff import Payoff
from mcpy.base import Floats
from mcpy.base.observables import NUMERAIRE, RATE_FACTOR, row_index
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates
from mcpy.exercise.contract_policy import FollowedContract
from mcpy.exercise.features import FeatureFinder
from mcpy.exercise.regressed import may_hedge
from mcpy.market.dates import DATE_ROUNDING
from mcpy.models import Model
from mcpy.products import PathProduct
from mcpy.products.capabilities import KnownMean
from mcpy.products.compiled import CompiledContract
from mcpy.products.inputs import shape_of
from mcpy.products.symbolic import HasTerms
from mcpy.products.traced import Binding
from mcpy.tracing.compilation import Compilation
from mcpy.tracing.context import Event
from mcpy.tracing.lowering import Lowering
from mcpy.tracing.tracer import trace_of

NO_ROWS = np.empty((0, 0))


@dataclass
class Entry:
    """One horizon, with a column for each path. Amounts are discounted to today along the path."""

    paid: Floats  # before the horizon
    known: Floats  # paid, or fixed by the horizon and still to be paid
    # These are set unless nothing more can be fixed after the horizon.
    alive: Floats | None = None
    features: Floats = field(default_factory=lambda: NO_ROWS)
    numeraire: Floats | float = 1.0  # the bank account
    # These are set for a fit.
    later: Floats | None = None  # all that is fixed after the horizon, less any hedges' profits
    innovations: Floats = field(default_factory=lambda: NO_ROWS)  # of mean 0, to the next horizon
    sign: int = 0  # 1 if no path pays less than 0 later, and -1 if none pays more


def is_before(date: float, horizon: float) -> bool:
    return date < horizon * (1 - DATE_ROUNDING)


def count_by(dates: Sequence[float], horizon: float) -> int:
    return bisect_right(dates, horizon * (1 + DATE_ROUNDING))


def sign_of(amounts: Floats) -> int:
    return 1 if amounts.min() >= 0 else -1 if amounts.max() <= 0 else 0


def as_contract(product: PathProduct, model: Model) -> CompiledContract:
    """Return a product's traced terms. One that has none pays a known amount, or else 0."""
    if isinstance(product, CompiledContract):
        return product
    if isinstance(product, HasTerms):
        compilation = product._symbolic_compilation(model, conditional=False)
        return CompiledContract(
            Binding(compilation, model, product._symbolic_fields), product._brief
        )
    amount = product._mean(model) if isinstance(product, KnownMean) else 0.0
    trace = trace_of(lambda c: c.pay(product._dates[-1], amount), {}, shape_of(model))
    return CompiledContract(Binding(Compilation.of(trace), model, {}), product._brief)


class Ledger:
    """The ledger of a product that can be traced. One program gives all of its entries.

    Any other kind of product takes the model's features from here, and adds its own payments.
    """

    def __init__(
        self, product: PathProduct, model: Model, horizons: Sequence[float], *, for_fit: bool,
        for_risk: bool,
    ) -> None:  # fmt: skip
        self.product, self.model, self.horizons = product, model, horizons
        self.for_fit, self.for_risk = for_fit, for_risk
        contract = as_contract(product, model)
        followed = contract if isinstance(contract, FollowedContract) else None
        trace, c = (followed.extended if followed else contract.trace).extended()
        events, c._times = trace.events, list(trace.times)
        last = events[-1].date if events else 0.0
        dates = [c._date("t", each) for each in horizons if is_before(each, last)]
        finder, fixings = FeatureFinder(contract, c), [each.date for each in events]
        features = [
            list(dict.fromkeys(finder.features(count_by(fixings, x) - 1, trace.graph.zero, x)))
            for x in dates
        ]
        rates = [*filter(None, [row_index(model, RATE_FACTOR)])]
        is_hedged = for_fit and may_hedge(model, [*dates, last])
        innovations = [
            finder.innovations(start, end, rates) if is_hedged else []
            for start, end in pairwise([*dates, last])
        ]
        row = row_index(model, NUMERAIRE)
        logs = [trace.graph.zero if row is None else c._row(row, x).node for x in dates]
        times = c._times if for_fit else c._times[: count_by(c._times, horizons[-1])]
        trace = replace(trace, times=times)

        lowering, outputs = Lowering(trace, followed.decisions if followed else ()), list[int]()
        paid, done, unpaid = lowering.graph.zero, 0, list[tuple[int, Event]]()
        for at, horizon in enumerate(horizons):
            unpaid += [(lowering.apply(x), x) for x in events[done : count_by(fixings, horizon)]]
            for weight, event in (each for each in unpaid if is_before(each[1].settle, horizon)):
                paid = lowering.paid(paid, weight, event)
            unpaid = [each for each in unpaid if not is_before(each[1].settle, horizon)]
            done = count_by(fixings, horizon)
            paid = paid if unpaid else lowering.total
            outputs += [paid, lowering.total]
            if at < len(dates):
                outputs += [lowering.alive, logs[at], *features[at], *innovations[at]]
        for event in events[done:] if for_fit else ():
            lowering.apply(event)
        program = lowering.program([*outputs, lowering.total])
        compilation = contract.binding.compilation._replace(trace=trace, program=program)
        self.contract = CompiledContract(
            replace(contract.binding, compilation=compilation), contract.description,
            policy=contract.policy, is_pathwise=True,
        )  # fmt: skip
        self.sizes = [(len(x), len(y)) for x, y in zip(features, innovations, strict=True)]

    @property
    def rows(self) -> int:
        """The numbers that it keeps for each path."""
        return len(self.contract.binding.compilation.program.outputs)

    @property
    def events(self) -> EventDates:
        return EventDates.of([self.contract], self.model)

    @property
    def life(self) -> float:
        """The number of its dates, those after the last horizon too."""
        return len(self.product._dates)

    @property
    def until(self) -> float:
        """The last time at which it reads a book's joint paths."""
        return self.horizons[-1] * (1 + DATE_ROUNDING)

    def entries(self, simulation: PreparedSimulation) -> list[Entry]:
        return self._run(simulation, [])

    def _run(self, simulation: PreparedSimulation, recorders: Sequence[Payoff]) -> list[Entry]:
        contract, model = self.contract, self.model
        outputs = len(contract.binding.compilation.program.outputs)
        table = np.empty((outputs, simulation.design.paths))
        payoffs = simulation.payoffs([(replace(contract, table=table), False)])
        simulation.run([*payoffs, *recorders], here=True)
        discount, entries, row = model._discount(contract._maturity), [], 0
        for at, horizon in enumerate(self.horizons):
            entries.append(entry := Entry(discount * table[row], discount * table[row + 1]))
            row += 2
            if at < len(self.sizes):
                middle = row + 2 + self.sizes[at][0]
                stop = middle + self.sizes[at][1]
                entry.alive = table[row]
                entry.numeraire = np.exp(table[row + 1]) / model._discount(horizon)
                entry.features, entry.innovations = table[row + 2 : middle], table[middle:stop]
                entry.features[~np.isfinite(entry.features)] = 0  # as on a branch that is not taken
                row = stop
                if self.for_fit:
                    entry.later = discount * table[-1] - entry.known
                    entry.sign = sign_of(entry.later)
        return entries
