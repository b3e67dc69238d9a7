"""`mcpy scenarios`: a book's value along ladders of one field, and under stress tests."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from mcpy.base.estimate import columns_of
from mcpy.base.tables import Table
from mcpy.bumps.edits import Edit, moved
from mcpy.bumps.names import Names, has_vega
from mcpy.cli.arguments import Arguments
from mcpy.cli.desk import Desk, Drawing, Part, draw_bars, run_part
from mcpy.cli.terminal import say
from mcpy.estimators.totals import difference
from mcpy.files.dialect import errors_from
from mcpy.files.faults import listed, quoted
from mcpy.files.rows import is_percentage
from mcpy.files.sections import Section
from mcpy.models import Model
from mcpy.plot.books import in_money
from mcpy.plot.canvas import BLUE, finished
from mcpy.portfolio.book_scenarios import Scenario, scenarios_job
from mcpy.products.linear import cash
from mcpy.products.mid_life import Expired

if TYPE_CHECKING:
    from matplotlib.axes import Axes

USUAL_LADDERS = "spot=-20%,-10%,-5%,+5%,+10%,+20%", "vol=-5%,+5%"
GREEK_OF = {"spot": "delta", "vol": "parallel_vega", "rate": "rho"}  # whose bumps move each
NOTE = "A percentage moves a spot in proportion, and is added to any other field."
_MOVE = re.compile(r"\s*([^=]+?)\s*=\s*([^\s=]+?)[,;]?(?:\s+|$)")


class Move(NamedTuple):
    field: str  # such as "spot", "SPX.vol" or "kappa"
    text: str
    size: float

    def __str__(self) -> str:
        return f"{self.field} {self.text}"

    def changes(self, names: Names) -> list[tuple[Edit, float]]:
        """Return the edits of a model, or none if it has no such field."""
        model, (asset, _, own) = names.start.model, self.field.rpartition(".")
        assets = (
            model._names if asset == "" else [x for x in model._names if x.lower() == asset.lower()]
        )
        if own in GREEK_OF and (not asset or (assets and own != "rate")):
            wanted = [GREEK_OF[own]]
        else:
            wanted = [f"model.{x}" for x in (self.field, *(f"{each}.{own}" for each in assets))]
        changes = []
        for name in dict.fromkeys(wanted):
            with suppress(ValueError):
                greek = names.find(name)
                for at, bump in enumerate(greek.bumps):
                    is_meant = name.startswith("model.") or not asset or model._names[at] in assets
                    share = model._spots[at] if name == "delta" and is_percentage(self.text) else 1
                    changes += [(edit, self.size * share) for edit in bump.edits if is_meant]
        return changes


def _names_of(model: Model) -> Names:
    return Names(Expired.of(cash(0), model), model)


def _changed(moves: Sequence[Move], model: Model) -> Model:
    for move in moves:
        names = _names_of(model)
        model = moved(names.start, move.changes(names)).model
    return model


def _move(desk: Desk, field: str, text: str) -> Move:
    field = field.strip().removeprefix("model.")
    move = Move(field, text, desk.cells.numbers.read(text.removeprefix("+"), in_text=True))
    if not any(move.changes(_names_of(model)) for model in desk.models):
        others = (x.removeprefix("model.") for x in _names_of(desk.models[0]).fields)
        raise ValueError(
            f"the field must be one of {listed([*GREEK_OF, *others])}, got {quoted(field)}"
        )
    if field.endswith(("vol", "rate")) and abs(move.size) >= 1 and not is_percentage(text):
        say(f"warning: {move} adds {100 * move.size:g}%. Did you mean {text}%?")
    return move


def _ladder(desk: Desk, text: str) -> list[Move]:
    field, _, sizes = text.partition("=")
    with errors_from("--ladder"):
        items = re.split(
            r"[,;]?\s+|;" if re.search(r"[\s;]", sizes.strip()) else ",", sizes.strip()
        )
        if not all(items):
            raise ValueError(
                f"must be a field and its moves, as in spot=-10%,+10%, got {quoted(text)}"
            )
        return [_move(desk, field, each) for each in items]


def _stress(desk: Desk, text: str) -> tuple[str, list[Move]]:
    name, _, moves = text.rpartition(":")
    with errors_from("--stress"):
        if not moves.strip() or _MOVE.sub("", moves):
            example = '"crash: spot=-20% vol=+10%"'
            raise ValueError(f"must be a name and its moves, as in {example}, got {quoted(text)}")
        return name.strip() or moves.strip(), [_move(desk, *each) for each in _MOVE.findall(moves)]


def planned(desk: Desk) -> Callable[[], Part]:
    given = desk.given
    texts = given["ladder"] or (() if given["stress"] else USUAL_LADDERS)
    if texts is USUAL_LADDERS and not all(map(has_vega, desk.models)):
        texts = texts[:1]
    ladders = [_ladder(desk, each) for each in texts]
    stresses = [_stress(desk, each) for each in given["stress"]]
    cases = [*((str(move), [move]) for each in ladders for move in each), *stresses]
    scenarios = [Scenario(quoted(name), partial(_changed, moves)) for name, moves in cases]
    for scenario in scenarios:
        for model in desk.models:
            with errors_from(f"in the scenario {scenario.name}"):
                scenario.under(model)

    def work() -> Part:
        found = desk.results(
            partial(scenarios_job, desk.book, scenarios, desk.paths, desk.tol), "Scenarios"
        )
        values = list(map(desk.book.total, zip(*found, strict=True)))
        profits = [difference(each, values[0]) for each in values]
        names = ["as it is", *(name for name, _ in cases)]
        table = Table({"scenario": names} | columns_of({"value": values, "profit": profits}))
        gains, drawings = iter(each.value for each in profits[1:]), list[Drawing]()
        for ladder in ladders:
            points = [(move.size, next(gains)) for move in ladder]
            drawings.append(
                (f"Ladder of {ladder[0].field}", partial(_draw_ladder, ladder[0], points))
            )
        if named := [(name, next(gains)) for name, _ in stresses]:
            drawings.append(("Stress tests", partial(draw_bars, named, "Profit")))
        settings = {f"stress {name}": ", ".join(map(str, moves)) for name, moves in stresses}
        return Part(Section("Scenarios", table, NOTE), drawings, settings)

    return work


def _draw_ladder(first: Move, points: Sequence[tuple[float, float]], ax: "Axes") -> None:
    ax.plot(*zip(*sorted({(0.0, 0.0), *points}), strict=True), "o-", color=BLUE)
    if is_percentage(first.text):
        ax.xaxis.set_major_formatter(lambda value, _: f"{100 * value:+z.4g}%")
    in_money(ax.yaxis)
    finished(ax, "Move", "Profit")


def run(given: Arguments) -> int:
    return run_part(given, planned)
