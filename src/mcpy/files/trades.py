"""Build the trade of each row of a book."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

from mcpy.base import with_article
from mcpy.base.parameters import Parameter
from mcpy.files.book_columns import BookColumns
from mcpy.files.cells import DATE_LISTS, SCHEDULES, Cells
from mcpy.files.contracts import NamedContract
from mcpy.files.faults import EmptyCellError, Faults, location, quoted
from mcpy.files.header import Column
from mcpy.files.kinds import speaks_of_a_put
from mcpy.files.names import key_of
from mcpy.files.numbers import is_missing
from mcpy.files.placing import Placed, Placing
from mcpy.files.positions import ASSET, QUANTITY, SIDE, is_side, quantity_of
from mcpy.files.rows import is_percentage
from mcpy.files.schedules import START, Schedules
from mcpy.files.terms import Kind, Record, build, class_named, columns_for, field_of, suspicions
from mcpy.files.units import LEAST_LIKELY_VOL
from mcpy.market.days import is_dated
from mcpy.models import SAVED_MODELS, Model
from mcpy.pricing.holdings import Holding
from mcpy.products import Product
from mcpy.products.portfolio import Position
from mcpy.tracing.errors import ContractError

LONGEST_LIKELY = 60  # years. A whole expiry of so many or more was probably meant as days.
KINDS = "model", "product"  # the columns that say what a row is
_STYLES = "european", "american", "bermudan"


class Row(NamedTuple):
    """What the command needs of a row, beside its trade."""

    holding: Holding  # whose id is the row's line, as the book's own ids may repeat
    label: str  # of its underlying, where no market names it
    has_quantity: bool
    inputs: Mapping[str, str] = {}  # all of its cells but the id, by their titles


class Draft(NamedTuple):
    """A row's terms, before they meet today and the fixings."""

    line: int
    record: Record
    position: Record  # the cells of its quantity, its assets and its start
    product: Product
    model: Model
    quantity: float
    is_sound: bool  # has it no fault so far?


@dataclass(frozen=True, kw_only=True)
class Trade:
    """One row of a book, as `read_book` returns it.

    Attributes
    ----------
    id : str
        The row's id, or else words such as "line 2".
    product, model
        The arguments of `price`, for one unit. If the row names assets of a market, `model` is the
        market of those alone.
    quantity : float
        The units held, which are negative for a sale.
    asset : str, tuple of str or None
        The assets of a market that the row names.
    position : Position
        The row as a `Portfolio` takes it.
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
    quantity: float = 1.0
    asset: str | tuple[str, ...] | None = None
    _row: Row | None = field(default=None, compare=False, repr=False)

    @property
    def position(self) -> Position:
        """The row as a `Portfolio` takes it, under the book's whole market."""
        return Position(self.product, self.quantity, self.asset, self.id)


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
        products: Sequence[Kind | NamedContract], columns: BookColumns, placing: Placing,
    ) -> None:  # fmt: skip
        self.cells, self.saved, self.faults, self.products = cells, saved, faults, products
        self.placing, self.first_label = placing, ""
        self.models: dict[object, Model] = {}  # so that rows with equal cells share a model
        self.warnings: dict[tuple[str, str], str] = {}  # the first of each kind
        self.columns, self.missed = columns, set[Column]()  # the near misses that are reported
        self.spare: set[Column] = set()  # fields' columns that some row passes through
        self.read: set[Column] = set()  # those that may pass through, and that some row reads
        self.remarks = [*columns.others, *filter(None, [columns.own.get("id")])]
        self.styles = [x for x in columns.others if x.key.endswith(("type", "style", "exercise"))]

    def draft(self, line: int, record: dict[str, str], row: list[str]) -> Draft | None:
        """Return the row's terms, or record its faults and return None."""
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
        own, quantity = self.placing.cells_in(row), 1.0
        model, product = (
            self._model(line, record, kinds[0]),
            self._build(line, own | record, kinds[1]),
        )
        is_side_sound = SIDE not in own or is_side(own[SIDE])
        with self.faults.at(line, self._title(QUANTITY if is_side_sound else SIDE)):
            quantity = quantity_of(own.get(QUANTITY), own.get(SIDE), self.cells.numbers)
        if QUANTITY in self.columns.position and QUANTITY not in own:
            self._warn(line, QUANTITY, "an empty cell counts as one unit")
        if SIDE in self.columns.position and SIDE not in own and quantity > 0:
            self._warn(line, SIDE, "an empty cell counts as a purchase")
        if not (model and product):
            return None
        return Draft(line, record, own, product, model, quantity, self.faults.count == before)

    def trade(self, draft: Draft) -> Trade | None:
        """Return the trade, or record the fault of one that its model cannot price."""
        line, record, own, product, model, quantity, is_sound = draft
        try:
            placed = self.placing.place(product, model, own.get(ASSET, ""))
        except ContractError as error:
            self.faults.add(line, None, str(error).partition("\n")[0])
            return None
        except ValueError as error:
            name = field_of(error)
            self.faults.catch(
                line, None if name in ("the", "history") else self._title(name), error
            )
            return None
        if not is_sound:
            return None
        self._check_start(line, {**own, **record}, placed)
        if self.saved and placed.label and not record.keys() & {"spot", "spots"}:
            first = self.first_label = self.first_label or placed.label
            if first.lower() != placed.label.lower():
                names = f"{quoted(placed.label)} and {quoted(first)}"
                self._warn(line, ASSET, f"{names} are both taken for the saved model's one asset")
        if self.placing.is_remark and ASSET in own:
            self._warn(line, ASSET, "this names no asset of the market, so the trade sees them all")
        if (last := placed.holding.product._maturity) >= LONGEST_LIKELY and last.is_integer():
            self._warn(line, "expiry", f"{last:g} means years. For days, write {last:g}D.")
        if "vol" in record and self.columns.own["vol"].unit and is_percentage(record["vol"]):
            vol = getattr(model, "vol", None)
            if isinstance(vol, float) and 0 < vol < LEAST_LIKELY_VOL:
                self._warn(line, "vol", f"in the column's unit, this is only {vol:.2%} a year")
        position = replace(placed.holding.position, quantity=quantity, id=line)
        row = Row(
            placed.holding._replace(position=position),
            placed.label,
            QUANTITY in self.columns.position,
        )
        return Trade(
            id=str(record.get("id", f"line {line}")), product=placed.product, model=placed.model,
            line=line, quantity=quantity, asset=placed.asset, _row=row,
        )  # fmt: skip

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

    def _check_start(self, line: int, record: Record, placed: Placed) -> None:
        """Warn where a row's past, or its dates, may not be what the user thinks."""
        times, start = self.cells.times, record.get(START)
        periods = [cell for cell in record.values() if cell.lower() in SCHEDULES]
        periods = periods if "expiry" in record else []
        is_monitored = getattr(placed.product, "monitoring", None) == "continuous"
        if start and times.today:
            self._check_against_start(line, record, placed.product, bool(periods))
        if not (periods or is_monitored):
            return
        is_on_a_day = "expiry" in record and isinstance(
            times.date_or_years(record["expiry"]), datetime.date
        )
        if start and not times.today:
            self._warn(line, START, "this plays no part in the prices without --today", "unused")
        elif not start and periods and is_on_a_day:
            fault = f"with no {START}, {quoted(periods[0])} counts from --today"
            effect = "Its dates then move from day to day, which makes a false profit."
            self._warn(line, "expiry", f"{fault}. {effect} Give a {START}.", "moves")
        elif not start and is_monitored and is_on_a_day and any(placed.model._closes):
            message = f"with no {START}, this has seen every close in the fixings, however early"
            self._warn(line, "monitoring", message, "start")

    def _check_against_start(
        self, line: int, record: Record, product: Product, has_schedule: bool
    ) -> None:
        """Only a schedule and a product's own field count from the start. A tenor does not."""
        times = self.cells.times
        try:
            start = times.date_or_years(record[START])
        except ValueError:
            return  # a row that reads its start has reported this
        if not isinstance(start, datetime.date) or start == times.today:
            return
        fields = {"expiry": times.date_or_years(record["expiry"])} if has_schedule else {}
        for name, given in (product._time_fields | fields).items():
            is_own = name in record and record[name].lower() not in SCHEDULES
            if is_own and not all(map(is_dated, given if isinstance(given, tuple) else [given])):
                message = f"this counts from today, and not from the {START}"
                advice = '. For a schedule, write "monthly" or the like.' * isinstance(given, tuple)
                self._warn(line, name, message + advice, "start")
        if start > cast(datetime.date, times.today) and not (
            has_schedule or hasattr(product, START)
        ):
            self._warn(line, START, "this product has no later start, and runs from today", "later")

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
        column = self.columns.own.get(field) or self.columns.position.get(field)
        return column.name if column else field

    def _warn(self, line: int, name: str, message: str, kind: str = "unlikely") -> None:
        where = location(self.faults.path, line, self._title(name))
        self.warnings.setdefault((name, kind), f"{where}: {message}")

    def _build(self, line: int, record: Record, kind: Kind, base: Model | None = None) -> Any:  # noqa: ANN401
        schedules = Schedules(self.cells) if kind in SAVED_MODELS else self.placing.schedules
        if isinstance(kind, NamedContract):
            built, faults = kind.build(record, schedules)
        else:
            built, faults = build(kind, record, schedules, base)
        for name, error in faults:
            if isinstance(error, EmptyCellError):
                error = ValueError(f"{error}{self.columns.advice(name)}")
            self.faults.catch(line, self._title(name), error)
        for name, message in suspicions(built, record) if built else ():
            self._warn(line, name, message)
        return built
