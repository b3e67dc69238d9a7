"""Read a book: a table with one trade a row."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mcpy.base import tracked, warn, with_article
from mcpy.base.parameters import Form, Parameter, parameters_of
from mcpy.files.book_columns import ALIASES, BookColumns, is_known
from mcpy.files.cells import DATE_LISTS, SCHEDULES, Cells
from mcpy.files.contracts import NamedContract, named_contracts
from mcpy.files.dialect import ColumnName, Day, Dialect, Source, checked_path
from mcpy.files.faults import Faults, location, quoted
from mcpy.files.header import Column, is_datum
from mcpy.files.names import distinct_titles, key_of
from mcpy.files.numbers import Numbers
from mcpy.files.rows import Typed, is_percentage
from mcpy.files.saved import load_model
from mcpy.files.table import Contents, Table, is_note, read_table
from mcpy.files.terms import Kind, Record, build, class_named, field_of, suspicions
from mcpy.files.times import Times
from mcpy.models import SAVED_MODELS, Model, checked_model
from mcpy.products import PRODUCTS, Contract, Product, UserFunction, check_pair
from mcpy.tracing.errors import ContractError

MOST_TRADES, MOST_DATES = 200_000, 20_000_000  # in a whole book, which is held in memory
LONGEST_LIKELY = 60  # years. A whole expiry of so many or more was probably meant as days.
LEAST_LIKELY_VOL = 0.01  # a lower one, in a column of percentages, was probably a fraction

_PRODUCTS = [kind for kind in PRODUCTS if not issubclass(kind, UserFunction)]
_KINDS = "model", "product"  # the columns that say what a row is
_SCALAR_FORMS = Form.NUMBER, Form.CURVE, Form.PERIOD, Form.WORD, Form.FLAG
_FIGURE = re.compile(r"-?(?:0|[1-9]\d{0,14})(\.\d{1,17})?", re.ASCII)  # and not a code, like 007


@dataclass(frozen=True, kw_only=True)
class Trade:
    """One row of a book, as `read_book` returns it.

    Attributes
    ----------
    id : str
        The row's id, or else words such as "line 2".
    product, model
        The arguments of `price`.
    line : int
        The row's line in the file, from 1.
    extra : dict
        The text of the row's other cells, such as its quantity or its trader, by their titles.
    """

    id: str
    product: Product
    model: Model
    line: int
    extra: Mapping[str, str] = field(default_factory=dict, hash=False)


def read_book(
    path: Source, *, model: Model | Source | None = None,
    contracts: Mapping[str, Contract] | Source | None = None, today: Day | None = None,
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
        The day from which dates count. It is needed only if the file has dates.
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
    return read_trades(checked_path("path", path), dialect, saved, named_contracts(contracts))


def read_trades(
    path: Path, dialect: Dialect, saved: Model | None, contracts: Sequence[NamedContract],
    check: Callable[[Trade], None] = lambda trade: None,
) -> list[Trade]:  # fmt: skip
    """Return every trade, or raise one FileError that lists every fault, those of `check` too."""
    products: list[Kind | NamedContract] = [*_PRODUCTS, *contracts]
    owners = [*map(parameters_of, SAVED_MODELS), *map(_columns_of, products)]
    fields = [x for own in owners for x in own.items() if x[1].form is not Form.TERMS]
    lists = {name for name, parameter in fields if parameter.form not in _SCALAR_FORMS}
    words = {"id", *_KINDS, *(name for name, x in fields if x.form in (Form.WORD, Form.FLAG))}
    names, faults = {*words, *dict(fields)}, Faults(path)
    table, columns = _read_table(path, dialect, names, products, saved, faults)
    cells = {x: (table.cells if x in words else table.values)(columns.own[x]) for x in columns.own}

    def filled(names: Iterable[str]) -> Iterator[str]:
        rows = zip(*(cells[name] for name in cells if name in names), strict=True)
        return (cell for row in rows for cell in row if cell)

    terms = names - {"id", *_KINDS}
    numbers = Numbers.of(dialect.decimal, table.separator, filled(terms - lists), filled(terms))
    times = Times.of(numbers, dialect.date_order, dialect.today, filled(terms))
    reader, trades, dates = _Reader(Cells(numbers, times), saved, faults, products, columns), [], 0
    for at, (line, row) in tracked(enumerate(table.rows), "Reading", len(table.rows)):
        record = {name: own[at] for name, own in cells.items() if own[at]}
        if record and (trade := reader.trade(line, record, row)):
            if (dates := dates + len(trade.product._dates)) > MOST_DATES:
                faults.add(line, None, f"the book passes its limit of {MOST_DATES:,} dates here")
                break
            with faults.at(line):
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
    columns.warn_of_unused(passed)
    return _with_extras(trades, table, passed)


def _read_table(
    path: Path, dialect: Dialect, names: set[str], products: Sequence[Kind | NamedContract],
    saved: Model | None, faults: Faults,
) -> tuple[Table, BookColumns]:  # fmt: skip
    """Return the rows that hold trades, and what each column means."""
    keys = set(map(key_of, names))

    def score(cells: list[str]) -> int:
        return sum(is_known(cell, keys) for cell in set(cells))

    contents = Contents("trades", MOST_TRADES, names, score, layered=False, aliases=ALIASES)
    table = read_table(path, dialect, contents)
    classes = {key_of(kind.__name__) for kind in (*SAVED_MODELS, *products)}
    columns = BookColumns(table, names, classes)
    columns.check_present(["product"] if saved else _KINDS)
    terms = [column for name, column in columns.own.items() if name != "id"]

    def is_entry(cells: list[str]) -> bool:
        if any(key_of(cells[columns.own[x].at]) in classes for x in _KINDS if x in columns.own):
            return True
        # A misspelt product is a fault, even in a row that speaks of an average.
        product = cells[columns.own["product"].at]
        is_other = is_note(cells) and (not product or product == next(filter(None, cells)))
        return sum(is_datum(cells[column.at]) for column in terms) > 1 and not is_other

    table = table.entries(map(is_entry, table.padded()), terms, faults)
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


def _with_extras(
    trades: Sequence[Trade], table: Table, passed: Mapping[Column, list[str]]
) -> list[Trade]:
    places = {row.line: at for at, row in enumerate(table.rows)}
    titles = distinct_titles([column.title for column in passed])
    named = list(zip(titles, passed.values(), strict=True))
    return [
        replace(trade, extra={title: cells[places[trade.line]] for title, cells in named})
        for trade in trades
    ]


def _columns_of(kind: Kind | NamedContract) -> Mapping[str, Parameter]:
    return kind.columns if isinstance(kind, NamedContract) else parameters_of(kind)


class _Reader:
    def __init__(
        self, cells: Cells, saved: Model | None, faults: Faults,
        products: Sequence[Kind | NamedContract], columns: BookColumns,
    ) -> None:  # fmt: skip
        self.cells, self.saved, self.faults, self.products = cells, saved, faults, products
        self.models: dict[object, Model] = {}  # so that rows with equal cells share a model
        self.warnings: dict[tuple[str, str], str] = {}  # the first of each kind
        self.columns, self.missed = columns, set[Column]()  # the near misses that are reported
        self.spare: set[Column] = set()  # fields' columns that some row passes through
        # A desk's own size or Greeks may have the name of another product's or model's field.
        has_greeks = any(column.key in ("delta", "gamma", "vega") for column in columns.others)
        self.passable = {"notional", *(("theta", "rho") if has_greeks else ())}

    def trade(self, line: int, record: dict[str, str], row: list[str]) -> Trade | None:
        """Return the row's trade, or record its faults and return None."""
        before, kinds = self.faults.count, []
        if self.saved:
            record.setdefault("model", type(self.saved).__name__)
        for column, allowed in zip(_KINDS, (SAVED_MODELS, self.products), strict=True):
            with self.faults.at(line, column):
                kinds.append(class_named(record.get(column, ""), allowed))
        if len(kinds) < 2 or self._has_near_miss(record, row, *kinds):
            return None
        self._check_unused(line, record, *kinds)
        model, product = self._model(line, record, kinds[0]), self._build(line, record, kinds[1])
        if model and product:
            try:
                check_pair(product, model)
            except ContractError as error:
                self.faults.add(line, None, str(error).partition("\n")[0])
            except ValueError as error:
                self.faults.catch(line, self._title(field_of(error)), error)
        if not model or self.faults.count > before:
            return None
        if (last := product._maturity) >= LONGEST_LIKELY and last.is_integer():
            self._warn(line, "expiry", f"{last:g} means years. For days, write {last:g}D.")
        if "vol" in record and self.columns.own["vol"].unit and is_percentage(record["vol"]):
            vol = getattr(model, "vol", None)
            if isinstance(vol, float) and 0 < vol < LEAST_LIKELY_VOL:
                self._warn(line, "vol", f"in the column's unit, this is only {vol:.2%} a year")
        name = str(record.get("id", f"line {line}"))
        return Trade(id=name, product=product, model=model, line=line)

    def _has_near_miss(self, record: Record, row: list[str], model: Kind, product: Kind) -> bool:
        """A column that may be a field that the row lacks is a fault, which is reported once."""
        found = False
        for column, meant in self.columns.suspects.items():
            is_lacking = meant in {*parameters_of(model), *_columns_of(product)} - record.keys()
            if is_lacking and any(row[column.at : column.at + 1]):
                found = True
                if column not in self.missed:
                    self.missed.add(column)
                    self.faults.add(self.columns.table.line, None, column.near_miss(meant))
        return found

    def _check_unused(self, line: int, record: Record, model: Kind, product: Kind) -> None:
        used, own = {"id", *_KINDS, *parameters_of(model)}, _columns_of(product)
        for name in sorted(used & own.keys() & record.keys()):
            fault = f"this is a column of both the row's {model.__name__} and {product.__name__}"
            self.faults.add(line, name, f"{fault}. Give the contract's keyword another name.")
        used |= own.keys()
        lists = (name for name, each in own.items() if each.form in DATE_LISTS)
        if any(record.get(name, "").lower() in SCHEDULES for name in lists):
            used.add("expiry")
        for name in (name for name in record if name not in used):
            says_nothing = name == "style" and key_of(record[name]) == key_of(product.__name__)
            if name in self.passable or says_nothing:
                self.spare.add(self.columns.own[name])
                continue
            message = f"must be empty for {with_article(product)} under {model.__name__}"
            advice = f". It goes only with a schedule: {', '.join(SCHEDULES)}." * (name == "expiry")
            self.faults.add(
                line, self._title(name), f"{message}, got {quoted(record[name])}{advice}"
            )

    def _model(self, line: int, record: Record, kind: type[Model]) -> Model | None:
        own = {name: record[name] for name in parameters_of(kind) if name in record}
        key = kind, *((name, cell, type(cell)) for name, cell in own.items())
        if key not in self.models:
            # The saved model fills the empty cells of each row that names no other kind.
            base = self.saved if type(self.saved) is kind else None
            if not (model := self._build(line, record, kind, base)):
                return None
            self.models[key] = model
            for name in own if base else ():
                if getattr(model, name) != getattr(base, name):
                    self._warn(line, name, "this replaces the saved model's own value", "saved")
        return self.models[key]

    def _title(self, field: str) -> str:
        """Return the name that a field's column has in the file."""
        return self.columns.own[field].name if field in self.columns.own else field

    def _warn(self, line: int, name: str, message: str, kind: str = "unlikely") -> None:
        where = location(self.faults.path, line, self._title(name))
        self.warnings.setdefault((name, kind), f"{where}: {message}")

    def _build(self, line: int, record: Record, kind: Kind, base: Model | None = None) -> Any:  # noqa: ANN401
        if isinstance(kind, NamedContract):
            built, faults = kind.build(record, self.cells)
        else:
            built, faults = build(kind, record, self.cells, base)
        for name, error in faults:
            if str(error).endswith("needs a value here"):
                error = ValueError(f"{error}{self.columns.advice(name)}")
            self.faults.catch(line, self._title(name), error)
        for name, message in suspicions(built, record) if built else ():
            self._warn(line, name, message)
        return built
