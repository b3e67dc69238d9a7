"""`mcpy report`: a book's values, Greeks, scenarios, risk and exposure in one workbook or page."""

from mcpy.cli import exposure, risk, scenarios
from mcpy.cli.arguments import Arguments
from mcpy.cli.desk import Desk
from mcpy.cli.greeks import greek_names
from mcpy.cli.price import Priced
from mcpy.cli.terminal import say


def run(given: Arguments) -> int:
    desk = Desk(given)
    if desk.output.form in ("csv", "json"):
        raise ValueError(
            f"--out must end in .xlsx or .html, got {given['out']}. For CSV or JSON, run price, "
            "scenarios, risk and exposure one by one."
        )
    names, works = greek_names(desk, by_default=True), [scenarios.planned(desk)]
    if len(desk.models) == 1:
        works += [risk.planned(desk), exposure.planned(desk)]
    else:
        say("warning: there is no risk or exposure, as they need one model for the whole book")
    with desk.running():
        parts = [*Priced.of(desk, names).parts(), *(work() for work in works)]
    if desk.output.form == "html":  # the long table comes last
        parts.append(parts.pop(1))
    desk.write(parts)
    desk.plot(parts)
    return 0
