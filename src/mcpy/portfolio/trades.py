"""Price many trades, letting those of one model share their paths and tables."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from mcpy.base import Estimate, tracked
from mcpy.engine.options import choose_options, scheme_within
from mcpy.estimators.pilot import LONGEST_CONTROLLED
from mcpy.models import Model
from mcpy.pricing.budget import within_budget
from mcpy.pricing.request import Keywords, make_request
from mcpy.products import EarlyExercise, Product, is_continuous, needs_policy
from mcpy.products.compatibility import assets_used, narrowed

MOST_SHARED = LONGEST_CONTROLLED  # trades in one run
SPARE_DATES = 32  # that a run may visit beyond those of its longest trade
# Up to so many runs get the default paths each. More runs get fewer paths, down to this share.
FULL_RUNS, LEAST_SHARE = 32, 1 / 16

Pair = tuple[Product, Model]


class Priced(NamedTuple):
    estimate: Estimate | None
    messages: Sequence[str]  # warnings or, with no estimate, the error


def price_pairs(pairs: Sequence[Pair], keywords: Keywords) -> list[Priced]:
    """Price each trade, in a shared run if possible.

    A trade that a shared run prices badly, or that makes it fail, is priced again alone, where it
    can have importance sampling of its own.
    """
    found: dict[int, Priced] = {}
    runs = list(_shared_runs(pairs, keywords))
    for run in tracked(runs, "Trades", len(pairs), len):
        found.update(_price_run(pairs, run, keywords, len(runs)))
    alone = [at for run in runs for at in run if at not in found]
    for at in tracked(alone, "Trades alone", len(alone)):
        found.update(_price_run(pairs, [at], keywords, len(runs) + len(alone)))
    return [found[at] for at in range(len(pairs))]


def _shared_runs(pairs: Sequence[Pair], keywords: Keywords) -> Iterator[list[int]]:
    """Yield the indices of the trades in each run."""
    groups: dict[Hashable, list[int]] = {}
    for at, (product, model) in enumerate(pairs):
        groups.setdefault((model, _group_key(at, product, model, keywords)), []).append(at)
    for group in groups.values():
        run: list[int] = []
        dates: set[float] = set()
        longest = 0
        for at in sorted(group, key=lambda at: pairs[at][0]._dates[-1]):
            own = pairs[at][0]._dates
            longest = max(longest, len(own))
            if len(run) == MOST_SHARED or len(dates.union(own)) > longest + SPARE_DATES:
                yield sorted(run)
                run, dates, longest = [], set(), len(own)
            run.append(at)
            dates.update(own)
        yield sorted(run)


def _group_key(at: int, product: Product, whole: Model, keywords: Keywords) -> Hashable:
    """Trades share a run only if each keeps the method and the steps that it would have alone."""
    kept = assets_used([product], whole)
    (product,), model = narrowed([product], whole, kept)
    product = product._under(model)
    if isinstance(product, EarlyExercise) or needs_policy(product):
        return at  # each has its own exercise policy to fit
    scheme, reduction = keywords.get("scheme", "auto"), keywords.get("reduction", "auto")
    options = choose_options(
        model, [product], scheme_within(scheme, whole, model), "auto", reduction
    )
    stepped = not options.exact or keywords.get("steps") or is_continuous(product)
    horizon = product._dates[-1] if stepped else None
    return options.conditional, is_continuous(product), horizon, type(model), *(kept or ())


def _price_run(
    pairs: Sequence[Pair], run: list[int], keywords: Keywords, runs: int
) -> Iterator[tuple[int, Priced]]:
    """Yield each trade's index and result, but leave out the trades to be priced again alone."""
    products, model = [pairs[at][0] for at in run], pairs[run[0]][1]
    given: dict[str, Any] = {**keywords}
    paths, tol, _ = (given.pop(name, None) for name in ("paths", "tol", "progress"))
    try:
        request = make_request(products, model, **given)
        divisor = min(max(runs / FULL_RUNS, 1), 1 / LEAST_SHARE)
        result = within_budget(request, paths, tol, runs=divisor)
    except (ValueError, ArithmeticError) as error:
        if len(run) == 1:
            yield run[0], Priced(None, [str(error)])
        return
    own = {run[index]: warning for index, warning in result.own_warnings}
    common = [warning for warning in result.warnings if warning not in own.values()]
    may_retry = len(run) > 1 and request.options.importance is not False
    for at, estimate in zip(run, result.estimates, strict=True):
        if not (may_retry and at in own):
            share = replace(estimate, seconds=estimate.seconds / len(run))
            yield at, Priced(share, [*common, own[at]] if at in own else common)
            common = []  # the run's warnings are given only once
