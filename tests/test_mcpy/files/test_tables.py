"""One reader serves books, histories and quotes, however they were saved."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcpy as mc
from market import FOLDER, needs_data
from mcpy.files.faults import FileError

pytestmark = pytest.mark.one_build
EXAMPLES = Path(__file__).parents[3] / "examples"
NUMBER, DATE = r"-?\d+(\.\d+)?", r"(\d{4})-(\d\d)-(\d\d)"
BOOK = "id,model,product,spot,vol,strike,expiry\na,GBM,European,100,0.2,95,0.5\n"
ASIAN = "model,spot,vol,product,strike,fixings"


def book(path, **dialect):
    return [(each.model, each.product) for each in mc.read_book(path, **dialect)]


def history(path, column=None, **dialect):
    found = mc.read_history(path, column=column, **dialect)
    times = range(len(found)) if found.times is None else found.times.tolist()
    return list(zip(times, found.prices.tolist(), strict=True))


def quotes(path, **dialect):
    found = mc.read_quotes(path, **dialect)
    names = "strike", "expiry", "implied_vol", "rate", "div"
    return {"spot": found.spot} | {name: getattr(found, name).tolist() for name in names}


SAMPLES = {"models.csv": book, "products.csv": book, "history.csv": history, "quotes.csv": quotes}
SLOW = [needs_data, pytest.mark.long]
REAL = {"wti-monthly.csv": history, "wti-daily.csv": history, "dax-2002-07-05.csv": quotes}


def rows_of(path):
    return list(csv.reader(path.read_text().splitlines()))


def changed(rows, pattern, change):
    return [[re.sub(f"^{pattern}$", change, cell) for cell in row] for row in rows]


def as_text(rows, separator=",", encoding="utf-8", ending="\n"):
    csv.writer(text := io.StringIO(), delimiter=separator, lineterminator=ending).writerows(rows)
    return text.getvalue().encode(encoding)


def as_workbook(text=False, **sheets):
    def typed(cell):
        if text:
            return cell or None
        if re.fullmatch(DATE, cell):
            return datetime.date.fromisoformat(cell)
        return float(cell) if re.fullmatch(NUMBER, cell) else cell or None

    workbook = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(list(map(typed, row)))
    workbook.save(data := io.BytesIO())
    return data.getvalue()


def grouped(found, marks=",."):
    whole, _, part = found[0].partition(".")
    text = "-" * whole.startswith("-") + f"{abs(int(whole)):,}" + f".{part}" * bool(part)
    return text.translate(str.maketrans(",.", marks))


def german(rows):
    rows = changed(rows, r"(\d+)\.(\d+%)", r"\1,\2")
    return changed(changed(rows, NUMBER, lambda found: grouped(found, ".,")), DATE, r"\3.\2.\1")


def titled(rows):
    return [["Café desk; prices, as of today"], ["Date:", "2025-04-03"], [], *rows, [""] * 3]


def in_per_cent(rows):
    chosen = [name in ("rate", "vol", "rho", "implied_vol") for name in rows[0]]
    shifted = changed(rows, r"(-?)0\.(\d\d)(\d*)", lambda x: f"{x[1]}{int(x[2])}.{x[3]}0%")
    return [
        [pair[pick] for *pair, pick in zip(*both, chosen, strict=True)]
        for both in zip(rows, shifted, strict=True)
    ]


WAYS = {
    "mark": lambda rows: as_text(rows, encoding="utf-8-sig", ending="\r\n"),
    "UTF-16 with tabs": lambda rows: as_text(rows, "\t", "utf-16"),
    "UTF-16 with no mark": lambda rows: as_text(rows, encoding="utf-16-be", ending="\r"),
    "German": lambda rows: as_text(titled(german(rows)), ";", "cp1252"),
    "quoted commas": lambda rows: as_text(german(rows)),
    "American": lambda rows: as_text(changed(changed(rows, NUMBER, grouped), DATE, r"\2/\3/\1")),
    "per cent": lambda rows: as_text(in_per_cent(rows)),
    "untidy": lambda rows: as_text(rows).upper().replace(b",", b" , ").replace(b"\n", b",\n\n"),
    "workbook": lambda rows: as_workbook(A=[["Read me"]], B=titled([["", *x] for x in rows])),
    "workbook of text": lambda rows: as_workbook(text=True, Data=german(rows)),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", [*SAMPLES, *(pytest.param(name, marks=SLOW) for name in REAL)])
def test_a_file_saved_another_way_gives_the_same_numbers(name, way, tmp_path):
    clean, read = (EXAMPLES if name in SAMPLES else FOLDER) / name, (SAMPLES | REAL)[name]
    (path := tmp_path / "saved").write_bytes(WAYS[way](rows_of(clean)))
    assert read(path) == read(clean)


def test_the_clean_files_are_read_as_they_are_written():
    rows = rows_of(EXAMPLES / "history.csv")[1:]
    assert history(EXAMPLES / "history.csv") == [
        (datetime.datetime.fromisoformat(date), float(price)) for date, price in rows
    ]
    found = quotes(EXAMPLES / "quotes.csv")
    first = [found[name][0] for name in ("strike", "expiry", "rate", "div")]
    assert (found["spot"], first) == (4200, [3600, 1 / 12, 0.03, 0.015])


def test_dates_and_tenors_serve_in_lists_curves_and_dividends(saved):
    text = "model;spot;vol;rate;dividends;product;strike;fixings\n"
    text += "GBM;1.250,5;20%;3M:2% 1Y:2,5%;2025-03-15:1.5;Asian;1.200;6M 15.09.2025"
    curve = mc.Curve([0.25, 1], [0.02, 0.025])
    model = mc.GBM(spot=1250.5, vol=0.2, rate=curve, dividends=[(73 / 365, 1.5)])
    asian = mc.Asian(strike=1200, fixings=[0.5, 257 / 365])
    assert book(saved(text), today=datetime.date(2025, 1, 1)) == [(model, asian)]
    with pytest.raises(FileError, match=r'^[^\n]*column "dividends".* Give --today[^\n]*$'):
        book(saved(text))


def test_a_history_may_have_other_columns_and_missing_prices(saved):
    text = "Date,Open,Close,Adj Close\n2020-01-03,1,2,3\n2020-01-02,.,.,.\n2020-01-01,4,5,6\n"
    with pytest.warns(RuntimeWarning, match='line 3, column "adj_close": there is no price'):
        assert [price for _, price in history(saved(text))] == [6, 3]
    assert history(saved(text.replace(".", "7")), "open")[0][1] == 4
    assert history(saved("Datum;Kurs\n43831;2,5\n")) == [(datetime.datetime(2020, 1, 1), 2.5)]
    for text in (
        ",Timestamp,Price\n1000,2020-01-01,5\n",
        "Price,Close,High\nTicker,A,A\nDate,,\n2020-01-01,5,6\n",
        "As of,2025-01-01,Spot,42\ntime,Price\n202001,5\n",
        "Period,WTI\n2020-Q1,5\n",
    ):
        assert history(saved(text)) == [(datetime.datetime(2020, 1, 1), 5)]
    with pytest.warns(RuntimeWarning, match="the first price is taken as the oldest"):
        assert history(saved("Price\n2,5\n3,5\n")) == [(0, 2.5), (1, 3.5)]


@pytest.mark.parametrize(
    ("read", "data", "words"),
    [
        (history, "Date,Prcie\n2020-01-01,5\n", 'unknown column "prcie". Did you mean "price"'),
        (history, "Date,Brent,WTI\n2020-01-01,5,6\n", '--column, from "brent", "wti"'),
        (history, "Date,Price\n2020-01-01,5\n2020-01-01,6\n", "line 3.* also on line 2"),
        (history, "Date,Price\n01/02/2020,5\n01/03/2020,6\n", r"^[^\n]*--date-order[^\n]*$"),
        (history, "2020-01-01,5,7\n2020-01-02,6,8\n", 'no header.* --column, from "2", "3"'),
        (history, "Date,Price\n2020-01-01,x\n2020-13-01,6\n", "line 2.*\n.*line 3"),
        (quotes, "spot,strike,expiry,implied_vl\n1,1,1,0.2\n", 'Did you mean "implied_vol"'),
        (
            quotes,
            "spot,strike,expiry,iv\n1,1,1,20\n1,1,2,0.2\n1,1,3,0.2\n",
            "line 2.* Is it a percentage",
        ),
        (quotes, "spot,strike,expiry,iv\n1,1,1,0.2\n2,1,1,0.2\n", "line 3.* 1 as on line 2"),
        (quotes, "spot,strike,expiry,iv,rate\n1,1,1,0.2,3%\n1,1,2,0.2,\n", "line 3.* needs a"),
        (history, "Date,Price\n15/01/12,5\n15/01/13,6\n15/02/01,7\n", "out of order.* or ymd"),
        (history, "Datum;Kurs\n28. Dex 2018;5\n", "not a date"),
        (book, BOOK.replace("0.5", "27-06-30"), "the year could be first or last"),
        (book, f'{ASIAN},past_fixings\nGBM,100,0.2,Asian,95,1,"101,102"', "one number or several"),
        (book, f"{ASIAN},past_fixings\nGBM,4 200,0.2,Asian,95,1,4 150", "one number or several"),
        (quotes, "strike,expiry,iv\n1,1,0.2\n", "give --spot"),
        (book, BOOK.replace("id,", "Type,"), 'Did you mean "kind"'),
        (book, '{"format": "mcpy-model"}', "this is JSON"),
        (book, BOOK.replace(",95,", ",95%,"), "an amount and not a percentage"),
        (book, BOOK.replace(",95,", ",95 105,"), "may be two numbers"),
        (book, BOOK.splitlines()[1] + "\n" + BOOK, "line 1: this is above the header"),
        (book, b"\xd0\xcf\x11\xe0" + bytes(99), "not a readable .xls workbook"),
        (book, b"PK\x03\x04" + bytes(99), "not a readable .xlsx"),
    ],
    ids=lambda each: each[:25] if isinstance(each, str) else "",
)
def test_a_fault_is_named(saved, read, data, words):
    with pytest.raises(FileError, match=words):
        read(saved(data))


def test_a_flag_settles_what_a_file_cannot(saved):
    path = saved("Date;Price\n03/04/2025;1,234\n")
    with pytest.raises(FileError, match=r"--decimal.*\n.*--date-order"):
        history(path)
    assert history(path, decimal=",", date_order="dmy") == [(datetime.datetime(2025, 4, 3), 1.234)]
    assert history(path, decimal=".", date_order="mdy") == [(datetime.datetime(2025, 3, 4), 1234)]
    rows, clean = list(csv.reader(BOOK.splitlines())), book(saved(BOOK))
    assert book(saved(as_text([[*row, "Trader"] for row in rows])), ignore=["trader"]) == clean
    with pytest.raises(FileError, match=r'sheets "A", "B"\. Choose one with --sheet'):
        book(path := saved(as_workbook(A=rows[:1], B=rows)))
    assert book(path, sheet="b") == clean


def repacked(data, change):
    with zipfile.ZipFile(io.BytesIO(data)) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(result := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new:
        for name, part in parts.items():
            new.writestr(name, change(part) if "sheet1" in name else part)
    return result.getvalue()


def test_a_formula_gives_its_saved_value_and_never_a_default(saved):
    rows = list(csv.reader(BOOK.replace("0.2", "=0.1*2").splitlines()))
    with pytest.raises(FileError, match=r'column "vol": "=0.1\*2" .* no saved value'):
        book(saved(data := as_workbook(A=rows)))
    worked = repacked(data, lambda xml: re.sub(rb"</f><v\s*(/>|></v>)", b"</f><v>0.2</v>", xml))
    assert book(saved(worked)) == book(saved(BOOK))


def test_a_merged_cell_holds_for_its_rows_and_a_percentage_is_no_strike(saved):
    workbook = openpyxl.Workbook()
    workbook.active.append([*BOOK.split()[0].split(","), "kind"])
    for kind in "P", None:
        workbook.active.append(["a", "GBM", "European", 100, 0.2, 1.05, 1, kind])
    workbook.active.merge_cells("H2:H3")
    workbook.save(path := saved(b""))
    assert [product.kind for _, product in book(path)] == ["put", "put"]
    workbook.active["F2"].number_format = "0%"
    workbook.save(path)
    with pytest.raises(FileError, match="an amount and not a percentage"):
        book(path)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda xml: xml + b" " * 10**7, "unpacks to 10 MB"),
        (lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml, "XML entities"),
        (lambda xml: xml.replace(b"</row>", b"<c/>" * 400_000 + b"</row>"), "is swollen"),
        (lambda xml: xml.replace(b'r="G2"', b'r="XFD2"'), "more columns than the limit"),
        (lambda xml: xml.replace(b'<row r="2"', b'<row r="2000000000"'), "more rows than"),
    ],
)
def test_a_swollen_workbook_is_refused(saved, change, words):
    with pytest.raises(FileError, match=words):
        book(saved(repacked(as_workbook(A=csv.reader(BOOK.splitlines())), change)))


def test_a_file_beyond_the_limits_is_refused(saved):
    with pytest.raises(FileError, match="more rows than the limit of 1,048,576"):
        book(saved(BOOK + "\n" * 2**20))
    with pytest.raises(FileError, match="more quotes than the limit of 200,000"):
        quotes(saved("spot,strike,expiry,iv\n" + "1,1,1,1\n" * 200_001))
    with (path := saved(BOOK)).open("ab") as file:
        file.truncate(10**8 + 1)
    with pytest.raises(FileError, match="limit of 100 MB"):
        book(path)


def assert_a_result_or_a_clear_error(read, path):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", rf"{re.escape(str(path))}|\d+ of the \d+ quotes")
        try:
            read(path, today=datetime.date(2025, 1, 1))
        except FileError as error:
            lines = str(error).split("\n")
        else:
            return
    assert all(line.startswith(str(path)) and line.isprintable() for line in lines)


PIECES = st.sampled_from(
    [*'0159.,;:%-/ "\t\n=eYMé\x1b\u00a0', "1e308", "daily", "2025-01-31", "03/04/25", "GBM", "nan"]
)
CELLS = st.lists(PIECES, max_size=5).map("".join) | st.text(max_size=4)


@settings(max_examples=150)
@given(name=st.sampled_from(list(SAMPLES)), separator=st.sampled_from(",;\t"), data=st.data())
def test_any_cells_give_a_result_or_a_clear_error(name, separator, data, tmp_path_factory):
    header, *rows = rows_of(EXAMPLES / name)
    rows = [header, data.draw(st.sampled_from(rows[:16])), rows[-1].copy()]
    for _ in range(data.draw(st.integers(1, 3))):
        row = rows[data.draw(st.sampled_from([1, 1, 1, 0]))]
        filled = [at for at, cell in enumerate(row) if cell] or [0]
        row[data.draw(st.sampled_from(filled))] = data.draw(CELLS)
    (path := tmp_path_factory.getbasetemp() / "cells").write_bytes(as_text(rows, separator))
    assert_a_result_or_a_clear_error(SAMPLES[name], path)


@settings(max_examples=80)
@given(way=st.sampled_from(list(WAYS)), junk=st.binary(max_size=6), data=st.data())
def test_any_damage_gives_a_result_or_a_clear_error(way, junk, data, tmp_path_factory):
    name = data.draw(st.sampled_from(list(SAMPLES)))
    whole = WAYS[way](rows_of(EXAMPLES / name)[:3])
    at = int(data.draw(st.floats(0, 1)) * len(whole))
    rest = whole[at + data.draw(st.sampled_from([0, 1, len(junk), 10**6])) :]
    (path := tmp_path_factory.getbasetemp() / "bytes").write_bytes(whole[:at] + junk + rest)
    assert_a_result_or_a_clear_error(SAMPLES[name], path)
