"""Price a product again with some fields changed, on common random numbers."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple, Unpack, cast, overload

import numpy as np

from mccore._reuse import reusing_tables
from mcpy.base import Estimate, Floats, _checks, brief, heeds_progress, is_list, tracked
from mcpy.base.digits import with_error
from mcpy.base.tables import Table, Tabular, aligned
from mcpy.bumps.fields import advice_on
from mcpy.engine.options import Basis, choose_seed
from mcpy.models import Model, checked_model
from mcpy.parallel.workers import Executor
from mcpy.portfolio.book_scenarios import Scenario, totals_in
from mcpy.pricing.book import Book, shortened
from mcpy.pricing.budget import within_budget
from mcpy.pricing.request import Keywords, PricingRequest, make_request
from mcpy.pricing.run import Results, estimate_prices
from mcpy.products import Product, checked_product
from mcpy.products.linear import cash
from mcpy.products.portfolio import Portfolio, Position, as_portfolio

MOST_SCENARIOS = 100_000
FULL_RUNS, LEAST_SHARE = 4, 1 / 32  # more scenarios share the default paths, down to this share
MOST_SHOWN = 24  # rows, in a printed table

Moves = Mapping[str, Iterable[Any]]
Change = tuple[tuple[str, int], ...]  # the index of the value of each field that is changed


class Case(NamedTuple):
    name: str
    terms: Mapping[str, Any]  # the "model", and any "product"

    def in_place_of(self, model: Model) -> Model:
        return cast(Model, self.terms["model"])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Scenarios(Tabular):
    """The result of `scenarios`. It prints as a table.

    Attributes
    ----------
    moves : dict of list
        The values of each field, in the order of the axes.
    value, stderr : ndarray
        The price and its standard error, with an axis for each field. The scenarios share their
        random numbers, so a difference between two is usually known better than either.
    base : Estimate
        The price with no field changed.
    parts : dict of Scenarios
        For a `Portfolio`, each position's value in the same scenarios, by its `id`.
    """

    moves: dict[str, list[Any]]
    value: Floats
    stderr: Floats
    base: Estimate
    parts: dict[Hashable, "Scenarios"] = field(default_factory=dict)
    _alone: dict[str, Floats] = field(repr=False)  # the prices as each field moves alone, or NaN

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"parts": {}} | state)  # which an earlier release did not have

    def _table(self) -> Table:
        cases = Table.of_rows(list(self.moves), itertools.product(*self.moves.values())).columns
        found = {"value": self.value.ravel(), "stderr": self.stderr.ravel()}
        return Table({**cases, **found}, caption=f"base {self.base}")

    def __repr__(self) -> str:
        prices = map(with_error, self.value.ravel().tolist(), self.stderr.ravel().tolist())
        cases = itertools.islice(itertools.product(*self.moves.values()), MOST_SHOWN)
        rows = [[*self.moves, "value"]]
        rows += ([*map(label_of, case), price] for case, price in zip(cases, prices, strict=False))
        more = [f"and {self.value.size - MOST_SHOWN:,} more"] * (self.value.size > MOST_SHOWN)
        return "\n".join([aligned(rows), *more])


def label_of(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else brief(value, 30)


@overload
def scenarios(
    product: Product | Position | Portfolio, model: Model, moves: Moves, *,
    together: Literal[True] = True,
    **options: Unpack[Keywords],
) -> Scenarios: ...  # fmt: skip


@overload
def scenarios(
    product: Product | Position | Portfolio, model: Model, moves: Moves, *,
    together: Literal[False],
    **options: Unpack[Keywords],
) -> list[Scenarios]: ...  # fmt: skip


@heeds_progress
@reusing_tables()
def scenarios(
    product: Product | Position | Portfolio, model: Model, moves: Moves, *,
    together: bool = True,
    paths: int | None = None, tol: float | None = None, seed: int | None = None,
    scheme: str = "auto", steps: int | None = None, sampling: str = "auto",
    reduction: str | Iterable[str] = "auto", basis: Basis = "auto", threads: int | None = None,
    executor: Executor | None = None, progress: bool = False,
) -> Scenarios | list[Scenarios]:  # fmt: skip
    """Price a product for other values of some fields, on common random numbers.

    Parameters
    ----------
    product, model
        As for `price`, with a single product or a portfolio.
    moves : dict
        A list of values for each field, which replace its own. The names are as for `greeks`, such
        as "model.vol", "model.oil.spot" or "product.strike". Any field may be named, and so may any
        of a contract's `params` and `fixed` keywords. A commodity's `futures` move with its spot.
        An exercise policy is fitted anew for each scenario. "model.today" rolls the date, and
        takes the spots for the closes of the day that it leaves. A portfolio's moves are all of
        the model.
    together : bool, default True
        Price every combination of the values. If false, move one field at a time, as for a tornado
        chart.
    paths, tol, seed, scheme, steps, sampling, reduction, basis, threads, executor, progress
        As for `price`. `tol` applies to every scenario.

    Returns
    -------
    Scenarios or list of Scenarios
        If they do not move `together`, there is one for each field.

    Examples
    --------
    >>> import mcpy as mc
    >>> call, model = mc.European(strike=100, expiry=1), mc.GBM(spot=100, vol=0.2, rate=0.05)
    >>> moves = {"model.spot": [90, 110], "model.vol": [0.1, 0.2, 0.3]}
    >>> print(mc.scenarios(call, model, moves, paths=2**16, seed=1).value.round(1))
    [[ 1.7  5.1  8.7]
     [15.2 17.7 21.1]]
    """
    portfolio = as_portfolio(product)
    terms: dict[str, Any] = {} if portfolio else {"product": checked_product(product)}
    terms["model"] = checked_model(model)
    values = _checked_moves(moves, terms, together)
    ladders = {name: [((name, at),) for at in range(len(own))] for name, own in values.items()}
    grid = [sum(each, ()) for each in itertools.product(*ladders.values())] if together else []
    keywords: dict[str, Any] = {
        "seed": choose_seed(seed), "scheme": scheme, "steps": steps, "sampling": sampling,
        "reduction": reduction, "basis": basis, "threads": threads, "executor": executor,
    }  # fmt: skip
    cases: dict[Change, Case] = {}
    for change in dict.fromkeys([(), *grid, *itertools.chain(*ladders.values())]):
        # A value may be allowed only beside those of other fields, and then has no price alone.
        is_spare = len(change) == 1 < len(values) and together
        with suppress(*[ValueError] * is_spare):
            cases[change] = _changed(terms, {name: values[name][at] for name, at in change})
    if portfolio:
        moved = [Scenario(x.name, x.in_place_of) for change, x in cases.items() if change]
        found = totals_in(Book.of(portfolio, model, **keywords), moved, paths, tol)
    else:
        found = _prices(list(cases.values()), partial(make_request, **keywords), paths, tol)
    result = partial(_result, dict(zip(cases, found, strict=True)), ladders)
    if together:
        return result(values, grid)
    return [result({name: values[name]}, own) for name, own in ladders.items()]


def _prices(
    cases: Sequence[Case], requested: Callable[..., PricingRequest], paths: object, tol: object
) -> list[Estimate]:
    """Return a product's price in each case, of which the first has no change."""

    def run(settled: PricingRequest, count: int) -> Results:
        results = []
        for _, case in tracked(cases, "Scenarios", len(cases)):
            request = requested([case["product"]], case["model"])
            options = request.options._replace(refinement=settled.options.refinement)
            results.append(estimate_prices(request._replace(options=options), count, common=True))
        warnings = shortened([x for each in results for x in each.warnings])
        estimates, bias = [x.estimates[0] for x in results], max(x.bias for x in results)
        return Results(estimates, warnings, (), bias)

    runs, base = min(max(len(cases) / FULL_RUNS, 1), 1 / LEAST_SHARE), cases[0].terms
    request = requested([base["product"]], base["model"])
    return within_budget(request, paths, tol, run, runs).announced()


def _result(
    found: Mapping[Change, Estimate], ladders: Mapping[str, Sequence[Change]],
    moves: dict[str, list[Any]], cases: Sequence[Change],
) -> Scenarios:  # fmt: skip
    shape = [len(each) for each in moves.values()]
    return Scenarios(
        moves=moves,
        value=np.reshape([found[each].value for each in cases], shape),
        stderr=np.reshape([found[each].stderr for each in cases], shape),
        base=found[()],
        parts={
            key: _result({x: y.parts[key] for x, y in found.items()}, ladders, moves, cases)
            for key in found[()].parts
        },
        _alone={
            name: np.array([float(found.get(each, np.nan)) for each in ladders[name]])
            for name in moves
        },
    )


def _checked_moves(given: object, terms: Mapping[str, Any], together: bool) -> dict[str, list[Any]]:
    if not isinstance(together, bool | np.bool_):
        raise TypeError(f"together must be True or False, got {brief(together)}")
    if not isinstance(given, Mapping) or not given:
        raise _checks.wrong_type("moves", "a dict such as {'model.spot': [90, 100, 110]}", given)
    known = [f"{owner}.{name}" for owner, each in terms.items() for name in each._changeable]
    values = {}
    for name, own in given.items():
        if name not in known:
            raise ValueError(
                f"moves must name any of {', '.join(map(repr, known[:MOST_SHOWN]))}"
                f"{' and so on' * (len(known) > MOST_SHOWN)}, got {brief(name)}"
                + advice_on(str(name), known, terms.get("product") or cash(0))
            )
        items = list(itertools.islice(own, MOST_SCENARIOS + 1)) if is_list(own) else []
        if not items or isinstance(own, Mapping):
            raise _checks.wrong_type(f"moves[{name!r}]", "a list of one or more values", own)
        values[name] = list(map(_plain, items))
    if (count := (math.prod if together else sum)(map(len, values.values()))) > MOST_SCENARIOS:
        raise ValueError(
            f"moves must give at most {MOST_SCENARIOS:,} scenarios, got {count:,}"
            + ". With together=False, one field moves at a time." * together
        )
    return values


def _plain(value: object) -> object:
    """NumPy's own `item` turns a date in nanoseconds into an integer."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[D]")
    return value.item() if isinstance(value, np.generic) else value


def _changed(terms: Mapping[str, Any], changes: Mapping[str, object]) -> Case:
    """Return the terms with these changes, made in an order that is allowed."""
    case = ", ".join(f"{name} = {label_of(value)}" for name, value in changes.items())
    # The day rolls first, so that it closes at the spots as they are.
    pending = dict(sorted(changes.items(), key=lambda each: each[0] != "model.today"))
    found = dict(terms)
    while pending:
        errors = []
        for name in list(pending):
            owner, _, path = name.partition(".")
            try:
                found[owner] = found[owner]._replaced(path, pending[name])
            except (TypeError, ValueError) as error:
                errors.append(error)
            else:
                del pending[name]
                break
        else:
            raise type(errors[0])(f"in the scenario {case}: {errors[0]}")
    return Case(case, found)
