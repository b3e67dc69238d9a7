"""Build the trade of each row of a book."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mcpy.base import with_article
from mcpy.base.parameters import Parameter
from mcpy.files.book_columns import BookColumns
from mcpy.files.cells import DATE_LISTS, SCHEDULES, Cells
from mcpy.files.contracts import NamedContract
from mcpy.files.faults import Faults, location, quoted
from mcpy.files.header import Column
from mcpy.files.kinds import speaks_of_a_put
from mcpy.files.names import key_of
from mcpy.files.numbers import is_missing
from mcpy.files.rows import is_percentage
from mcpy.files.terms import Kind, Record, build, class_named, columns_for, field_of, suspicions
from mcpy.models import SAVED_MODELS, Model
from mcpy.products import Product, check_pair
from mcpy.tracing.errors import ContractError

LONGEST_LIKELY = 60  # years. A whole expiry of so many or more was probably meant as days.
LEAST_LIKELY_VOL = 0.01  # a lower one, in a column of percentages, was probably a fraction
KINDS = "model", "product"  # the columns that say what a row is
_STYLES = "european", "american", "bermudan"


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


def columns_of(kind: Kind | NamedContract) -> Mapping[str, Parameter]:
    return kind.columns if isinstance(kind, NamedContract) else columns_for(kind)


def _describes(cell: str, product: Kind) -> bool:
    """Say whether a cell only repeats the product's name, or its style of exercise."""
    name = key_of(product.__name__)
    style = name if name in _STYLES else "european"
    return key_of(cell) in (name, style, style[0]) or (
        name in _STYLES and key_of(cell) == "vanilla"
    )


class TradeReader:
    def __init__(
        self, cells: Cells, saved: Model | None, faults: Faults,
        products: Sequence[Kind | NamedContract], columns: BookColumns,
    ) -> None:  # fmt: skip
        self.cells, self.saved, self.faults, self.products = cells, saved, faults, products
        self.models: dict[object, Model] = {}  # so that rows with equal cells share a model
        self.warnings: dict[tuple[str, str], str] = {}  # the first of each kind
        self.columns, self.missed = columns, set[Column]()  # the near misses that are reported
        self.spare: set[Column] = set()  # fields' columns that some row passes through
        self.read: set[Column] = set()  # those that may pass through, and that some row reads
        self.remarks = [*columns.others, *filter(None, [columns.own.get("id")])]
        self.styles = [x for x in columns.others if x.key.endswith(("type", "style", "exercise"))]

    def trade(self, line: int, record: dict[str, str], row: list[str]) -> Trade | None:
        """Return the row's trade, or record its faults and return None."""
        before, kinds = self.faults.count, []
        if self.saved:
            record.setdefault("model", type(self.saved).__name__)
        for column, allowed in zip(KINDS, (SAVED_MODELS, self.products), strict=True):
            with self.faults.at(line, column):
                kinds.append(class_named(record.get(column, ""), allowed))
        if len(kinds) < 2 or self._has_near_miss(record, row, *kinds):
            return None
        self._check_unused(line, record, *kinds)
        self._check_descriptions(line, record, row, kinds[1])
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
            is_lacking = meant in {*columns_for(model), *columns_of(product)} - record.keys()
            if is_lacking and any(row[column.at : column.at + 1]):
                found = True
                if column not in self.missed:
                    self.missed.add(column)
                    self.faults.add(self.columns.table.line, None, column.near_miss(meant))
        return found

    def _check_unused(self, line: int, record: Record, model: Kind, product: Kind) -> None:
        used, own = {"id", *KINDS, *columns_for(model)}, columns_of(product)
        for name in sorted(used & own.keys() & record.keys()):
            fault = f"this is a column of both the row's {model.__name__} and {product.__name__}"
            self.faults.add(line, name, f"{fault}. Give the contract's keyword another name.")
        used |= own.keys()
        lists = (name for name, each in own.items() if each.form in DATE_LISTS)
        if any(record.get(name, "").lower() in SCHEDULES for name in lists):
            used.add("expiry")
        for name in self.columns.passable & used & record.keys():
            self.columns.table.unit(self.columns.own[name])
            self.read.add(self.columns.own[name])
        for name in [x for x in record if x not in used and not is_missing(record[x])]:
            says_nothing = name in ("style", "exercise") and _describes(record[name], product)
            if name in self.columns.passable or says_nothing:
                self.spare.add(self.columns.own[name])
                continue
            title = self._title(name)
            fault = f"must be empty for {with_article(product)} under {model.__name__}"
            advice = f"If it is another field, give --map FIELD={quoted(title)}, or else --ignore."
            if name == "expiry":
                advice = f"It goes only with a schedule: {', '.join(SCHEDULES)}."
            self.faults.add(line, title, f"{fault}, got {quoted(record[name])}. {advice}")

    def _check_descriptions(self, line: int, record: Record, row: list[str], product: Kind) -> None:
        """A column that only passes through may still say that the trade is another."""
        for column in self.styles if key_of(product.__name__) in _STYLES else ():
            cell = "".join(row[column.at : column.at + 1])
            if key_of(cell) in self.columns.products and not _describes(cell, product):
                fault = f"{quoted(cell)} contradicts the product, which is {product.__name__}"
                advice = f"Correct one of them, or give --ignore {quoted(column.name)}."
                self.faults.add(line, column.name, f"{fault}. {advice}")
        lacks_kind = "kind" not in record and "kind" in columns_of(product)
        for column in self.remarks if lacks_kind else ():
            if speaks_of_a_put("".join(row[column.at : column.at + 1])):
                message = "this speaks of a put, but the row has no kind, so it takes the default"
                self._warn(line, column.name, message, "kind")

    def _model(self, line: int, record: Record, kind: type[Model]) -> Model | None:
        own = {name: record[name] for name in columns_for(kind) if name in record}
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
