"""Read a book: a table with one trade a row."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mcpy.base import tracked, warn, with_article
from mcpy.base.parameters import Form, Parameter, parameters_of
from mcpy.files.cells import DATE_LISTS, SCHEDULES, Cells
from mcpy.files.contracts import NamedContract
from mcpy.files.faults import Faults, location, quoted
from mcpy.files.numbers import Numbers
from mcpy.files.table import Dialect, read_table
from mcpy.files.terms import Kind, Record, build, class_named, field_of, suspicions
from mcpy.files.times import Times
from mcpy.models import SAVED_MODELS, Model
from mcpy.products import PRODUCTS, Product, UserFunction, check_pair
from mcpy.tracing.errors import ContractError

MOST_TRADES, MOST_DATES = 200_000, 20_000_000  # in a whole book, which is held in memory
LONGEST_LIKELY = 60  # years. A whole expiry of so many or more was probably meant as days.

_PRODUCTS = [kind for kind in PRODUCTS if not issubclass(kind, UserFunction)]
_KINDS = "model", "product"  # the columns that say what a row is
_SCALAR_FORMS = Form.NUMBER, Form.CURVE, Form.PERIOD, Form.WORD, Form.FLAG


class Trade(NamedTuple):
    id: str
    line: int
    model: Model
    product: Product


def read_book(
    path: Path, dialect: Dialect, saved: Model | None = None,
    check: Callable[[Trade], None] = lambda trade: None, contracts: Sequence[NamedContract] = (),
) -> list[Trade]:  # fmt: skip
    """Return every trade, or raise one FileError that lists every fault, those of `check` too."""
    products: list[Kind | NamedContract] = [*_PRODUCTS, *contracts]
    columns = [*map(parameters_of, SAVED_MODELS), *map(_columns_of, products)]
    fields = [x for own in columns for x in own.items() if x[1].form is not Form.TERMS]
    names = {name for name, _ in fields}
    lists = {name for name, parameter in fields if parameter.form not in _SCALAR_FORMS}
    table = read_table(path, dialect, {"id", *_KINDS, *names}, MOST_TRADES, "trades")
    table.check_names({"id", *_KINDS, *names}, ["product"] if saved else _KINDS)
    scalar_cells, all_cells = table.column(*names - lists), table.column(*names)
    numbers = Numbers.of(dialect.decimal, table.separator, scalar_cells, all_cells)
    times = Times.of(numbers, dialect.date_order, dialect.today, table.column(*names))
    faults, trades, dates = Faults(path), [], 0
    reader = _Reader(Cells(numbers, times), saved, faults, products)
    for line, record in tracked(table.records(faults), "Reading", len(table.rows)):
        if trade := reader.trade(line, record):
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
    return trades


def _columns_of(kind: Kind | NamedContract) -> Mapping[str, Parameter]:
    return kind.columns if isinstance(kind, NamedContract) else parameters_of(kind)


class _Reader:
    def __init__(
        self, cells: Cells, saved: Model | None, faults: Faults,
        products: Sequence[Kind | NamedContract],
    ) -> None:  # fmt: skip
        self.cells, self.saved, self.faults, self.products = cells, saved, faults, products
        self.models: dict[object, Model] = {}  # so that rows with equal cells share a model
        self.warnings: dict[tuple[str, str], str] = {}  # the first of each kind

    def trade(self, line: int, record: dict[str, str]) -> Trade | None:
        """Return the row's trade, or record its faults and return None."""
        before, kinds = self.faults.count, []
        if self.saved:
            record.setdefault("model", type(self.saved).__name__)
        for column, allowed in zip(_KINDS, (SAVED_MODELS, self.products), strict=True):
            with self.faults.at(line, column):
                kinds.append(class_named(record.get(column, ""), allowed))
        if len(kinds) < 2:
            return None
        self._check_unused(line, record, *kinds)
        model, product = self._model(line, record, kinds[0]), self._build(line, record, kinds[1])
        if model and product:
            try:
                check_pair(product, model)
            except ContractError as error:
                self.faults.add(line, None, str(error).partition("\n")[0])
            except ValueError as error:
                self.faults.catch(line, field_of(error), error)
        if not model or self.faults.count > before:
            return None
        if (last := product._maturity) >= LONGEST_LIKELY and last.is_integer():
            self._warn(line, "expiry", f"{last:g} means years. For days, write {last:g}D.")
        return Trade(str(record.get("id", f"line {line}")), line, model, product)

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
            message = f"must be empty for {with_article(product)} under {model.__name__}"
            advice = f". It goes only with a schedule: {', '.join(SCHEDULES)}." * (name == "expiry")
            self.faults.add(line, name, f"{message}, got {quoted(record[name])}{advice}")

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

    def _warn(self, line: int, name: str, message: str, kind: str = "unlikely") -> None:
        where = location(self.faults.path, line, name)
        self.warnings.setdefault((name, kind), f"{where}: {message}")

    def _build(self, line: int, record: Record, kind: Kind, base: Model | None = None) -> Any:  # noqa: ANN401
        if isinstance(kind, NamedContract):
            built, faults = kind.build(record, self.cells)
        else:
            built, faults = build(kind, record, self.cells, base)
        for name, error in faults:
            self.faults.catch(line, name, error)
        for name, message in suspicions(built, record) if built else ():
            self._warn(line, name, message)
        return built
