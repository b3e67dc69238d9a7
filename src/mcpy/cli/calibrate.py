"""`mcpy calibrate`: fit a model to implied volatilities."""

from mcpy import plot
from mcpy.cli.given import Given, carry_of, dialect_of, model_class, naming
from mcpy.cli.outlet import Outlet
from mcpy.cli.terminal import as_table
from mcpy.files.quotes import read_quotes
from mcpy.fitting.calibrate import calibrate
from mcpy.fitting.smile_search import FIELDS


def run(given: Given) -> int:
    kind = model_class(given, FIELDS, "For a history of prices, see `mcpy fit`.")
    path, dialect = given["quotes"], dialect_of(given)
    outlet = Outlet.of(given, path, saves=True)
    quotes = read_quotes(path, dialect, carry_of(given, dialect))
    with naming(str(path)):
        found = calibrate(kind, **quotes)

    table = as_table(["field", "value"], found._rows(), "<>") + f"{found._summary}\n".encode()
    values: list[list[object]] = [[name, getattr(found.model, name)] for name in FIELDS[kind]]
    notes = {"errors": found.errors.tolist()}
    outlet.write_model(found.model, notes, table, [["field", "value"], *values])
    if outlet.plot:
        with outlet.picture([f"{kind.__name__} on {path.name}"]) as (ax,):
            plot.smile(found, ax=ax)
    return 0
