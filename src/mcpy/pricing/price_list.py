"""A book with no quantities, whose rows are priced as `price` prices a list.

Nothing is added up or rolled, so rows with other dates may share their paths too, which is faster.
"""

from collections.abc import Hashable, Iterator
from functools import cached_property

from mcpy.pricing.book import MOST_SHARED, Book
from mcpy.pricing.request import PricingRequest
from mcpy.products import is_continuous

SPARE_DATES = 32  # that a run may visit beyond those of its longest trade
# Up to so many runs get the default paths each. More runs get fewer paths, down to this share.
FULL_RUNS, LEAST_SHARE = 32, 1 / 16


class PriceList(Book):
    is_portfolio = False

    def _kind_of_run(self, request: PricingRequest) -> Hashable:
        """Trades share a run only if each keeps the method and the steps that it has alone."""
        (product,), options = request.products, request.options
        stepped = not options.exact or options.steps or is_continuous(product)
        horizon = product._dates[-1] if stepped else None
        kind = options.conditional, is_continuous(product), type(request.model)
        return *kind, horizon, *(request.kept or ())

    def _split(self, group: list[int]) -> Iterator[list[int]]:
        run: list[int] = []
        dates: set[float] = set()
        longest = 0
        for at in sorted(group, key=lambda at: self.holdings[at].product._dates[-1]):
            own = self.holdings[at].product._dates
            longest = max(longest, len(own))
            if len(run) == MOST_SHARED or len(dates.union(own)) > longest + SPARE_DATES:
                yield sorted(run)
                run, dates, longest = [], set(), len(own)
            run.append(at)
            dates.update(own)
        yield sorted(run)

    @cached_property
    def _divisor(self) -> float:
        return min(max(len(self.runs) / FULL_RUNS, 1), 1 / LEAST_SHARE)
