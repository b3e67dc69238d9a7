"""A book as the commands on it hold it: its trades, their runs, and where its results go."""

import datetime
import importlib.util
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mccore import __version__
from mcpy.base import brief
from mcpy.base.tables import Table
from mcpy.cli.arguments import Arguments, dialect_of, inputs_of, options_of, row_of, trades_of
from mcpy.cli.destination import Destination, drawn, optional_panel
from mcpy.cli.scheduler import connected
from mcpy.cli.terminal import as_table, say
from mcpy.files.cells import Cells
from mcpy.files.faults import Faults, location, printable
from mcpy.files.page import as_page
from mcpy.files.sections import Picture, Section
from mcpy.files.trades import Trade
from mcpy.models import Model
from mcpy.plot.books import in_money
from mcpy.plot.canvas import BLUE, ORANGE, finished
from mcpy.pricing.book import Book, Found, Job
from mcpy.pricing.price_list import PriceList

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BARS, LONGEST_LABEL = 15, 24
MOST_MODELS = 20  # that the settings list
LONGEST_SETTING = 400  # characters

Drawing = tuple[str, Callable[["Axes"], object]]  # a picture's title, and what draws it


class Part(NamedTuple):
    """One table of the results, with its pictures, which are drawn only if they are wanted."""

    section: Section
    drawings: Sequence[Drawing] = ()
    settings: Mapping[str, object] = {}


class Desk:
    def __init__(self, given: Arguments, *, may_be_list: bool = False) -> None:
        """A book with no quantities holds one unit of each trade, unless it `may_be_list`."""
        self.given, self.path, self.options = given, given["book"], options_of(given)
        self.output = Destination.of(given, *inputs_of(given), reports=True)
        self.trades = trades_of(self.path, given, self.options)
        self.paths, self.tol = self.options.get("paths"), self.options.get("tol")
        self.has_quantities = row_of(self.trades[0]).has_quantity
        keywords = {x: y for x, y in self.options.items() if x not in ("paths", "tol")}
        holdings = [row_of(trade).holding for trade in self.trades]
        kind = PriceList if may_be_list and not self.has_quantities else Book
        self.book = kind(holdings, keywords)
        self.models = list(dict.fromkeys(each.whole for each in holdings))

    @contextmanager
    def running(self) -> Iterator[None]:
        with connected(self.given["scheduler"]) as self.book.keywords["executor"]:
            yield

    @property
    def today(self) -> datetime.date | None:
        return dialect_of(self.given).today or self.models[0].today

    @property
    def cells(self) -> Cells:
        """The reader of the flags' values."""
        return dialect_of(self.given)._replace(today=self.today).cells

    def where(self, trade: Trade) -> str:
        return location(self.path, trade.line)

    def results(self, job: Job[Found], label: str, runs: Sequence[list[int]] = ()) -> list[Found]:
        """Run a job on every trade. All of its faults are reported together, by line."""
        faults, outcomes = Faults(self.path), []
        for trade, outcome in zip(self.trades, self.book.each(job, label, runs), strict=True):
            if isinstance(outcome, Exception):
                faults.add(trade.line, None, str(outcome))
            else:
                outcomes.append(outcome)
        faults.raise_any()
        outcomes = self.book.pruned(outcomes) if self.book.is_portfolio else outcomes
        for trade, each in zip(self.trades, outcomes, strict=True):
            for message in each.warnings:
                say(f"{self.where(trade)}: warning: {message}")
        return [each.found for each in outcomes]

    @contextmanager
    def on_joint_paths(self, what: str) -> Iterator[Model]:
        """Yield the book's one model. An error that names a position names its line instead."""
        if len(self.models) > 1:
            raise ValueError(
                f"{what} needs one model for the whole book, got {len(self.models):,}. Give a "
                'saved market with --model, and name its assets in a column "asset".'
            )
        try:
            yield self.models[0]
        except (ValueError, ArithmeticError) as error:
            if not str(error).startswith("position "):
                raise
            raise ValueError(f"{self.path}, line {str(error).removeprefix('position ')}") from None

    def write(self, parts: Sequence[Part]) -> None:
        """A table and a report show every part. CSV and JSON hold the first."""
        output, first = self.output, parts[0].section
        if output.form == "table":
            texts = [text_of(each.section, len(parts) > 1) for each in parts]
            output.write([*texts, f"seed {self.options['seed']}\n".encode()])
        elif output.form == "xlsx":
            from mcpy.files.xlsx_output import as_report  # openpyxl is slow to load

            output.write([as_report([*(each.section for each in parts), self._settings(parts)])])
        elif output.form == "html":
            sections = [each.section._replace(pictures=_pictures(each)) for each in parts]
            if not importlib.util.find_spec("matplotlib"):
                say("warning: the page has no pictures. For those, run `pip install matplotlib`.")
            title = self.path.name + f", on {self.today}" * bool(self.today)
            output.write([as_page(title, [*sections, self._settings(parts)])])
        else:
            output.write_rows(list(first.table.columns), first.rows)

    def plot(self, parts: Sequence[Part]) -> None:
        if self.output.plot and (drawings := [x for each in parts for x in each.drawings]):
            with self.output.figure([title for title, _ in drawings]) as axes:
                for ax, (_, draw) in zip(axes, drawings, strict=True):
                    with optional_panel(ax):
                        draw(ax)

    def _settings(self, parts: Sequence[Part]) -> Section:
        """Return what it takes to repeat the run. A file is named without its folder."""
        given, options = self.given, dict[str, Any](self.options)
        files = {"book": "book", "model": "saved", "contracts": "contracts", "fixings": "fixings"}
        found: dict[str, object] = {name: given[x] and given[x].name for name, x in files.items()}
        found |= {"today": self.today, "calendar": given["calendar"], "trades": len(self.trades)}
        found |= {name: options.get(name, "default") for name in ("seed", "paths", "tol", "steps")}
        found |= {
            name: options.get(name, "auto") for name in ("scheme", "sampling", "reduction", "basis")
        }
        if isinstance(reductions := found["reduction"], list):
            found["reduction"] = ",".join(reductions) or "none"
        for each in parts:
            found |= each.settings
        found["version"] = f"mcpy {__version__}"
        members = [
            x
            for each in self.models[:MOST_MODELS]
            for x in zip(each._names or [""], each._members, strict=True)
        ]
        for number, (name, model) in enumerate(members[:MOST_MODELS], 1):
            found[f"asset {name}" if name else f"model {number}"] = model._brief
        if len(self.models) == 1 and len(self.models[0]._names) > 1:
            found["correlations"] = brief(
                getattr(self.models[0], "corr", None) or 0, LONGEST_SETTING
            )
        rows = ((name, str(value)) for name, value in found.items() if value is not None)
        return Section("Settings", Table.of_rows(("setting", "value"), rows))


def text_of(section: Section, has_title: bool) -> bytes:
    columns = section.texts()
    sides = "".join(">" if section.is_numeric(name) else "<" for name in columns)
    table = as_table(list(columns), list(zip(*columns.values(), strict=True)), sides)
    title, note = f"{section.title}\n" * has_title, f"{section.note}\n" * bool(section.note)
    return title.encode() + table + (note + "\n" * has_title).encode()


def _pictures(part: Part) -> list[Picture]:
    pictures = []
    for title, draw in part.drawings if importlib.util.find_spec("matplotlib") else ():
        with drawn([title], "png", data := io.BytesIO()) as (ax,), optional_panel(ax):
            draw(ax)
        pictures.append(Picture(title, data.getvalue()))
    return pictures


def draw_bars(named: Sequence[tuple[str, float]], label: str, ax: "Axes") -> None:
    """Draw the figures that are largest in size."""
    largest = sorted(named, key=lambda each: -abs(each[1]))[:MOST_BARS]
    names, values = zip(*sorted(largest, key=lambda each: each[1]), strict=True)
    ax.barh(range(len(names)), values, color=np.where(np.less(values, 0), ORANGE, BLUE))
    labels = [printable(each[:LONGEST_LABEL]) for each in names]
    ax.set_yticks(range(len(names)), labels, parse_math=False, fontsize="small")
    in_money(ax.xaxis)
    ax.locator_params(axis="x", nbins=6)
    finished(ax, label, "")


def run_part(given: Arguments, planned: Callable[[Desk], Callable[[], Part]]) -> int:
    """Run a command that has one part. `planned` checks its flags, and returns its work."""
    work = planned(desk := Desk(given))
    with desk.running():
        parts = [work()]
    desk.write(parts)
    desk.plot(parts)
    return 0
