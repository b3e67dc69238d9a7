"""A workbook is read as a spreadsheet would show it, or else refused."""

import datetime
import io
import json
import re
import zipfile
from pathlib import Path

import openpyxl
import pytest
from openpyxl.worksheet.formula import ArrayFormula

import mcpy as mc
from mcpy.files.faults import FileError
from mcpy.files.formats import as_shown
from mcpy.files.rows import is_percentage

pytestmark = pytest.mark.one_build
BOOKS = Path(__file__).parents[2] / "stored" / "books"
HEADER = ["id", "model", "product", "spot", "strike", "expiry", "rate", "vol"]
TRADE = ["a", "GBM", "European", 100, 105, 1, 0.05, 0.2]
EXPECTED = mc.GBM(spot=100, vol=0.2, rate=0.05), mc.European(strike=105, expiry=1)


@pytest.fixture
def saved(tmp_path):
    """Save rows, with some cells and formats by address, and then make `changes` to the XML."""

    def save(rows=(HEADER, TRADE), *, formats=(), changes=(), iso_dates=False, **cells):
        book = openpyxl.Workbook(iso_dates=iso_dates)
        for row in rows:
            book.active.append(row)
        for address, value in cells.items():
            book.active[address] = value
        for address, number_format in dict(formats).items():
            book.active[address].number_format = number_format
        book.save(data := io.BytesIO())
        with zipfile.ZipFile(data) as old, zipfile.ZipFile(path := tmp_path / "a.xlsx", "w") as new:
            for name in old.namelist():
                xml = old.read(name).decode()
                for pattern, replacement in changes:
                    xml = re.sub(pattern, replacement, xml)
                new.writestr(name, xml)
        return path

    return save


def first_trade(path, **keywords):
    trade = mc.read_book(path, today="2026-01-02", **keywords)[0]
    return trade.model, trade.product


def storing(value):
    return r"</f><v\s*(/>|></v>)", f"</f><v>{value}</v>"


@pytest.mark.parametrize("name", ["literal-percent", "strict"])
def test_a_stored_book_has_black_and_scholes_price(name, run):
    flags = "--today=2026-01-02", "--reduction=conditional", "--format=json"
    code, out, messages = run("price", BOOKS / f"{name}.xlsx", *flags)
    assert (code, messages) == (0, "")
    assert json.loads(out)[0]["value"] == pytest.approx(8.021352, abs=5e-7)


def test_the_zero_that_xlsxwriter_stores_for_a_formula_is_no_strike(run):
    code, out, messages = run("price", BOOKS / "uncalculated-formula.xlsx")
    assert (code, out) == (2, "")
    assert re.search(r'line 2, column "strike": "=D2\*1.05" in cell E2 .* Open .* save', messages)


@pytest.mark.parametrize("address", ["A2", "B2", "F2", "G2", "G1"])
@pytest.mark.parametrize("changes", [[], [storing(0)]])
def test_a_formula_with_no_result_is_named_in_any_column(address, changes, saved):
    path = saved(
        **{address: "=Z9"}, changes=changes, formats={"F2": "yyyy-mm-dd"} if address == "F2" else {}
    )
    with pytest.raises(FileError, match=f"in cell {address} is a formula with no saved value"):
        first_trade(path)


@pytest.mark.parametrize("mark", ['fullCalcOnLoad="true"', 'calcMode="manual" calcOnSave="0"'])
def test_each_mark_of_an_uncalculated_workbook_is_known(mark, saved):
    with pytest.raises(FileError, match="in cell G2"):
        first_trade(saved(G2="=1/20", changes=[storing(0), ('fullCalcOnLoad="1"', mark)]))


def test_a_zero_that_a_spreadsheet_calculated_is_a_zero(saved):
    path = saved(G2="=1-1", changes=[storing(0), ('fullCalcOnLoad="1"', "")])
    assert first_trade(path)[0].rate == 0


def test_every_cell_of_an_uncalculated_array_formula_is_named(saved):
    path = saved([HEADER, TRADE, TRADE], G2=ArrayFormula("G2:G3", "=F2:F3/20"), G3=0)
    with pytest.raises(FileError, match=r"(?s)in cell G2 .* in cell G3"):
        first_trade(path)


def test_an_uncalculated_cell_that_nothing_reads_does_no_harm(saved):
    rows = [["=TODAY()"], [*HEADER, "notional"], [*TRADE, "=D3*10"]]
    path = saved(rows, changes=[storing(0)])
    assert first_trade(path, ignore="notional") == EXPECTED
    rows = [["date", "price", "double"], *([f"2025-0{n}-01", n, f"=2*B{n + 1}"] for n in (1, 2))]
    path = saved(rows, changes=[storing(0)])
    assert mc.read_history(path).prices.tolist() == [1, 2]
    with pytest.raises(FileError, match="in cell C2"):
        mc.read_history(path, column="double")


def test_dates_that_are_uncalculated_formulas_are_no_footer(saved):
    rows = [["date", "price"], ["2025-01-01", 1], ["=A2+1", 2], ["Total", "=SUM(B2:B3)"]]
    with pytest.raises(FileError, match=r"^[^\n]*in cell A3[^\n]*$"):
        mc.read_history(saved(rows, changes=[storing(0)]))


@pytest.mark.parametrize(
    ("number_format", "stored", "meant"),
    [
        ("0.00%", 0.0319, 0.0319),
        ('0.00"%"', 3.19, 0.0319),
        (r"0.00\%", 3.19, 0.0319),
        (r"0.00\ \%", 3.19, 0.0319),
        ('General" % p.a."', 5, 0.05),
        ("0.00[$%-409]", 5, 0.05),
        ('0%" (in %)"', 0.05, 0.05),
        ('#,##0.0,"%"', 5000, 0.05),
        ('0" bp"', 319, 0.0319),
        ('0.0"%";[Red](0.0"%");"-"', -5, -0.05),
        ('0.0"%";-0.0%', -0.05, -0.05),
        ('0.0"%";-0.0%', 5, 0.05),
        ('[<1]0%;0"%"', 0.2, 0.2),
        ('[<1]0%;0"%"', 20, 0.2),
        ('0";"%', 0.05, 0.05),
        ('0"%";@', -5, -0.05),
    ],
)
def test_a_percentage_is_what_its_format_shows(number_format, stored, meant, saved):
    assert first_trade(saved(G2=stored, formats={"G2": number_format}))[0].rate == meant
    assert is_percentage(as_shown(stored, number_format))


@pytest.mark.parametrize("number_format", ["0.00_%", "0.00*%", '0.00;0.00%;0%;@"%"', '0.0,,"M"'])
def test_a_percent_sign_that_is_not_shown_changes_nothing(number_format, saved):
    assert first_trade(saved(formats={"E2": number_format})) == EXPECTED


@pytest.mark.parametrize(
    ("number_format", "stored"),
    [('0"M"', 12), ('0" mths."', 12), ('0" days"', 365), ('0"Y"', 1), ('0.0" yrs"', 1)],
)
def test_a_tenor_keeps_the_unit_that_its_format_prints(number_format, stored, saved):
    assert first_trade(saved(F2=stored, formats={"F2": number_format})) == EXPECTED


def test_an_unknown_unit_is_refused_for_a_time_alone(saved):
    assert first_trade(saved(formats={"E2": '0" USD"'})) == EXPECTED
    with pytest.raises(FileError, match='shown with the unit "qtrs"'):
        first_trade(saved(F2=4, formats={"F2": '0" qtrs"'}))


@pytest.mark.parametrize("expiry", [datetime.date(2027, 1, 2), datetime.datetime(2027, 1, 2)])
def test_a_strict_workbook_has_its_dates_formats_and_formulas(expiry, saved):
    strict = (
        r"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/",
        r"http://purl.oclc.org/ooxml/\1/",
    )
    cells = {"F2": expiry, "G2": 5, "E2": "=D2+5", "formats": {"G2": '0"%"'}, "iso_dates": True}
    assert first_trade(saved(**cells, changes=[strict, storing(105)])) == EXPECTED
    with pytest.raises(FileError, match="in cell E2"):
        first_trade(saved(**cells, changes=[strict, storing(0)]))
