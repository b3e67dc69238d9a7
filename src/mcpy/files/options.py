"""Say which option each entry of a listing is: its underlying, its series, its kind and strike."""

import re

import numpy as np

from mcpy.base import LARGEST_AMOUNT, Floats, Indices, _checks
from mcpy.files.faults import EmptyCellError, SettingError, listed, quoted
from mcpy.files.kinds import are_codes
from mcpy.files.listing import Listing
from mcpy.files.numbers import Numbers
from mcpy.files.quote_columns import TIMES
from mcpy.files.rows import is_percentage
from mcpy.files.symbols import read_symbol, roots_of, side_of
from mcpy.files.table import Table
from mcpy.files.times import is_day, is_tenor

HIGHEST_RATIO = 5  # a moneyness above this is a percentage
_NO_OPTIONS = {"xx", "f", "fut", "future", "futures"}  # the kinds of a chain's other rows
_SERIES_SUFFIX = re.compile(r"W|P|PM|Q|\d")  # as in SPXW, NDXP and AAPL1


class NoSpotError(SettingError):
    """A strike cannot be known without --spot."""


def complete(table: Table, listing: Listing, expiry: str | None) -> None:
    """Take the fields that have no column from the headings, the symbols or --expiry."""
    if _NO_OPTIONS.intersection(map(str.lower, set(listing.cells.get("kind", ())))):
        listing.keep(cell.lower() not in _NO_OPTIONS for cell in listing.cells["kind"])
    if not listing:
        raise table.fault("there are no options under the header")
    if "heading" in listing and not expiry:
        cells = listing.cells.get("expiry", [])
        partial = set(filter(_lacks_year, set(cells)))
        cells[:] = ["" if cell in partial else cell for cell in cells]
        listing.fill("expiry", listing.cells["heading"])
    lacking = [x for x in ("strike", "expiry", "kind") if not all(listing.cells.get(x, [""]))]
    if "symbol" in listing and lacking:
        symbols = listing.parsed("symbol", read_symbol, None)
        for field in lacking:
            listing.fill(
                field, [getattr(x, field, "") for x in symbols], listing.names["symbol"][0]
            )
    if "symbol" in listing and "root" not in listing:
        listing.fill("root", roots_of(listing.cells["symbol"]))
    has_expiry = any(field in listing for field in TIMES)
    if expiry and has_expiry:
        raise table.fault("--expiry must be left out, as the file gives the expiries")
    if expiry:
        listing.fill("expiry", [expiry] * len(listing))
    elif not has_expiry:
        raise table.fault(
            'the column "expiry" is missing. If it has another title, give --map expiry=COLUMN. '
            "If there is one expiry, give --expiry."
        )
    if "strike" not in listing and "moneyness" not in listing:
        advice = "If it has another title, give --map strike=COLUMN."
        raise table.fault(f'the column "strike" is missing. {advice}')


def _lacks_year(cell: str) -> bool:
    """Say whether an expiry is like "Jun 17", which leaves the rest to its heading."""
    return any(map(str.isalpha, cell)) and not is_day(cell) and not is_tenor(cell)


def choose_underlying(table: Table, listing: Listing, wanted: str | None) -> None:
    """Narrow the listing to the options on one underlying, of which there may be several series."""
    names = listing.cells.get("underlying") or listing.cells.get("root", [])
    distinct = set(names) - {""}

    def family(root: str) -> str:
        stems = (root[:-length] for length in (1, 2) if _SERIES_SUFFIX.fullmatch(root[-length:]))
        return next(filter(distinct.__contains__, stems), root)

    families = sorted(set(map(family, distinct)))
    if wanted is None and len(families) > 1:
        raise table.fault(f"there are options on {listed(families)}. Choose one with --underlying.")
    if wanted is not None:
        if not (own := {x for x in distinct if wanted.upper() in (x.upper(), family(x).upper())}):
            allowed = f"one of {listed(families)}" if names else "left out, as the file names none"
            raise table.fault(f"--underlying must be {allowed}, got {quoted(wanted)}")
        listing.keep(name in own for name in names)


def series_of(listing: Listing, expiries: Floats) -> Indices:
    """Number the roots. After a corporate action, AAPL1 beside AAPL has another deliverable."""
    roots = listing.cells.get("root") or listing.cells.get("underlying") or [""] * len(listing)
    numbers = {root: number for number, root in enumerate(dict.fromkeys(roots))}
    series = np.fromiter(map(numbers.__getitem__, roots), np.intp, len(roots))
    for root in (x for x in numbers if x[1:][-1:].isdigit() and x[:-1] in numbers):
        is_beside = np.isin(expiries, expiries[series == numbers[root[:-1]]])
        series[is_beside & (series == numbers[root])] = -1
    return series


def has_coded_kinds(listing: Listing) -> bool:
    return are_codes(set(listing.cells.get("kind", ())))


def sides_of(listing: Listing) -> Floats:
    """Of two codes, 1 is taken for a call until the prices show otherwise."""

    def read(cell: str) -> float:
        if not side_of(cell) and (cell or needs_kind):
            raise ValueError(f"must be call or put, or C or P, got {quoted(cell)}")
        return side_of(cell)

    if has_coded_kinds(listing):
        return listing.floats("kind", lambda cell: 1 if float(cell) == 1 else -1)
    needs_kind = "kind" in listing and "implied_vol" not in listing
    return listing.floats("kind", read)


def strikes_of(listing: Listing, numbers: Numbers, bases: Floats | None) -> Floats:
    """A percentage, or a moneyness, is a share of each option's base: the spot or its forward."""
    field, shares = "strike" if "strike" in listing else "moneyness", set[str]()

    def read(cell: str) -> float:
        if not cell:
            raise EmptyCellError
        value = _checks.positive("strike", numbers.read(cell), LARGEST_AMOUNT)
        _checks.real("strike", value, 1 / LARGEST_AMOUNT)
        if field == "strike" and not is_percentage(cell):
            return value
        if bases is None:
            raise NoSpotError(f"{quoted(cell)} is a share of the spot, so give --spot")
        shares.add(cell)
        return value / 100 if value > HIGHEST_RATIO and not is_percentage(cell) else value

    strikes = listing.floats(field, read)
    for at, cell in enumerate(listing.cells[field]) if shares else ():
        if bases is not None and (field == "moneyness" or is_percentage(cell)):
            strikes[at] = float(f"{strikes[at] * bases[at]:.15g}")
    return strikes
