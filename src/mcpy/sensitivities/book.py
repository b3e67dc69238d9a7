"""The Greeks of a book: each trade's by its own assets, added up by those of the whole model."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import cast

from mcpy.base import Estimate, MultiAsset
from mcpy.bumps.names import NAMED, Names
from mcpy.estimators.totals import total
from mcpy.pricing.book import Book, Outcome
from mcpy.pricing.holdings import Holding
from mcpy.pricing.run import Results
from mcpy.products.linear import cash
from mcpy.products.mid_life import Expired
from mcpy.sensitivities.methods import Wanted
from mcpy.sensitivities.results import Greeks
from mcpy.sensitivities.run import run_greeks

OF_PAIRS = "cross_gamma", "model.corr"
NOT_USED = "of a field that is not used"

Entry = tuple[str, Hashable]  # the name of a Greek, and the label of one of its entries or None


def greeks_job(
    book: Book, names_for: Callable[[Names], Sequence[object]], method: str, paths: int | None,
    tol: float | None, run: Sequence[Holding],
) -> list[Outcome[Greeks]]:  # fmt: skip
    """Return the Greeks of each trade of a run. `names_for` says which of them are wanted."""
    known = [Names(each.product, each.model) for each in run]
    asked = [(each, names_for(each)) for each in known]
    if not any(names for _, names in asked):
        return [Outcome(Greeks()) for _ in run]
    found, results = run_greeks(partial(book.request, run), asked, method, paths, tol)
    return [Outcome(each, results.warnings * (not at)) for at, each in enumerate(found)]


def greeks_of_book(
    book: Book, names: Sequence[object], method: str, paths: object, tol: object
) -> Greeks:
    model = book.holdings[0].whole
    for name in (each for each in names if isinstance(each, str) and each.startswith("product.")):
        raise ValueError(
            f"which must name the model's fields for a Portfolio, got {name!r}. Ask for that Greek "
            "of the product itself."
        )
    nothing = Expired.of(cash(0), model)
    labels = {x.name: x.labels for x in Wanted.of(Names(nothing, model), names).greeks}
    entries = [(name, x) for name, own in labels.items() for x in ([None] if own is None else own)]
    result = Greeks()

    def run(count: int | None) -> Results:
        job = partial(greeks_job, book, partial(own_names, list(labels)), method, count, None)
        found, results = book.all(job, "Greeks")
        pairs = list(zip(book.holdings, found, strict=True))
        units = [dict(_entries(each, own, labels)) for each, own in pairs]
        zero = book.request(book.holdings[:1]).estimate(0.0, 0.0, count or 2, NOT_USED, exact=True)
        totals = [book.total([x.get(each, zero) for x in units]) for each in entries]
        result.update(_arranged(labels, iter(totals)))
        result._labels = {name: own for name, own in labels.items() if own is not None}
        result.parts = {}
        for each in book.holdings:
            result.parts[each.id] = own = _arranged(labels, (x.parts[each.id] for x in totals))
            own._labels = result._labels
        return results._replace(estimates=totals)

    book.within_budget(paths, tol, run)
    return result


def own_names(names: Sequence[str], known: Names) -> list[str]:
    """Return those of the whole model's names on which the model of a trade's assets depends."""
    is_one = len(known.start.model._spots) == 1
    own = {*NAMED, *known.fields, *known.parts}.difference(OF_PAIRS * is_one)
    # An asset's yield may be a number where another's is a curve.
    names = [x if x in own else x.removesuffix(".values") for x in names]
    return [name for name in dict.fromkeys(names) if name in own]


def _entries(
    holding: Holding, found: Greeks, labels: dict[str, Sequence[object] | None]
) -> Iterator[tuple[Entry, Estimate]]:
    """Yield each of a trade's estimates, under the name and the label that the book gives it."""
    is_by_index = isinstance(holding.whole, MultiAsset) and not holding.whole._names

    def relabelled(label: object) -> object:
        if isinstance(label, tuple):
            return tuple(map(relabelled, label))
        return holding.assets[label] if is_by_index and isinstance(label, int) else label

    for name, wanted in labels.items():
        own_name = name if name in found else name.removesuffix(".values")
        if (own := found.get(own_name)) is None:
            continue
        if not isinstance(own, list):
            yield (name, None), own
        elif wanted is None:  # a field that all the assets share
            yield (name, None), total(dict(enumerate(own)))
        else:
            for label, each in zip(map(relabelled, found._labels[own_name]), own, strict=True):
                label = label if own_name == name else (label, math.inf)
                if name.endswith(("cross_gamma", "pairs")) and label not in wanted:
                    label = cast(tuple[object, object], label)[::-1]
                yield (name, label), each


def _arranged(labels: dict[str, Sequence[object] | None], estimates: Iterator[Estimate]) -> Greeks:
    return Greeks({
        name: next(estimates) if own is None else [next(estimates) for _ in own]
        for name, own in labels.items()
    })  # fmt: skip
