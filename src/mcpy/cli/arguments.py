"""Turn the flags that were given into the library's arguments."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from mcpy.base import _checks
from mcpy.engine.options import (
    REDUCTIONS,
    SAMPLINGS,
    checked_paths,
    choose_options,
    choose_seed,
    scheme_within,
)
from mcpy.engine.time_grid import EventDates, choose_grid
from mcpy.exercise.basis import HIGHEST_DEGREE
from mcpy.files.book import read_trades
from mcpy.files.contracts import named_contracts
from mcpy.files.dialect import Dialect, errors_from
from mcpy.files.faults import quoted
from mcpy.files.names import distinct_titles
from mcpy.files.saved import load_model
from mcpy.files.terms import class_named
from mcpy.files.trades import Row, Trade
from mcpy.market.dates import make_grid
from mcpy.models import MODELS, Heston, Model
from mcpy.parallel.machine import choose_threads
from mcpy.pricing.request import Keywords
from mcpy.products.compatibility import narrowed_pair

Arguments = Mapping[str, Any]


def model_class(given: Arguments, allowed: Collection[type[Model]], advice: str) -> type[Model]:
    with errors_from("MODEL"):
        name = given["model"].lower()
        if any(name == kind.__name__.lower() for kind in MODELS if kind not in allowed):
            names = ", ".join(kind.__name__ for kind in allowed)
            raise ValueError(f"must be one of {names}, got {quoted(given['model'])}. {advice}")
        found: type[Model] = class_named(given["model"], allowed)
        return found


def reading_of(given: Arguments) -> dict[str, Any]:
    """Return the keywords that every reader takes."""
    mapped: dict[str, str] = {}
    for text in given.get("map", ()):
        field, _, column = (part.strip() for part in text.partition("="))
        if not field or not column or mapped.setdefault(field, column) != column:
            allowed = "FIELD=COLUMN, such as strike=K, and once for each field"
            raise ValueError(f"--map must be given as {allowed}, got {quoted(text)}")
    flags = {name: given.get(name) for name in ("today", "decimal", "date_order", "sheet")}
    return flags | {"ignore": given.get("ignore", ()), "map": mapped}


def dialect_of(given: Arguments) -> Dialect:
    return Dialect.of(**reading_of(given))


def market_of(given: Arguments, dialect: Dialect) -> dict[str, Any]:
    """Return the spot, the rate and the dividend yield, where they were given."""
    return dialect.market(**{name: given.get(name) for name in ("spot", "rate", "div")})


def options_of(given: Arguments) -> Keywords:
    """Return the options of `price`, checked here so that no row is blamed for a bad one."""
    found = {name: given[name] for name in Keywords.__annotations__ if given.get(name) is not None}
    found["seed"] = choose_seed(given["seed"])
    for name, words in ("scheme", Heston._schemes), ("sampling", SAMPLINGS):
        if name in found:
            found[name] = _checks.choice(name, found[name].lower(), ["auto", *words])
    if "paths" in found:
        found["paths"] = checked_paths(found["paths"])
    _checks.positive("tol", found.get("tol", 1))
    make_grid([0], found.get("steps"))
    choose_threads(found.get("threads"))

    if (text := found.get("reduction", "auto")) != "auto":
        found["reduction"] = [] if text == "none" else text.split(",")
        if not set(found["reduction"]) <= set(REDUCTIONS):
            allowed = f"auto, none or any of {', '.join(REDUCTIONS)}"
            raise ValueError(f"--reduction must be {allowed}, got {quoted(text)}")
    if (text := found.get("basis", "auto")) not in ("auto", "cells"):
        if text not in map(str, range(HIGHEST_DEGREE + 1)):
            allowed = f"auto, cells or a whole number from 0 to {HIGHEST_DEGREE}"
            raise ValueError(f"--basis must be {allowed}, got {quoted(text)}")
        found["basis"] = int(text)
    return cast(Keywords, found)


def trades_of(book: Path, given: Arguments, options: Keywords) -> list[Trade]:
    """Read the book. A row that the options do not suit counts as one of its faults."""
    scheme, reduction = options.get("scheme", "auto"), options.get("reduction", "auto")

    def check(trade: Trade) -> None:
        holding = row_of(trade).holding
        product, model = narrowed_pair(holding.product, holding.model)
        products, own = [product._under(model)], scheme_within(scheme, holding.whole, model)
        try:
            chosen = choose_options(model, products, own, "auto", reduction)
        except ValueError as error:
            raise ValueError(str(error).replace("() for", "none for")) from None
        if "steps" in options:
            dates = EventDates.of(products, model)
            choose_grid(model, chosen._replace(steps=options["steps"]), dates, paths=2)

    if (saved := given["saved"]) and not saved.exists():
        raise ValueError(f"--model must be the file of a saved model, got {saved}")
    model = load_model(saved) if saved else None
    return read_trades(
        book, dialect_of(given), model, named_contracts(given["contracts"]), check,
        fixings=given["fixings"], calendar=given["calendar"],
    )  # fmt: skip


def row_of(trade: Trade) -> Row:
    return cast(Row, trade._row)


def inputs_of(given: Arguments) -> list[Path | None]:
    """Return the files that a command on a book reads, none of which it may overwrite."""
    return [given[name] for name in ("book", "saved", "contracts", "fixings")]


def passed_through(trades: Sequence[Trade], taken: Iterable[str]) -> list[dict[str, str]]:
    """Return each trade's other cells, under titles that differ from those of the results."""
    titles = distinct_titles(trades[0].extra, taken)
    return [dict(zip(titles, trade.extra.values(), strict=True)) for trade in trades]
