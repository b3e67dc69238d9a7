"""`mcpy calibrate`: fit a model to the quotes of options."""

from typing import Any

from mcpy import plot
from mcpy.cli.arguments import Arguments, dialect_of, model_class, reading_of
from mcpy.cli.destination import Destination
from mcpy.cli.terminal import as_table
from mcpy.files.dialect import errors_from
from mcpy.files.faults import quoted
from mcpy.files.quotes import read_quotes
from mcpy.files.saved import load_model
from mcpy.fitting.calibrate import CALIBRATED, calibrate, checked_fields
from mcpy.models.surface_model import SurfaceModel

HEADER = "field", "value"


def run(given: Arguments) -> int:
    kind = model_class(given, CALIBRATED, "For a history of prices, see `mcpy fit`.")
    path, names = given["quotes"], ("spot", "rate", "div", "expiry", "underlying")
    output = Destination.of(given, path, saves=True)
    fixed = checked_fields("--fixed", kind, _fixed(given) or None)
    start = checked_fields("--start", kind, given["start"] and load_model(given["start"]))
    quotes = read_quotes(path, **reading_of(given), **{name: given[name] for name in names})
    weights = 1 if given["equal_weights"] else None
    with errors_from(str(path)):
        found = calibrate(kind, quotes=quotes, weights=weights, start=start, fixed=fixed)

    header, *by_expiry = found._expiry_table()
    table = as_table(HEADER, found._rows(), "<>") if found._fields else b""
    table += f"{found._summary}\n\n".encode() + as_table(header, by_expiry, ">" * len(header))
    rows: list[Any] = list(found._fields.items())
    notes = {"errors": found.errors.tolist(), "errors_by_expiry": [*found.errors_by_expiry.items()]}
    output.write_model(
        found.model, notes, table, *((HEADER, rows) if rows else (header, by_expiry))
    )
    if output.plot:
        has_surface = isinstance(found.model, SurfaceModel)
        titles = [f"{kind.__name__} on {path.name}", *["Local volatility"] * has_surface]
        with output.figure(titles) as axes:
            for draw, ax in zip((plot.smile, plot.local_vol), axes, strict=False):
                draw(found, ax=ax)
    return 0


def _fixed(given: Arguments) -> dict[str, float]:
    fixed: dict[str, float] = {}
    for text in given["fixed"]:
        field, _, value = (part.strip() for part in text.partition("="))
        if not value or field.lower() in fixed:
            allowed = "FIELD=VALUE, such as kappa=2, and once for each field"
            raise ValueError(f"--fixed must be given as {allowed}, got {quoted(text)}")
        with errors_from(f"--fixed {field}"):
            fixed[field.lower()] = dialect_of(given).cells.number(value)
    return fixed
