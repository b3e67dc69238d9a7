"""Feed mutated files to the readers of books, histories, quotes, fixings and saved models.

python tools/fuzz_readers.py SECONDS [FOLDER]... [--seed N]

The files to mutate come from examples/, tests/stored/ and any folders that are given. A reader must
return finite numbers, or raise an error that names the file or a flag and is in its own words. It
must do so quickly, in little memory, and with no warning from NumPy. The first input that shows
each fault is kept in a temporary folder, and the exit code is then 1. This needs Linux.
"""

import argparse
import contextlib
import csv
import dataclasses
import io
import json
import math
import random
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from html import escape
from pathlib import Path
from typing import Any

import mcpy as mc

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
SUFFIXES = ".csv", ".xlsx", ".xls", ".json"
MOST_SECONDS = 4  # of processor time for one input
MOST_MEMORY = 2**30  # bytes of data in the whole process
MOST_ROWS = 40  # a longer table is usually cut short, so that more inputs are tried
LONG_RUN = 100_000  # characters, on which a pattern that backtracks takes too long
WORKBOOK = (ROOT / "tests/stored/books/literal-percent.xlsx").read_bytes()

READ_DESK = partial(mc.read_book, model=EXAMPLES / "market.json")
READERS: dict[str, Callable[[Path], object]] = {
    "book": partial(mc.read_book, today="2026-01-02"),
    "book on a model": partial(mc.read_book, model=EXAMPLES / "heston.json"),
    "book with contracts": partial(mc.read_book, contracts=EXAMPLES / "contracts.py"),
    "book with fixings": partial(READ_DESK, fixings=EXAMPLES / "fixings.csv"),
    "fixings": lambda path: READ_DESK(EXAMPLES / "desk.csv", fixings=path),
    "history": mc.read_history,
    "history of a ticker": partial(mc.read_history, column="BBB"),
    "history by position": partial(mc.read_history, column=[2, 3]),
    "quotes": mc.read_quotes,
    "quotes with a spot": partial(mc.read_quotes, spot=100, today="2031-03-03"),
    "model": mc.load_model,
}
NUMBERS = "0 -0 1 -1 0.5 -5000 99 999 1e-320 1e-30 1e30 -1e30 1e49 1e308 -1e308 1e999 nan"
DATES = """
    0001-01-01 0001-01-01T00:00:00+23:59 1000-01-01 1900-01-01 2026-10-17 2031-02-30 2031-03-03
    2031-03-03T09:00:00Z 2900-01-01 9999-12-31 03/04/05 Dec-9999 2031-Q5 45750 1932768000000
"""
OTHERS = """
    inf N/A #REF! . - % 5% -100% 1e9% 5bp 1,5 1.234,5 (1) $ ² ٣ 1_0 0D 3M 999Y -1Y 1/0 1/252 ; : 1:
    1:2 1:1e308 none true daily monthly continuous call put C Total # =A1 " ACME (%) date year
    SPXW310606C00100000 BTC-27JUN31-100-C month time ticker close strike moneyness expiry days kind
    bid ask price iv bid_iv ask_iv spot forward discount rate div symbol underlying quantity side
    start_date asset GBM Heston Market LocalVol European American Asian Barrier Swing Autocallable
"""
WORDS = [*f"{NUMBERS} {DATES} {OTHERS}".split(), "", " ", "1 2", "1 2;3", "0:0 0:0", "none 1"]
VALUES: list[object] = [None, True, 0, -1, 1e-320, 1e308, 10**400, math.nan, math.inf, [], {}, [[]]]
# Python's and NumPy's own messages, which do not tell a user what to change.
FOREIGN = re.compile(
    r"could not convert|invalid literal|cannot convert|math domain|unhashable|inhomogeneous"
    r"|broadcast|not supported between|unsupported operand|object (is|has|of)|to unpack|zero-size"
    r"|empty sequence|argument (is|must)|(is|value) out of range|encountered in|empty slice|All-NaN"
    r"|sample points|codec can"
)


class Timeout(BaseException):
    """It is no `Exception`, so that a reader cannot take it for a damaged file."""


def mutate_bytes(rng: random.Random, data: bytes) -> bytes:
    at, noise = rng.randrange(len(data) + 1), rng.choice([b"\0", b"\xff", rng.randbytes(1)])
    count = rng.choice([1, 1, 2, 4])
    middle = rng.choice([noise * count, noise * count, b"", data[at : at + 40] * 2])
    return data[:at] + middle + data[at + count :]


def mutate_table(rng: random.Random, rows: list[list[str]]) -> None:
    row = rng.choice([rows[0], rng.choice(rows), rng.choice(rows)])
    at = rng.choice([at for at, cell in enumerate(row) if cell or rng.random() < 0.1] or [0])
    word = rng.choice([rng.choice(WORDS), rng.choice(WORDS), rng.choice(rng.choice(rows) or [""])])
    if (cell := "".join(row[at : at + 1]))[:1].isdigit() and rng.random() < 0.7:
        is_date = cell.count("-") > 1 and rng.random() < 0.8
        word = rng.choice((DATES if is_date else NUMBERS).split())
    match rng.randrange(10):
        case 0:  # fill a column
            for each in rows[1:]:
                each[at : at + 1] = [word]
        case 1:  # add a column
            cells = rng.sample(WORDS, 2)
            for each in rows:
                each.insert(at, word if each is rows[0] else rng.choice(cells))
        case 2:  # drop a column
            for each in rows:
                del each[at : at + 1]
        case 3:
            rows.insert(rng.randrange(len(rows) + 1), rng.choice([row[:], row[:at], [word]]))
        case 4:
            del rows[rng.randint(1, 4) :]
        case 5:
            row[at : at + 1] = [cell + rng.choice([word, word[:1] * LONG_RUN + "x"])]
        case _:
            row[at : at + 1] = [word]


def mutate_json(rng: random.Random, value: Any) -> Any:  # noqa: ANN401
    if not (isinstance(value, dict | list) and value) or rng.random() < 0.1:
        return rng.choice([rng.choice(VALUES), rng.choice(VALUES), rng.choice(WORDS), [value]])
    copy = value.copy()
    key: Any = rng.choice([*value] if isinstance(value, dict) else range(len(value)))
    key = "fields" if "fields" in value and rng.random() < 0.9 else key
    if rng.random() < 0.05:
        del copy[key]
    else:
        copy[key] = mutate_json(rng, value[key])
    return copy


def mutate_xml(rng: random.Random, xml: bytes) -> bytes:
    """Replace the value of an attribute, or the text of an element."""
    if not (spans := [x.span() for x in re.finditer(rb'(?<==")[^"]*|(?<=>)[^<>]+(?=<)', xml)]):
        return xml
    (start, end), word = rng.choice(spans), rng.choice([*WORDS, "XFD1048576", "A1:A9999999"])
    return xml[:start] + escape(word).encode() + xml[end:]


def with_part(workbook: bytes, part: str, change: Callable[[bytes], bytes]) -> bytes:
    """Change each part of a workbook whose name holds the given text."""
    source = zipfile.ZipFile(io.BytesIO(workbook))
    with zipfile.ZipFile(data := io.BytesIO(), "w") as copy:
        for name in source.namelist():
            copy.writestr(name, change(source.read(name)) if part in name else source.read(name))
    return data.getvalue()


def as_workbook(rows: list[list[str]]) -> bytes:
    def cell(text: str) -> str:
        if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?(e-?[0-9]+)?", text):
            return f"<c><v>{text}</v></c>"
        return f'<c t="inlineStr"><is><t>{escape(text)}</t></is></c>'

    body = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows).encode()
    cells = re.compile(rb"(?<=<sheetData>).*(?=</sheetData>)", re.DOTALL)
    return with_part(WORKBOOK, "sheet1.xml", partial(cells.sub, lambda _: body))


def mutated(rng: random.Random, path: Path) -> bytes:
    data, changes = path.read_bytes(), range(rng.choice([1, 1, 2, 3, 5]))
    if path.suffix != ".xls" and rng.random() < 0.9:
        with contextlib.suppress(ValueError, csv.Error, zipfile.BadZipFile):  # if it is damaged
            return mutate_contents(rng, data, path.suffix, changes)
    for _ in changes:
        data = mutate_bytes(rng, data)
    return data


def mutate_contents(rng: random.Random, data: bytes, suffix: str, changes: range) -> bytes:
    if suffix == ".xlsx":
        for _ in changes:
            part = rng.choice(["sheet1", "sheet1", "styles", "workbook", "Strings"])
            data = with_part(data, part, partial(mutate_xml, rng))
        return data
    text = data.decode(errors="replace")
    if suffix == ".json":
        document = json.loads(text)
        for _ in changes:
            document = mutate_json(rng, document)
        return json.dumps(document).encode()
    separator = max(",;", key=text.partition("\n")[0].count)
    rows = list(csv.reader(text.splitlines(), delimiter=separator)) or [[]]
    if "product" in rows[0]:  # one faulty trade would hide what becomes of the others
        rows[1:] = rng.sample(rows[1:], min(rng.randint(1, 2), len(rows) - 1))
    rows = rows[:MOST_ROWS] if rng.random() < 0.7 else rows
    for _ in changes:
        mutate_table(rng, rows)
    if rng.random() < 0.1:
        return as_workbook(rows)
    csv.writer(out := io.StringIO(), delimiter=separator).writerows(rows)
    return out.getvalue().encode()


def numbers_in(value: Any) -> Iterator[float]:  # noqa: ANN401
    if isinstance(value, float):
        yield value
    elif dataclasses.is_dataclass(value):
        names = (field.name for field in dataclasses.fields(value) if field.name[0] != "_")
        yield from numbers_in([getattr(value, name) for name in names])
    elif hasattr(value, "tolist"):
        yield from numbers_in(value.tolist())
    elif isinstance(value, list | tuple | Mapping):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from numbers_in(each)


def outcome_of(reader: str, path: Path) -> str:
    """Return "read", "refused", or a description of the reader's fault."""
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.filterwarnings("error", f".*({FOREIGN.pattern})")
            result = READERS[reader](path)
    except (Exception, Timeout) as error:
        foreign = None if "not a readable" in str(error) else FOREIGN.search(str(error))
        is_named = re.search(r"^--|\.(csv|json|input)\b", str(error))
        if isinstance(error, ValueError | TypeError | OSError) and is_named and not foreign:
            return "refused"
        frame = [x for x in traceback.extract_tb(error.__traceback__) if "mcpy" in x.filename][-1]
        where = f"{Path(frame.filename).name}, line {frame.lineno}"
        return f"{type(error).__name__} at {where}" + (f": {foreign[0]}" if foreign else "")
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return "read" if all(map(math.isfinite, numbers_in(result))) else f"{reader}: not finite"


@cache
def readers_of(path: Path) -> list[str]:
    """Return the readers that accept a file as it is, or all if none does."""
    return [name for name in READERS if outcome_of(name, path) == "read"] or [*READERS]


def time_out(*_: object) -> None:
    raise Timeout


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float)
    parser.add_argument("folders", type=Path, nargs="*")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    signal.signal(signal.SIGPROF, time_out)
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_MEMORY, MOST_MEMORY))
    folders = (sorted(x.rglob("*")) for x in (EXAMPLES, ROOT / "tests/stored", *given.folders))
    groups = [[x for x in files if x.suffix in SUFFIXES] for files in folders]
    rng, folder = random.Random(given.seed), Path(tempfile.mkdtemp(prefix="fuzz-"))
    path, counts = folder / "current.input", {"read": 0, "refused": 0}
    end = time.process_time() + given.seconds
    while time.process_time() < end:
        source = rng.choice(rng.choice([files for files in groups if files]))
        reader = rng.choice(readers_of(source) if rng.random() < 0.9 else [*READERS])
        path.write_bytes(mutated(rng, source))
        if (outcome := outcome_of(reader, path)) not in counts:
            kept = path.rename(folder / f"{sum(counts.values())}.input")
            print(f"{outcome}\n    {reader}, from {source.name}: {kept}", flush=True)
        counts[outcome] = counts.get(outcome, 0) + 1
    faults = len(counts) - 2
    print(f"{sum(counts.values()):,} inputs, {counts['read']:,} read, {faults} kinds of fault")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
