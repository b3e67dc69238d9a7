"""`mcpy risk`: a book's value at risk and shortfall, with each position's contribution."""

from collections.abc import Callable
from functools import partial

from mcpy import plot
from mcpy.base.estimate import columns_of
from mcpy.base.tables import Table
from mcpy.cli.arguments import Arguments
from mcpy.cli.desk import Desk, Drawing, Part, draw_bars, run_part
from mcpy.files.dialect import errors_from
from mcpy.files.sections import Section
from mcpy.portfolio.quantiles import checked_level
from mcpy.portfolio.risk import ESTIMATES, book_risk, checked_horizon


def planned(desk: Desk) -> Callable[[], Part]:
    given = desk.given
    with errors_from("--level"):
        level = checked_level(desk.cells.number(given["level"]))
    with desk.on_joint_paths("the value at risk") as model, errors_from("--horizon"):
        horizon = checked_horizon(desk.cells.period(given["horizon"]), model)

    def work() -> Part:
        with desk.on_joint_paths("the value at risk"):
            found = book_risk(desk.book, horizon, level, desk.paths, None)
        ids, figures = (
            [trade.id for trade in desk.trades],
            {x: getattr(found, x) for x in ESTIMATES},
        )
        columns = columns_of({name: [*x.parts.values(), x] for name, x in figures.items()})
        note = (
            f"At {100 * level:g}% over {horizon:.4g} years, the value at risk is {found.var} and "
            f"the expected shortfall is {found.shortfall}. Both are losses, and mean is a profit. "
            "Each row gives a position's contribution."
        )
        shares = list(zip(ids, columns["var"], strict=False))
        drawings: list[Drawing] = [
            ("Profit and loss", lambda ax: plot.profit(found, ax=ax)),
            ("The largest contributions", partial(draw_bars, shares, "Value at risk")),
        ]
        settings = {
            "horizon": given["horizon"],
            "level": level,
            "risk": f"{found.var.paths:,} paths, {found.var.method}",
        }
        return Part(
            Section("Risk", Table({"id": [*ids, "total"]} | columns), note, True),
            drawings,
            settings,
        )

    return work


def run(given: Arguments) -> int:
    return run_part(given, planned)
