"""`mcpy calibrate`: fit a model to implied volatilities."""

from mcpy import plot
from mcpy.cli.arguments import Arguments, model_class, reading_of
from mcpy.cli.destination import Destination
from mcpy.cli.terminal import as_table
from mcpy.files.dialect import errors_from
from mcpy.files.quotes import read_quotes
from mcpy.fitting.calibrate import calibrate
from mcpy.fitting.smile_search import FIELDS

HEADER = "field", "value"


def run(given: Arguments) -> int:
    kind = model_class(given, FIELDS, "For a history of prices, see `mcpy fit`.")
    path, names = given["quotes"], ("spot", "rate", "div", "expiry", "underlying")
    output = Destination.of(given, path, saves=True)
    quotes = read_quotes(path, **reading_of(given), **{name: given[name] for name in names})
    with errors_from(str(path)):
        found = calibrate(kind, quotes=quotes)

    table = as_table(HEADER, found._rows(), "<>") + f"{found._summary}\n".encode()
    rows = [[name, getattr(found.model, name)] for name in FIELDS[kind]]
    output.write_model(found.model, {"errors": found.errors.tolist()}, table, HEADER, rows)
    if output.plot:
        with output.figure([f"{kind.__name__} on {path.name}"]) as (ax,):
            plot.smile(found, ax=ax)
    return 0
