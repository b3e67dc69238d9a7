"""Price a book under other models. Each trade keeps the paths and the steps of its base case."""

from collections.abc import Callable, Sequence
from functools import partial

from mcpy.base import Estimate, tracked
from mcpy.engine.design import REPLICATED
from mcpy.models import Model
from mcpy.pricing.book import Book, Outcome, outcomes_of
from mcpy.pricing.budget import within_budget
from mcpy.pricing.holdings import FAULTS, Holding, Holdings
from mcpy.pricing.request import PricingRequest
from mcpy.pricing.run import Results, estimate_prices


class Scenario:
    """A change to a model, which is made once for each model of a book."""

    def __init__(self, name: str, change: Callable[[Model], Model]) -> None:
        self.name, self.change = name, change
        self.changed: dict[Model, Holdings] = {}

    def under(self, model: Model) -> Holdings:
        if model not in self.changed:
            self.changed[model] = Holdings(self.change(model))
        return self.changed[model]

    def of(self, holding: Holding) -> Holding:
        return self.under(holding.whole).of(holding.position)


def totals_in(
    book: Book, scenarios: Sequence[Scenario], paths: object, tol: object
) -> list[Estimate]:
    """Return the book's value as it is, and then in each scenario."""

    def run(count: int | None) -> Results:
        found, results = book.all(partial(scenarios_job, book, scenarios, count, None), "Trades")
        return results._replace(estimates=list(map(book.total, zip(*found, strict=True))))

    return book.within_budget(paths, tol, run)


def scenarios_job(
    book: Book,
    scenarios: Sequence[Scenario],
    paths: int | None,
    tol: float | None,
    run: Sequence[Holding],
) -> list[Outcome[list[Estimate]]]:
    """Return each trade's price as it is, and then in each scenario."""
    moved: list[Results] = []

    def priced(base: PricingRequest, count: int) -> Results:
        common = base.options.sampling not in REPLICATED  # replicates already share their draws
        moved.clear()
        unmoved = estimate_prices(base, count, common=common)
        for scenario in tracked(scenarios, "Scenarios", len(scenarios)):
            try:
                holdings = list(map(scenario.of, run))
                if holdings[0].model == run[0].model:
                    moved.append(unmoved)
                    continue
                request = book.request(holdings)
                options = request.options._replace(refinement=base.options.refinement)
                moved.append(
                    estimate_prices(request._replace(options=options), count, common=common)
                )
            except FAULTS as error:
                raise ValueError(f"in the scenario {scenario.name}: {error}") from error
        return unmoved

    cases = [
        outcomes_of(each) for each in (within_budget(book.request(run), paths, tol, priced), *moved)
    ]
    outcomes = []
    for own in zip(*cases, strict=True):
        worst = max((each for each in own if each.warnings), key=lambda x: x.size, default=own[0])
        found, bias = [each.found for each in own], max(each.bias for each in own)
        outcomes.append(Outcome(found, worst.warnings, bias, worst.is_poor, worst.size))
    return outcomes
