"""Turn the flags that were given into the library's arguments."""

import datetime
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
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
from mcpy.files.book import Trade, read_book
from mcpy.files.cells import Cells
from mcpy.files.contracts import load_contracts
from mcpy.files.faults import quoted
from mcpy.files.numbers import Numbers
from mcpy.files.saved import load_model
from mcpy.files.table import Dialect
from mcpy.files.terms import class_named
from mcpy.files.times import Dates, Times
from mcpy.market.dates import make_grid
from mcpy.models import MODELS, Heston, Model
from mcpy.parallel.machine import choose_threads
from mcpy.pricing.request import Keywords
from mcpy.products.compatibility import narrowed_pair

Arguments = Mapping[str, Any]


@contextmanager
def errors_from(source: str, *others: type[Exception]) -> Iterator[None]:
    """Start the message of any ValueError, or of the `others`, with what it concerns."""
    caught: tuple[type[Exception], ...] = ValueError, *others
    try:
        yield
    except caught as error:
        raise ValueError(f"{source}: {error}") from None


def model_class(given: Arguments, allowed: Collection[type[Model]], advice: str) -> type[Model]:
    with errors_from("MODEL"):
        name = given["model"].lower()
        if any(name == kind.__name__.lower() for kind in MODELS if kind not in allowed):
            names = ", ".join(kind.__name__ for kind in allowed)
            raise ValueError(f"must be one of {names}, got {quoted(given['model'])}. {advice}")
        found: type[Model] = class_named(given["model"], allowed)
        return found


def dialect_of(given: Arguments) -> Dialect:
    order, today = given.get("date_order"), None
    if (text := given["today"]) is not None:
        with errors_from("--today"):
            dates = Dates.of(order, [text], datetime.date.today().year + 10)
            if not (date := dates.read(text)):
                raise ValueError(f"must be a date such as 2025-04-03, got {quoted(text)}")
        today = date.date()
    mark = {"point": ".", "comma": ","}.get(given.get("decimal") or "")
    return Dialect(mark, order, today, given.get("sheet"), given.get("ignore", ()))


def cells_of(dialect: Dialect) -> Cells:
    """Return the reader of flags' values. Either decimal mark serves, but 1,234 is ambiguous."""
    numbers = Numbers(dialect.decimal, given=False, from_flag=True)
    return Cells(numbers, Times.of(numbers, dialect.date_order, dialect.today, []))


def market_of(given: Arguments, dialect: Dialect) -> dict[str, Any]:
    """Return the spot, the rate and the dividend yield, where they were given."""
    found, cells = {}, cells_of(dialect)
    for name in ("spot", "rate", "div"):
        if (text := given.get(name)) is not None:
            with errors_from(f"--{name}"):
                found[name] = cells.number(text) if name == "spot" else cells.number_or_curve(text)
                if name != "spot" and isinstance(value := found[name], float):
                    _checks.real(name, value, -1, 1, hint="Write 3% or 0.03.")
    return found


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
        product, model = narrowed_pair(trade.product, trade.model)
        products, own = [product._under(model)], scheme_within(scheme, trade.model, model)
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
    contracts = load_contracts(given["contracts"]) if given["contracts"] else []
    return read_book(book, dialect_of(given), model, check, contracts)
