"""Read a sheet of implied volatilities: a table with one option a row."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mcpy.base import PERCENTAGE, _checks
from mcpy.files.faults import Faults, FileError
from mcpy.files.numbers import Numbers
from mcpy.files.rows import check_amount
from mcpy.files.table import Dialect, read_table
from mcpy.files.times import Times
from mcpy.market.quotes import MOST_QUOTES, ROUNDING, check_expiry, check_vol

COLUMNS = ("spot", "strike", "expiry", "implied_vol", "rate", "div")
ALIASES = dict.fromkeys(("vol", "iv", "implied_volatility", "impliedvol"), "implied_vol")
ALIASES |= dict.fromkeys(("maturity", "tenor"), "expiry")


def read_quotes(path: Path, dialect: Dialect, flags: Mapping[str, object]) -> dict[str, Any]:
    """Return the arguments of `calibrate`. The `flags` give a spot, rate or yield for all rows."""
    table = read_table(path, dialect, {"id", *COLUMNS}, MOST_QUOTES, "quotes", ALIASES)
    table.check_names({"id", *COLUMNS}, COLUMNS[1:4])
    for name in flags.keys() & table.names:
        raise FileError(f"{path}: --{name} must be left out, as the file has that column")
    if "spot" not in {*flags, *table.names}:
        raise FileError(f'{path}, line {table.line}: give --spot, as there is no column "spot"')
    numbers = Numbers.of(dialect.decimal, table.separator, table.column(*COLUMNS))
    times = Times.of(numbers, dialect.date_order, dialect.today, table.column("expiry"))

    faults = Faults(path)
    # A column of rates may be empty, but not in part: a blank could mean 0, or "as above".
    given = [name for name in COLUMNS if name in table.names]
    given = [name for name in given if name not in ("rate", "div") or any(table.column(name))]
    columns: dict[str, list[float]] = {name: [] for name in given}
    firsts: dict[object, tuple[int, float]] = {}
    for line, record in table.records(faults):
        row: dict[str, float] = {}
        for name, values in columns.items():
            with faults.at(line, name):
                row[name] = _read(name, record.get(name, ""), times)
                values.append(row[name])
                if name == "spot" or (name in ("rate", "div") and "expiry" in row):
                    first, value = firsts.setdefault((name, row.get("expiry")), (line, row[name]))
                    if abs(value - row[name]) > ROUNDING:
                        where = f"line {first}" + ", which has the same expiry" * (name != "spot")
                        raise ValueError(f"must be {value:g} as on {where}, got {row[name]:g}")
    if not columns["strike"] and not faults.count:
        faults.add(None, None, "there are no quotes under the header")
    faults.raise_any()
    return {**columns, **({"spot": columns["spot"][0]} if "spot" in columns else {}), **flags}


def _read(name: str, cell: str, times: Times) -> float:
    if not cell:
        raise ValueError("a quote needs a value here")
    if name == "expiry":
        check_expiry(time := times.read(cell))
        return time
    value = times.numbers.read(cell)
    if name == "implied_vol":
        check_vol(value)
    elif name in ("rate", "div"):
        _checks.real(name, value, -1, 1, hint=PERCENTAGE)
    else:
        check_amount(cell)
        _checks.positive(name, value)
    return value
