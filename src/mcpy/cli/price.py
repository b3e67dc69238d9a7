"""`mcpy price`: price every trade in a book, and add up its positions."""

import dataclasses
import operator
from collections.abc import Hashable, Sequence
from functools import partial
from typing import NamedTuple, Self

from mcpy.analytic.prices import formula_if_any
from mcpy.base import tracked
from mcpy.base.digits import rounded
from mcpy.base.estimate import Estimate, table_of
from mcpy.base.tables import Table
from mcpy.cli.arguments import Arguments, passed_through, row_of
from mcpy.cli.desk import Desk, Part, draw_bars, text_of
from mcpy.cli.greeks import Columns, greek_names, greeks_of, vega_note
from mcpy.cli.panels import draw_trades
from mcpy.cli.terminal import as_table, say
from mcpy.estimators.totals import total
from mcpy.files.names import distinct_titles
from mcpy.files.output import as_json, as_value
from mcpy.files.positions import labels_in
from mcpy.files.sections import Section, figure_text
from mcpy.files.trades import Trade

DETAILS = "paths", "seed", "seconds", "method", "exact"
OTHER_TITLES = "price", "analytic", "greeks"  # of results that only the table or the JSON has
PER_UNIT = (
    "A trade's value and Greeks are for one unit. Each Greek is per 1.0, and theta is per year."
)
OF_POSITIONS = (
    "The totals are of the positions, and their errors count the correlation of the trades."
)
UNNAMED = "Delta and gamma leave out the trades that name no asset."
BY_SPOT = "delta", "gamma"  # which cannot be added up over different underlyings


class Priced(NamedTuple):
    desk: Desk
    names: Sequence[str]  # of the Greeks
    values: Sequence[Estimate]
    greeks: Sequence[Columns]

    @classmethod
    def of(cls, desk: Desk, names: Sequence[str]) -> Self:
        values = desk.results(partial(desk.book.prices, desk.paths, desk.tol), "Trades")
        ended = [x for x in desk.trades if row_of(x).holding.product._has_ended]
        if ended:
            others = f", like {len(ended) - 1:,} more" * (len(ended) > 1)
            say(f"{desk.where(ended[0])}: warning: this trade has ended and is worth 0{others}")
        return cls(desk, names, values, greeks_of(desk, names))

    @property
    def rows(self) -> list[tuple[Trade, Estimate, Columns]]:
        return list(zip(self.desk.trades, self.values, self.greeks, strict=True))

    @property
    def greek_columns(self) -> list[str]:
        """Each Greek's columns stay together, though the trades have them for different assets."""
        columns = dict.fromkeys(name for each in self.greeks for name in each)
        order = [
            f"{x}_{asset}" for x in self.names for each in self.desk.models for asset in each._names
        ]

        def place(column: str) -> tuple[int, int]:
            stems = [at for at, x in enumerate(self.names) if f"{column}_".startswith(f"{x}_")]
            return next(iter(stems), len(self.names)), order.index(column) if column in order else 0

        return sorted(columns, key=place)

    def record(self, trade: Trade, estimate: Estimate) -> dict[str, object]:
        record = {"id": trade.id, **dataclasses.asdict(estimate)}
        if estimate.intrinsic is not None:
            record["intrinsic"] = estimate.intrinsic
        if self.desk.has_quantities:
            held = trade.quantity * estimate
            record |= {"position_value": held.value, "position_stderr": held.stderr}
        return record

    @property
    def records(self) -> list[dict[str, object]]:
        return [self.record(trade, estimate) for trade, estimate, _ in self.rows]

    @property
    def greek_cells(self) -> dict[str, list[float | None]]:
        return {
            title: [getattr(each.get(name), field, None) for each in self.greeks]
            for name in self.greek_columns
            for title, field in [(name, "value"), (f"{name}_stderr", "stderr")]
        }

    @property
    def has_one_spot(self) -> bool:
        return len({each._spots for each in self.desk.models}) == 1

    @property
    def totals(self) -> dict[str, Estimate]:
        """Where no market names the underlyings, the book's own labels do."""
        has_one_spot = self.has_one_spot
        sums: dict[str, dict[Hashable, Estimate]] = {}
        spellings: dict[str, str] = {}
        for name in (each for each in self.greek_columns if not each.startswith("product.")):
            for trade, greeks in zip(self.desk.trades, self.greeks, strict=True):
                if name in greeks:
                    title = _title_of_total(name, trade, has_one_spot)
                    own = sums.setdefault(spellings.setdefault(title.lower(), title), {})
                    own[trade.line] = trade.quantity * greeks[name]
        sums.pop("", None)
        return {"value": self.desk.book.total(self.values)} | {x: total(y) for x, y in sums.items()}

    def totals_part(self) -> Part:
        totals, trades = self.totals, self.desk.trades
        values = [(x.id, x.quantity * y.value) for x, y in zip(trades, self.values, strict=True)]
        drawings = [("The largest positions", partial(draw_bars, values, "Value"))]
        vegas = [(x.partition("vega_")[2], y.value) for x, y in totals.items() if "vega_" in x]
        if len(vegas) > 1 and len(vegas) == len(dict(vegas)):
            drawings.append(("Vega by asset", partial(draw_bars, vegas, "Vega, per 1.0")))
        has_unnamed = not all(row_of(x).label or x.model._names for x in trades)
        has_deltas = any(name.startswith(BY_SPOT) for name in totals)
        is_partial = has_unnamed and has_deltas and not self.has_one_spot
        note = " ".join(
            filter(None, [OF_POSITIONS, UNNAMED * is_partial, vega_note(self.desk, self.names)])
        )
        return Part(Section("Totals", table_of(totals.items()), note), drawings)

    def trades_part(self) -> Part:
        """Return the table of a report, which also has the book's own columns."""
        records, greeks = self.records, self.greek_cells
        columns = {x: [each.get(x) for each in records] for x in _header(records)}
        inputs = [row_of(trade).inputs for trade in self.desk.trades]
        titles = distinct_titles(inputs[0], [*columns, *greeks, *OTHER_TITLES])
        for title, own in zip(titles, inputs[0], strict=True):
            columns[title] = [each[own] for each in inputs]
        section = Section("Trades", Table(columns | greeks), PER_UNIT, details=DETAILS)
        return Part(section, settings={"units": PER_UNIT})

    def parts(self) -> list[Part]:
        """A page starts with the totals, and a workbook with the trades."""
        parts = [self.trades_part(), self.totals_part()]
        return parts[::-1] if self.desk.output.form == "html" else parts


def _title_of_total(name: str, trade: Trade, has_one_spot: bool) -> str:
    """Return the total in which a trade's Greek counts, which is empty if there is none."""
    row, (stem, _, place) = row_of(trade), name.rpartition("_")
    is_by_spot = name.startswith(BY_SPOT) and not row.holding.whole._names
    labels = labels_in(row.label, count := len(row.holding.model._spots))
    if place.isdigit() and len(labels) == count and stem.endswith((*BY_SPOT, "vega")):
        return name if stem == "cross_gamma" else f"{stem}_{labels[int(place)]}"
    if row.label and (is_by_spot or name.endswith("vega")):
        return f"{name}_{row.label}"
    return name if has_one_spot or not is_by_spot else ""


def run(given: Arguments) -> int:
    desk = Desk(given, may_be_list=True)
    names, output = greek_names(desk), desk.output
    with desk.running():
        priced = Priced.of(desk, names)
    records, greeks = priced.records, priced.greek_cells
    header = [*_header(records), *greeks]
    extras = passed_through(desk.trades, [*header, *OTHER_TITLES])
    if output.form == "table":
        output.write(
            [_table(priced, extras), _footer(priced), f"seed {desk.options['seed']}\n".encode()]
        )
    elif output.form == "json":
        for record, found in zip(records, priced.greeks if names else (), strict=False):
            record["greeks"] = {x: {"value": y.value, "stderr": y.stderr} for x, y in found.items()}
        values = ({title: as_value(cell) for title, cell in x.items()} for x in extras)
        output.write(as_json(map(operator.or_, records, values)))
    elif output.form == "csv":
        own = header[: len(header) - len(greeks)]
        rows = zip(records, extras, *greeks.values(), strict=True)
        output.write_rows(
            [*header, *extras[0]], ([*map(x.get, own), *rest, *y.values()] for x, y, *rest in rows)
        )
    else:
        desk.write(priced.parts())
    if output.plot:
        draw_trades(desk)
    return 0


def _header(records: Sequence[dict[str, object]]) -> list[str]:
    return list(dict.fromkeys(name for record in records for name in record))


def _footer(priced: Priced) -> bytes:
    if priced.desk.has_quantities and len(priced.values) > 1:
        return b"\n" + text_of(priced.totals_part().section, has_title=True)
    return f"{note}\n".encode() if (note := vega_note(priced.desk, priced.names)) else b""


def _table(priced: Priced, extras: list[dict[str, str]]) -> bytes:
    names, rows, is_held = priced.greek_columns, priced.rows, priced.desk.has_quantities
    has_intrinsic = any(estimate.intrinsic is not None for estimate in priced.values)
    cells = [
        [
            trade.id,
            *(rounded(number, estimate.stderr) for number in (estimate.value, estimate.stderr)),
            _formula_cell(trade, estimate.stderr),
            *[_intrinsic_cell(estimate)] * has_intrinsic,
            *[_position_cell(trade.quantity * estimate)] * is_held,
            *(str(found.get(name, "-")) for name in names),
            *(f"{estimate.paths:,}", f"{estimate.seconds:.2f}", estimate.method),
        ]
        for trade, estimate, found in tracked(rows, "Table", len(rows))
    ]
    header = ["id", "price", "stderr", "analytic", *["intrinsic"] * has_intrinsic]
    header += [*["position_value"] * is_held, *names, "paths", "seconds", "method"]
    cells = [[*own, *extra.values()] for own, extra in zip(cells, extras, strict=True)]
    alignments = "<" + ">" * (len(header) - 2) + "<" * (1 + len(extras[0]))
    return as_table([*header, *extras[0]], cells, alignments)


def _position_cell(held: Estimate) -> str:
    return figure_text(held.value, held.stderr).partition(" ")[0]


def _intrinsic_cell(estimate: Estimate) -> str:
    return "-" if estimate.intrinsic is None else rounded(estimate.intrinsic, estimate.stderr)


def _formula_cell(trade: Trade, stderr: float) -> str:
    formula = formula_if_any(trade.product, trade.model)
    if formula is None or formula.is_rough:
        return "-"
    if formula.error > 0:  # show it only as far as its first uncertain digit
        return "~" + rounded(formula.value, max(stderr, 10 * formula.error))
    return rounded(formula.value, stderr)
