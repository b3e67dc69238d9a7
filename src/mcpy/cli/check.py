"""`mcpy check`: cross-check every trade in a book."""

from mcpy import plot
from mcpy.base import tracked
from mcpy.base.digits import rounded
from mcpy.cli.arguments import Arguments, inputs_of, options_of, passed_through, trades_of
from mcpy.cli.destination import Destination, optional_panel
from mcpy.cli.terminal import as_table, say, warnings_at
from mcpy.files.dialect import errors_from
from mcpy.files.faults import location
from mcpy.files.trades import Trade
from mcpy.studies.convergence import convergence
from mcpy.studies.crosscheck import LIMIT, Crosscheck, crosscheck
from mcpy.studies.sources.broadie_kaya_tables import CASES

MOST_PANELS = 4  # each is a study of convergence, which is slow
HEADER = "id compiled compiled_stderr reference reference_stderr analytic z ok seed"


def run(given: Arguments) -> int:
    book, options = given["book"], options_of(given)
    output = Destination.of(given, *inputs_of(given))
    for flag, name in ("--model", "saved"), ("--contracts", "contracts"), ("--fixings", "fixings"):
        if given[name] and not book:
            raise ValueError(f"{flag} needs a BOOK of trades to check")
    trades = [Trade(id=x, product=call, model=model, line=0) for x, (call, model) in CASES.items()]
    trades, checks = trades_of(book, given, options) if book else trades, []
    for trade in tracked(trades, "Trades", len(trades)):
        where = location(book, trade.line) if book else trade.id
        with errors_from(where, ArithmeticError), warnings_at(where):
            checks.append(crosscheck(trade.product, trade.model, **options))

    extras = passed_through(trades, [*HEADER.split(), "verdict"])
    rows = list(zip(trades, checks, extras, strict=True))
    if output.form == "table":
        header = "id", "compiled", "reference", "analytic", "z", "verdict", *extras[0]
        cells = [[*_cells(trade, check), *extra.values()] for trade, check, extra in rows]
        table = as_table(header, cells, "<>>>>".ljust(len(header), "<"))
        output.write([table, f"seed {options['seed']}\n".encode()])
    else:
        values = ([*_values(trade, check), *extra.values()] for trade, check, extra in rows)
        output.write_rows([*HEADER.split(), *extras[0]], values)
    if output.plot:
        shown = trades[:MOST_PANELS]
        with output.figure([trade.id for trade in shown]) as axes:
            for ax, trade in zip(axes, shown, strict=True):
                product, model = trade.product, trade.model
                with optional_panel(ax):
                    seed, threads = options["seed"], options.get("threads")
                    plot.convergence(convergence(product, model, seed=seed, threads=threads), ax=ax)
    if failed := sum(not check.ok for check in checks):
        say(f"{failed:,} of {len(checks):,} trades have prices over {LIMIT} standard errors apart")
    return int(failed > 0)


def _cells(trade: Trade, check: Crosscheck) -> list[str]:
    formula = "-" if check.analytic is None else rounded(check.analytic, check.compiled.stderr)
    verdict = "ok" if check.ok else "NOT OK"
    estimates = str(check.compiled), str(check.reference)
    return [trade.id, *estimates, formula, f"{check._worst_z_score:+.2f}", verdict]


def _values(trade: Trade, check: Crosscheck) -> list[object]:
    compiled, reference = check.compiled, check.reference
    estimates = compiled.value, compiled.stderr, reference.value, reference.stderr
    return [trade.id, *estimates, check.analytic, check._worst_z_score, check.ok, compiled.seed]
