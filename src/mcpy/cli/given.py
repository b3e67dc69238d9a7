"""Turn the flags that were given into the library's arguments."""

import datetime
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from mccore import _checks
from mcpy.engine.options import REDUCTIONS, SAMPLINGS, checked_paths, choose_options, choose_seed
from mcpy.engine.time_grid import EventDates, choose_grid
from mcpy.exercise.basis import HIGHEST_DEGREE
from mcpy.files.book import Trade, read_book
from mcpy.files.cells import Cells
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

Given = Mapping[str, Any]


@contextmanager
def naming(flag: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{flag}: {error}") from None


def model_class(given: Given, allowed: Collection[type[Model]], advice: str) -> type[Model]:
    with naming("MODEL"):
        name = given["model"].lower()
        if any(name == kind.__name__.lower() for kind in MODELS if kind not in allowed):
            names = ", ".join(kind.__name__ for kind in allowed)
            raise ValueError(f"must be one of {names}, got {quoted(given['model'])}. {advice}")
        return class_named(given["model"], allowed)


def dialect_of(given: Given) -> Dialect:
    order, today = given.get("date_order"), None
    if (text := given["today"]) is not None:
        with naming("--today"):
            dates = Dates.of(order, [text], datetime.date.today().year + 10)
            if not (date := dates.read(text)):
                raise ValueError(f"must be a date such as 2025-04-03, got {quoted(text)}")
        today = date.date()
    mark = {"point": ".", "comma": ","}.get(given.get("decimal") or "")
    return Dialect(mark, order, today, given.get("sheet"), given.get("ignore", ()))


def cells_of(dialect: Dialect) -> Cells:
    """For the values of flags, which may have either decimal mark, but for 1,234."""
    numbers = Numbers(dialect.decimal, given=False, typed_in=True)
    return Cells(Times.of(numbers, dialect.date_order, dialect.today, []))


def carry_of(given: Given, dialect: Dialect) -> dict[str, Any]:
    """The spot, the rate and the yield, where they were given."""
    found, cells = {}, cells_of(dialect)
    for name in ("spot", "rate", "div"):
        if (text := given.get(name)) is not None:
            with naming(f"--{name}"):
                found[name] = cells.number(text) if name == "spot" else cells.number_or_curve(text)
                if name != "spot" and isinstance(value := found[name], float):
                    _checks.real(name, value, -1, 1, hint="Write 3% or 0.03.")
    return found


def options_of(given: Given) -> Keywords:
    """Those of `price`, checked here so that a bad one is not taken for each row's fault."""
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


def trades_of(book: Path, given: Given, options: Keywords) -> list[Trade]:
    """A row that the options do not suit is one of the book's faults."""

    def check(trade: Trade) -> None:
        model, products, get = trade.model, [trade.product], options.get
        try:
            method = choose_options(
                model, products, get("scheme", "auto"), "auto", get("reduction", "auto")
            )
        except ValueError as error:
            raise ValueError(str(error).replace("() for", "none for")) from None
        if "steps" in options:
            choose_grid(
                model,
                method._replace(steps=options["steps"]),
                EventDates.of(products, model),
                paths=2,
            )

    if given["saved"] and not given["saved"].exists():
        raise ValueError(f"--model must be the file of a saved model, got {given['saved']}")
    saved = load_model(given["saved"]) if given["saved"] else None
    return read_book(book, dialect_of(given), saved, check)
