"""Write .xlsx workbooks, through openpyxl: plain rows, or a report with a sheet for each table."""

import io
import itertools
import math
import re
import statistics
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter

from mcpy.files.output import as_value
from mcpy.files.sections import Section

FIRST_SHEET = "mcpy"
SIGNIFICANT, MOST_DECIMALS = 5, 8  # the digits that a column's typical figure shows
NARROWEST, WIDEST, PADDING = 9, 70, 3  # of a column, in characters
WIDEST_PAGE = 180  # characters, up to which a sheet is shrunk to print on one page across
MEASURED_ROWS = 2000  # from which a column's width is taken
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_font = partial(Font, name="Calibri", size=11)  # as the cells with no style have
_HEADER = {"font": _font(bold=True, color="FFFFFF"), "fill": PatternFill("solid", fgColor="1F3A5F")}
_TOTAL = {"font": _font(bold=True), "border": Border(top=Side("thin"))}
_ERROR = {"font": _font(color="707070")}
_LEFT, _RIGHT = Alignment(horizontal="left", indent=1), Alignment(horizontal="right", indent=2)


def _cell(sheet: Any, value: Any, **style: object) -> object:  # noqa: ANN401
    # A spreadsheet's numbers have 15 digits, and a seed may have more.
    is_text = isinstance(value, str) or (isinstance(value, int) and value >= 10**15)
    if not (is_text or style):
        return value
    text = _UNWRITABLE.sub(lambda found: ascii(found[0])[1:-1], str(value)) if is_text else value
    cell = WriteOnlyCell(sheet, text)
    if is_text:
        cell.data_type = "s"  # so that it is never a formula
    for name, each in style.items():
        setattr(cell, name, each)
    return cell


def _saved(book: openpyxl.Workbook) -> bytes:
    book.save(data := io.BytesIO())
    return data.getvalue()


def as_workbook(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(FIRST_SHEET)
    for row in itertools.chain([header], rows):
        sheet.append([_cell(sheet, each) for each in row])
    return _saved(book)


def as_report(sections: Sequence[Section]) -> bytes:
    """Each sheet has its header in its first row, and any note below its table."""
    book = openpyxl.Workbook(write_only=True)
    for at, section in enumerate(sections):
        _fill(book.create_sheet(section.title if at else FIRST_SHEET), section, has_note=at > 0)
    return _saved(book)


def _decimals(cells: Iterable[object]) -> int:
    sizes = [abs(each) for each in cells if isinstance(each, float) and 0 < abs(each) < math.inf]
    typical = statistics.median_high(sizes) if sizes else 10.0**SIGNIFICANT
    return min(max(SIGNIFICANT - 1 - math.floor(math.log10(typical)), 0), MOST_DECIMALS)


def _format(decimals: int) -> str:
    return "#,##0" + "." * bool(decimals) + "0" * decimals


def _fill(sheet: Any, section: Section, *, has_note: bool) -> None:  # noqa: ANN401
    columns, rows = section.table.columns, section.rows
    figures = {section.error_column(name) or "": name for name in columns}  # by their errors
    decimals = [_decimals(columns[figures.get(name, name)]) for name in columns]
    for at, name in enumerate(columns):  # a typical error shows a digit, if it is near enough
        if name in figures:
            decimals[at] = min(
                max(_decimals(columns[name]) - SIGNIFICANT + 1, decimals[at]), decimals[at] + 2
            )
    sides = [_RIGHT if section.is_numeric(name) else _LEFT for name in columns]
    for at, (name, cells) in enumerate(columns.items()):
        shown = (
            f"{x:,.{decimals[at]}f}" if isinstance(x, float) else str(x or "")
            for x in cells[:MEASURED_ROWS]
        )
        own = sheet.column_dimensions[get_column_letter(at + 1)]
        own.width = min(max(NARROWEST, len(name) + 2, *map(len, shown)), WIDEST) + PADDING
        own.hidden, own.outlineLevel = name in section.details, int(name in section.details)
    sheet.freeze_panes = "B2"
    sheet.auto_filter.ref = (
        f"A1:{get_column_letter(len(columns))}{1 + len(rows) - section.has_total}"
    )
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    width = sum(each.width for each in sheet.column_dimensions.values() if not each.hidden)
    sheet.sheet_properties.pageSetUpPr.fitToPage = width <= WIDEST_PAGE
    sheet.print_title_rows, sheet.print_title_cols = "1:1", "A:A"
    sheet.append(
        [_cell(sheet, name, alignment=x, **_HEADER) for name, x in zip(columns, sides, strict=True)]
    )
    for number, row in enumerate(rows, 1):
        # In a list of named figures, each has a scale of its own.
        places = [_decimals(row[1:2])] * len(row) if section.table.keys == ["name"] else decimals
        cells = []
        for name, value, own, side in zip(columns, row, places, sides, strict=True):
            style: dict[str, object] = {"alignment": side, **(_ERROR if name in figures else {})}
            style |= {"number_format": _format(own)} if isinstance(value, float) else {}
            style |= _TOTAL if section.has_total and number == len(rows) else {}
            cells.append(_cell(sheet, None if value == "" else as_value(value), **style))
        sheet.append(cells)
    if has_note and section.note:
        sheet.append([])
        sheet.append([_cell(sheet, section.note, font=_font(italic=True))])
