"""Price many trades, letting those of one model share their paths and tables."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from mcpy.base.estimate import Estimate
from mcpy.base.progress import tracked
from mcpy.engine.options import choose_options
from mcpy.estimators.pilot import LONGEST_CONTROLLED
from mcpy.models import Model
from mcpy.pricing.budget import within_budget
from mcpy.pricing.request import Keywords, make_request
from mcpy.pricing.run import Results
from mcpy.products import Product
from mcpy.products.capabilities import is_continuous
from mcpy.products.early import EarlyExercise

MOST_SHARED = LONGEST_CONTROLLED  # trades in one run
SPARE_DATES = 32  # that a run may visit beyond those of its longest trade
# Up to so many runs get the default paths each. More get fewer, down to this share.
FULL_RUNS, LEAST_SHARE = 32, 1 / 16

Pair = tuple[Product, Model]


class Priced(NamedTuple):
    estimate: Estimate | None
    messages: Sequence[str]  # warnings or, with no estimate, the error


def price_pairs(pairs: Sequence[Pair], keywords: Keywords) -> list[Priced]:
    """A trade that a shared run prices badly, or that breaks it, is priced again alone. There it
    can have importance sampling of its own."""
    found: dict[int, Priced] = {}
    runs = list(_runs(pairs, keywords))
    again = []
    for run in tracked(runs, "Trades", len(pairs), len):
        results = _price(pairs, run, keywords, len(runs))
        found |= {at: each for at, each in zip(run, results, strict=True) if each}
        again += [at for at in run if at not in found]
    for at in tracked(again, "Trades alone", len(again)):
        found[at] = _price(pairs, [at], keywords, len(runs) + len(again))[0] or Priced(None, ())
    return [found[at] for at in range(len(pairs))]


def _runs(pairs: Sequence[Pair], keywords: Keywords) -> Iterator[list[int]]:
    """The trades of each run, by their places."""
    families: dict[Hashable, list[int]] = {}
    for at, (product, model) in enumerate(pairs):
        families.setdefault((model, _kinship(at, product, model, keywords)), []).append(at)
    for family in families.values():
        run: list[int] = []
        dates: set[float] = set()
        longest = 0
        for at in sorted(family, key=lambda at: pairs[at][0]._dates[-1]):
            own = pairs[at][0]._dates
            longest = max(longest, len(own))
            if len(run) == MOST_SHARED or len(dates.union(own)) > longest + SPARE_DATES:
                yield sorted(run)
                run, dates, longest = [], set(), len(own)
            run.append(at)
            dates.update(own)
        yield sorted(run)


def _kinship(at: int, product: Product, model: Model, keywords: Keywords) -> Hashable:
    """Trades share a run only if each keeps the method and the steps that it would have alone."""
    if isinstance(product, EarlyExercise):
        return at  # each has a rule of its own to fit
    options = choose_options(
        model, [product], keywords.get("scheme", "auto"), "auto", keywords.get("reduction", "auto")
    )
    stepped = not options.exact or keywords.get("steps") or is_continuous(product)
    return options.conditional, is_continuous(product), product._dates[-1] if stepped else None


def _price(
    pairs: Sequence[Pair], run: list[int], keywords: Keywords, runs: int
) -> list[Priced | None]:
    """None for each trade that should be priced alone."""
    products, model = [pairs[at][0] for at in run], pairs[run[0]][1]
    given: dict[str, Any] = {**keywords}
    paths, tol, _ = (given.pop(name, None) for name in ("paths", "tol", "progress"))
    try:
        request = make_request(products, model, **given)
        crowding = min(max(runs / FULL_RUNS, 1), 1 / LEAST_SHARE)
        result = within_budget(request, paths, tol, runs=crowding)
    except (ValueError, ArithmeticError) as error:
        return [Priced(None, [str(error)])] if len(run) == 1 else [None] * len(run)
    return _shared_out(result, again=len(run) > 1 and request.options.importance is not False)


def _shared_out(result: Results, again: bool) -> list[Priced | None]:
    own_warnings = dict(result.own_warnings)
    own = set(own_warnings.values())
    common = [warning for warning in result.warnings if warning not in own]
    priced: list[Priced | None] = []
    for at, estimate in enumerate(result.estimates):
        if again and at in own_warnings:
            priced.append(None)
        else:
            share = replace(estimate, seconds=estimate.seconds / len(result.estimates))
            priced.append(
                Priced(share, [*common, *([own_warnings[at]] if at in own_warnings else [])])
            )
            common = []
    return priced
