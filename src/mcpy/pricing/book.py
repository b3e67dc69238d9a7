"""Run a job on every trade of a book.

Each trade is simulated on its own assets and its own dates, from the book's one seed. So its result
does not depend on what else the book holds, and time and memory grow only in step with the trades.
Trades that would have the very same paths share a run.
"""

import math
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Generic, TypeVar, cast

from mccore._reuse import reusing_tables
from mcpy.base import Estimate, _checks, brief, tracked
from mcpy.engine.costs import run_cost
from mcpy.engine.options import checked_paths, choose_seed, scheme_within
from mcpy.engine.time_grid import EventDates
from mcpy.estimators.pilot import LONGEST_CONTROLLED
from mcpy.estimators.totals import total
from mcpy.pricing.budget import to_tolerance, within_budget
from mcpy.pricing.holdings import FAULTS, Holding, Holdings, naming
from mcpy.pricing.request import PricingRequest, make_request
from mcpy.pricing.run import Results
from mcpy.products import PathProduct, needs_policy
from mcpy.products.compatibility import simplified
from mcpy.products.portfolio import Portfolio

MOST_SHARED = LONGEST_CONTROLLED  # trades in one run
NEGLIGIBLE = 1e-4  # of a book's gross value. A rough price of a smaller position gets no warning.
MOST_WARNINGS = 4  # that are given in full

Found = TypeVar("Found")


@dataclass(frozen=True)
class Outcome(Generic[Found]):
    """What a job has found for one unit of a trade."""

    found: Found
    warnings: Sequence[str] = ()
    bias: float = 0.0  # as for `Results`
    is_poor: bool = False  # might importance sampling do better?
    size: float = math.inf  # of its price with its error, if that is known


Job = Callable[[Sequence[Holding]], Sequence[Outcome[Found]]]  # for the trades of one run


class Book:
    is_portfolio = True

    def __init__(self, holdings: Sequence[Holding], keywords: Mapping[str, Any]) -> None:
        """`keywords` are as for `make_request`."""
        self.holdings, self.started = holdings, time.perf_counter()
        seed = choose_seed(keywords.get("seed"))
        self.keywords = {**keywords, "seed": seed, "in_book": self.is_portfolio}

    @classmethod
    def of(cls, portfolio: Portfolio, model: object, **keywords: object) -> "Book":
        book = cls(Holdings(model).of_all(portfolio), keywords)
        within_budget(make_request([], model, **book.keywords), None, None)  # to check them
        return book

    def request(self, run: Sequence[Holding], **changes: Any) -> PricingRequest:  # noqa: ANN401
        """Return the request for the trades of one run."""
        keywords, first = self.keywords | changes, run[0]
        keywords["scheme"] = scheme_within(keywords.get("scheme", "auto"), first.whole, first.model)
        request = make_request([each.product for each in run], first.model, **keywords)
        options = request.options._replace(keeps_noise=True)
        if self.is_portfolio and options.importance is None and may_share(request):
            options = options._replace(importance=False)  # which would depend on the run's trades
        return request._replace(options=options)

    @cached_property
    def runs(self) -> list[list[int]]:
        """The indices of the trades in each run. The runs of one model are neighbours."""
        models: dict[Hashable, dict[Hashable, list[int]]] = {}
        for at, holding in enumerate(self.holdings):
            own = models.setdefault((holding.whole, holding.assets), {})
            own.setdefault(self._key(holding) or at, []).append(at)
        groups = (group for each in models.values() for group in each.values())
        return [run for group in groups for run in self._split(group)]

    def _split(self, group: list[int]) -> Iterator[list[int]]:
        return (group[at : at + MOST_SHARED] for at in range(0, len(group), MOST_SHARED))

    def _key(self, holding: Holding) -> Hashable | None:
        """Return what a trade has in common with those of its run, or None if it runs alone."""
        try:
            request = self.request([holding])
        except FAULTS:
            return None
        return self._kind_of_run(request) if may_share(request) else None

    def _kind_of_run(self, request: PricingRequest) -> Hashable | None:
        """Trades share a run only if it has the paths and the method that each would have alone."""
        if request.options.importance:
            return None
        model = request.model
        product = cast(PathProduct, simplified(request.products[0], model))
        dates, monitoring, *work = EventDates.of([product], model)
        paths = *(request.kept or ()), type(model), tuple(dates), tuple(monitoring), *work
        return paths, type(product), product._is_discontinuous, request.options.conditional

    def each(
        self, job: Job[Found], label: str, runs: Sequence[list[int]] = ()
    ) -> list[Outcome[Found] | Exception]:
        """Return each trade's outcome, or its fault. A run that fails is tried trade by trade."""
        found: dict[int, Outcome[Found] | Exception] = {}
        with reusing_tables():
            for run in tracked(runs or self.runs, label, len(self.holdings), len):
                found.update(self._outcomes(job, run))
        return [found[at] for at in range(len(self.holdings))]

    def _outcomes(
        self, job: Job[Found], run: Sequence[int]
    ) -> Iterator[tuple[int, Outcome[Found] | Exception]]:
        try:
            yield from zip(run, job([self.holdings[at] for at in run]), strict=True)
        except FAULTS as error:
            if len(run) == 1:
                yield run[0], error
            else:
                for at in run:
                    yield from self._outcomes(job, [at])

    def all(self, job: Job[Found], label: str) -> tuple[list[Found], Results]:
        """Raise the first fault. The results hold only the warnings and the total's bias."""
        outcomes: list[Outcome[Found]] = []
        for holding, outcome in zip(self.holdings, self.each(job, label), strict=True):
            if isinstance(outcome, Exception):
                with naming(holding.id):
                    raise outcome
            outcomes.append(outcome)
        pairs = list(zip(self.holdings, self.pruned(outcomes), strict=True))
        warnings = [f"position {brief(x.id)}: {each}" for x, own in pairs for each in own.warnings]
        bias = sum(abs(holding.position.quantity) * each.bias for holding, each in pairs)
        return [each.found for each in outcomes], Results([], shortened(warnings), (), bias)

    def pruned(self, outcomes: Sequence[Outcome[Found]]) -> list[Outcome[Found]]:
        """Drop the warnings about rough prices that are too small to matter to the total."""
        sizes = [
            abs(x.position.quantity) * y.size for x, y in zip(self.holdings, outcomes, strict=True)
        ]
        least = NEGLIGIBLE * sum(sizes)
        return [
            replace(each, warnings=()) if each.is_poor and size < least else each
            for each, size in zip(outcomes, sizes, strict=True)
        ]

    def total(self, units: Sequence[Estimate]) -> Estimate:
        """Return the sum over the positions, given an estimate for one unit of each."""
        pairs = zip(self.holdings, units, strict=True)
        parts = {x.id: x.position.quantity * y if y.value or y.stderr else y for x, y in pairs}
        return total(parts, self.started)

    def within_budget(
        self, paths: object, tol: object, run: Callable[[int | None], Results]
    ) -> list[Estimate]:
        """Give every trade so many `paths`, or its default, or enough for the totals' `tol`."""
        count = None if paths is None else checked_paths(paths)
        if tol is None:
            return run(count).announced()
        sampling = make_request([], self.holdings[0].whole, **self.keywords).options.sampling
        target = _checks.positive("tol", tol)
        return to_tolerance(run, target, count, sampling, self._cost).announced()

    def _cost(self, paths: int) -> float:
        requests = (self.request([self.holdings[at] for at in run]) for run in self.runs)
        return sum(
            run_cost(x.model, x.options, EventDates.of(x.products, x.model), len(x.products), paths)
            for x in requests
        )

    def prices(
        self, paths: int | None, tol: float | None, run: Sequence[Holding]
    ) -> list[Outcome[Estimate]]:
        """Price one run's trades. A poor price is found again alone, with importance sampling."""
        outcomes = outcomes_of(within_budget(self.request(run), paths, tol, runs=self._divisor))
        for at in (at for at, each in enumerate(outcomes) if each.is_poor):
            alone = self.request(run[at : at + 1])
            options = alone.options._replace(
                importance=None if self._is_auto else alone.options.importance
            )
            if options.importance is not False and (len(run) > 1 or options != alone.options):
                results = within_budget(
                    alone._replace(options=options), paths, tol, runs=self._divisor
                )
                (outcomes[at],) = outcomes_of(results)
        return outcomes

    @property
    def _is_auto(self) -> bool:
        return isinstance(given := self.keywords.get("reduction", "auto"), str) and given == "auto"

    @property
    def _divisor(self) -> float:
        """The factor by which a price takes fewer paths than the default."""
        return 1


def may_share(request: PricingRequest) -> bool:
    """May its products share a run? One with decisions may not, as it has a policy to fit."""
    return all(isinstance(x, PathProduct) and not needs_policy(x) for x in request.products)


def outcomes_of(results: Results) -> list[Outcome[Estimate]]:
    """Share out a run's time and warnings. Those that are about no one trade go to the first."""
    own: dict[int, list[str]] = {}
    for at, warning in results.own_warnings:
        own.setdefault(at, []).append(warning)
    taken = {warning for _, warning in results.own_warnings}
    common, count = [x for x in results.warnings if x not in taken], len(results.estimates)
    return [
        Outcome(
            replace(each, seconds=each.seconds / count), [*common * (not at), *own.get(at, ())],
            results.bias, at in own, abs(each.value) + each.stderr,
        )
        for at, each in enumerate(results.estimates)
    ]  # fmt: skip


def shortened(warnings: Sequence[str]) -> list[str]:
    kept = list(dict.fromkeys(warnings))
    more = len(kept) - MOST_WARNINGS
    return kept if more <= 1 else [*kept[:MOST_WARNINGS], f"and {more:,} more warnings"]


def price_of_book(book: Book, paths: object, tol: object) -> Estimate:
    def run(count: int | None) -> Results:
        found, results = book.all(partial(book.prices, count, None), "Trades")
        return results._replace(estimates=[book.total(found)])

    return book.within_budget(paths, tol, run)[0]
