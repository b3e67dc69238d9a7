"""`mcpy exposure`: a book's expected and potential exposure by date, and its CVA."""

import datetime
from collections.abc import Callable

from mcpy import plot
from mcpy.base.estimate import columns_of
from mcpy.base.tables import Table
from mcpy.cli.arguments import Arguments
from mcpy.cli.desk import Desk, Part, run_part
from mcpy.cli.terminal import say
from mcpy.files.cells import SCHEDULES, schedule
from mcpy.files.dialect import errors_from
from mcpy.files.rows import is_percentage
from mcpy.files.sections import Section
from mcpy.market.days import DAYS_A_YEAR
from mcpy.portfolio.exposure import book_exposure, checked_credit, checked_times
from mcpy.portfolio.quantiles import checked_level

USUAL_DATES = 24  # at most. The default is the most frequent schedule that has no more.


def planned(desk: Desk) -> Callable[[], Part]:
    given, cells = desk.given, desk.cells
    with errors_from("--pfe-level" if "level" in given else "--level"):
        level = checked_level(cells.number(given["pfe_level"]))
    with errors_from("--hazard"):
        hazard = given["hazard"] and cells.number_or_curve(given["hazard"])
    with errors_from("--recovery"):
        recovery = cells.number(given["recovery"])
    checked_credit(hazard or 0.0, recovery, None)
    if isinstance(hazard, float) and hazard >= 1 and not is_percentage(text := given["hazard"]):
        say(f"warning: --hazard {text} is {100 * hazard:g}% a year. Did you mean {text}%?")
    last = max(each.product._maturity for each in desk.book.holdings) or 1.0
    usual = next((x for x, yearly in SCHEDULES.items() if yearly * last <= USUAL_DATES), "annual")
    text = given["times"] or usual
    with desk.on_joint_paths("the exposure"), errors_from("--times"):
        times = [0.0, *schedule(text, last)] if text.lower() in SCHEDULES else cells.dates(text)
        checked_times(times, None)

    def work() -> Part:
        with desk.on_joint_paths("the exposure"):
            found = book_exposure(desk.book, times, level, desk.paths, None)
        columns: dict[str, list[object]] = {"time": found.times.tolist()}
        if today := desk.today:
            columns["date"] = [
                str(today + datetime.timedelta(round(DAYS_A_YEAR * x))) for x in times
            ]
        columns |= columns_of({"expected": found.expected, "pfe": found.pfe})
        note = f"All positions are netted. The potential exposure, pfe, is at {100 * level:g}%."
        final = found.expected[-1]
        settings: dict[str, object] = {
            "pfe level": level,
            "exposure": f"{final.paths:,} paths, {final.method}",
        }
        if given["hazard"]:
            costs = [found._cva_until(x, hazard, recovery) for x in times]
            columns |= columns_of({"cva": costs})
            note += f" The cva counts defaults until each date, and is {costs[-1]} in all."
            settings |= {"hazard": given["hazard"], "recovery": recovery}
        drawing = "Exposure", lambda ax: plot.exposure(found, ax=ax)
        return Part(Section("Exposure", Table(columns), note), [drawing], settings)

    return work


def run(given: Arguments) -> int:
    return run_part(given, planned)
