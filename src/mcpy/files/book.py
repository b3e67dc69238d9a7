"""Read a book: a table with one trade a row."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import cast

import numpy as np

from mcpy.base import tracked, warn
from mcpy.base.parameters import Form
from mcpy.files.book_columns import ALIASES, BookColumns, is_known
from mcpy.files.cells import Cells
from mcpy.files.contracts import NamedContract, named_contracts
from mcpy.files.dialect import ColumnName, Dialect, Source, checked_path
from mcpy.files.faults import Faults, quoted
from mcpy.files.fixings import read_fixings
from mcpy.files.header import Column, is_datum
from mcpy.files.names import distinct_titles, key_of
from mcpy.files.numbers import Numbers
from mcpy.files.placing import Placing
from mcpy.files.positions import FIELDS, QUANTITY
from mcpy.files.rows import Typed
from mcpy.files.saved import load_model
from mcpy.files.schedules import START
from mcpy.files.table import Contents, Table, is_note, read_table
from mcpy.files.terms import Kind, columns_for
from mcpy.files.times import YEARS, Times, out_of_range
from mcpy.files.trades import KINDS, Row, Trade, TradeReader, columns_of
from mcpy.market.calendars import check_code
from mcpy.market.days import Day, checked_today
from mcpy.models import SAVED_MODELS, Model, checked_model
from mcpy.products import PRODUCTS, Contract, Product, UserFunction
from mcpy.products.inventory import Inventory

MOST_TRADES, MOST_DATES = 200_000, 20_000_000  # in a whole book, which is held in memory

_PRODUCTS = [kind for kind in PRODUCTS if not issubclass(kind, UserFunction)]
# Desks use the titles of an inventory's fields, such as "volume", "start" and "end", for other
# things. So those titles are fields only in a book that holds an inventory.
_INVENTORIES = [kind for kind in _PRODUCTS if issubclass(kind, Inventory)]
_SCALAR_FORMS = Form.NUMBER, Form.CURVE, Form.PERIOD, Form.WORD, Form.FLAG
_FIGURE = re.compile(r"-?(?:0|[1-9]\d{0,14})(\.\d{1,17})?", re.ASCII)  # and not a code, like 007


def read_book(
    path: Source, *, model: Model | Source | None = None,
    contracts: Mapping[str, Contract] | Source | None = None, today: Day | None = None,
    fixings: Source | None = None, calendar: str | None = None,
    sheet: str | None = None, decimal: str | None = None, date_order: str | None = None,
    ignore: ColumnName | Iterable[ColumnName] = (), map: Mapping[str, ColumnName] | None = None,
) -> list[Trade]:  # fmt: skip
    """Read a book of trades from a CSV file or a workbook, as `mcpy price` does.

    Parameters
    ----------
    path : str or PathLike
        The file. It has one trade a row, with the columns id, model, product and their fields.
    model : a model, or the path of a saved one, optional
        It fills the empty cells of each row that names its class or names no model.
    contracts : dict, or the path of a Python file, optional
        Each `Contract` that a row may name as its product, by that name. A file is run.
    today : date or str, optional
        The day from which dates count. It is needed only if the file has dates, and by default it
        is that of `model`.
    fixings : str or PathLike, optional
        A history of closes, for the trades that began before today. It has a column or a ticker for
        each asset.
    calendar : str, optional
        A market's code, such as "XNYS". A schedule from a `start_date` rolls to its business days.
    sheet : str, optional
        The sheet to read, if a workbook has tables on several.
    decimal : {"point", "comma"}, optional
        The decimal mark, if the file does not show it.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of a date such as 03/04/2025, if the file does not show it.
    ignore : str, int or list of them, optional
        Columns to leave out, each by its title or its position from 1.
    map : dict, optional
        The column of any field, such as ``{"strike": "Level"}``. A unit may follow the column's
        title, as in ``{"vol": "Sigma (%)"}``.

    Returns
    -------
    list of Trade

    Raises
    ------
    ValueError
        With a line for each fault in the file. A flag that it suggests is a keyword here.

    Warns
    -----
    RuntimeWarning
        If a column that could matter is not used, or a number looks like a percentage.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import mcpy as mc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "book.csv")
    ...     _ = path.write_text("product,strike,expiry (months),Trader\\nEuropean,105,12,Ann\\n")
    ...     (trade,) = mc.read_book(path, model=mc.GBM(spot=100, vol=0.2, rate=0.05))
    >>> print(f"{mc.price(trade.product, trade.model, seed=1).value:.1f}", trade.extra)
    8.0 {'Trader': 'Ann'}
    """
    dialect = Dialect.of(
        today=today, decimal=decimal, date_order=date_order, sheet=sheet, ignore=ignore, map=map
    )
    saved = load_model(model) if isinstance(model, str | os.PathLike) else model
    saved = None if saved is None else checked_model(saved)
    return read_trades(
        checked_path("path", path), dialect, saved, named_contracts(contracts),
        fixings=None if fixings is None else checked_path("fixings", fixings), calendar=calendar,
    )  # fmt: skip


def read_trades(
    path: Path, dialect: Dialect, saved: Model | None, contracts: Sequence[NamedContract],
    check: Callable[[Trade], None] = lambda trade: None, *, fixings: Path | None = None,
    calendar: str | None = None,
) -> list[Trade]:  # fmt: skip
    """Return every trade, or raise one FileError that lists every fault, those of `check` too."""
    dialect = dialect._replace(today=dialect.today or checked_today(saved and saved.today))
    if dialect.today and dialect.today.year not in YEARS:
        raise out_of_range("the model's today")
    if fixings and not dialect.today:
        raise ValueError("--fixings needs the day on which they end. Give --today.")
    if calendar is not None:
        check_code(calendar)
    closes = read_fixings(fixings, dialect) if fixings else {}
    products: list[Kind | NamedContract] = [*_PRODUCTS, *contracts]
    owners = [*map(columns_for, SAVED_MODELS), *map(columns_of, products)]
    fields = [x for own in owners for x in own.items() if x[1].form is not Form.TERMS]
    lists = {name for name, parameter in fields if parameter.form not in _SCALAR_FORMS}
    words = {"id", *KINDS, *(name for name, x in fields if x.form in (Form.WORD, Form.FLAG))}
    names, faults = {*words, *dict(fields)}, Faults(path)
    table, columns = _read_table(path, dialect, names, words, products, saved, faults)
    cells = {name: columns.cells(name) for name in columns.own}

    def filled(names: Iterable[str]) -> Iterator[str]:
        rows = zip(*(cells[name] for name in cells if name in names), strict=True)
        return (cell for row in rows for cell in row if cell)

    terms = names - {"id", *KINDS}
    quantities, starts = (
        table.cells(columns.position[x]) if x in columns.position else [] for x in (QUANTITY, START)
    )
    numbers = Numbers.of(
        dialect.decimal, table.separator, chain(filled(terms - lists), quantities), filled(terms)
    )
    times = Times.of(numbers, dialect.date_order, dialect.today, chain(filled(terms), starts))
    placing = Placing(Cells(numbers, times), columns, saved, closes, calendar)
    reader = TradeReader(Cells(numbers, times), saved, faults, products, columns, placing)
    drafts, trades, dates = [], [], 0
    for at, (line, row) in tracked(enumerate(table.rows), "Reading", len(table.rows)):
        record = {name: own[at] for name, own in cells.items() if own[at]}
        if record and (draft := reader.draft(line, record, row)):
            if (dates := dates + _count_dates(draft.product)) > MOST_DATES:
                faults.add(line, None, f"the book passes its limit of {MOST_DATES:,} dates here")
                break
            drafts.append(draft)
    placing.expect(each.product for each in drafts)
    for trade in filter(None, map(reader.trade, tracked(drafts, "Checking", len(drafts)))):
        with faults.at(trade.line):
            check(trade)
        trades.append(trade)
    if not trades and not faults.count:
        faults.add(None, None, "there are no trades under the header")
    if saved and trades and all(type(trade.model) is not type(saved) for trade in trades):
        faults.add(None, None, f"--model is a {type(saved).__name__}, and every row names another")
    faults.raise_any()
    for warning in reader.warnings.values():
        warn(warning)
    passed = {x: _passed_cells(table, x, numbers) for x in sorted({*columns.others, *reader.spare})}
    columns.warn_of_unused(passed, reader.read)
    inputs = {
        x: _passed_cells(table, x, numbers) for name, x in columns.own.items() if name != "id"
    }
    return _with_cells(trades, table, passed, inputs)


def _count_dates(product: Product) -> int:
    lists = [*product._time_fields.values(), *getattr(product, "fixed", {}).values()]
    return max(
        (len(each) for each in lists if isinstance(each, tuple | list | np.ndarray)), default=1
    )


def _read_table(
    path: Path, dialect: Dialect, names: set[str], words: set[str],
    products: Sequence[Kind | NamedContract], saved: Model | None, faults: Faults,
) -> tuple[Table, BookColumns]:  # fmt: skip
    """Return the rows that hold trades, and what each column means."""
    keys = set(map(key_of, names))

    def score(cells: list[str]) -> int:
        return sum(is_known(cell, keys) for cell in set(cells))

    contents = Contents(
        "trades", MOST_TRADES, {*names, *FIELDS}, score, layered=False, aliases=ALIASES
    )
    table = read_table(path, dialect, contents)
    assets = saved._names if saved else ()
    classes = {key_of(kind.__name__) for kind in (*SAVED_MODELS, *products)}
    others = [
        *map(columns_for, SAVED_MODELS),
        *(columns_of(x) for x in products if x not in _INVENTORIES),
    ]
    columns = BookColumns(table, {"id", *KINDS}.union(*others), words, classes, assets)
    columns.check_present(["product"] if saved else KINDS)
    named = set(map(key_of, set(columns.cells("product"))))
    if any(key_of(kind.__name__) in named for kind in _INVENTORIES):
        columns = BookColumns(table, names, words, classes, assets)
    terms = [column for name, column in columns.own.items() if name != "id"]

    def is_entry(cells: list[str]) -> bool:
        if any(key_of(cells[columns.own[x].at]) in classes for x in KINDS if x in columns.own):
            return True
        # A misspelt product is a fault, even in a row that speaks of an average.
        product = cells[columns.own["product"].at]
        is_other = is_note(cells) and (not product or product == next(filter(None, cells)))
        return sum(is_datum(cells[column.at]) for column in terms) > 1 and not is_other

    table = columns.table = table.entries(map(is_entry, table.padded()), terms, faults)
    table.check_calculated(columns.own.values(), faults)
    for column in (column for column in table.columns if not column.title and not column.field):
        advice = f"Give it a title, or give --ignore {column.name}."
        for row, cell in zip(table.rows, table.cells(column), strict=True):
            if cell:
                faults.add(row.line, None, f"{quoted(cell)} is in a column with no name. {advice}")
    return table, columns


def _passed_cells(table: Table, column: Column, numbers: Numbers) -> list[str]:
    """Mark a column of plain numbers as such, so that the results hold them as numbers too."""
    cells = table.cells(column)
    figures = [_FIGURE.fullmatch(cell) for cell in cells if cell]
    has_points = numbers.mark == "." or (table.separator == "," and not numbers.mark)
    if table.separator and all(each and (has_points or not each[1]) for each in figures):
        return [cell and Typed(cell) for cell in cells]
    return cells


def _with_cells(
    trades: Sequence[Trade], table: Table, passed: Mapping[Column, list[str]],
    inputs: Mapping[Column, list[str]],
) -> list[Trade]:  # fmt: skip
    """Give each trade the cells that pass through, and for a report those of its fields too."""
    places = {row.line: at for at, row in enumerate(table.rows)}
    titles = dict(zip(passed, distinct_titles([column.title for column in passed]), strict=True))
    others = sorted(inputs.keys() - passed.keys())
    titles |= zip(
        others, distinct_titles([x.title or x.field for x in others], titles.values()), strict=True
    )
    every = [(titles[column], cells) for column, cells in sorted({**inputs, **passed}.items())]

    def filled(trade: Trade) -> Trade:
        row = {title: cells[places[trade.line]] for title, cells in every}
        extra = {titles[column]: row[titles[column]] for column in passed}
        return replace(trade, extra=extra, _row=cast(Row, trade._row)._replace(inputs=row))

    return list(map(filled, trades))
