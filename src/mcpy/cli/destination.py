"""Where a command's results and its figure go. Both are checked before any work."""

import io
import math
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mcpy.cli.arguments import Arguments
from mcpy.cli.terminal import say, show
from mcpy.files.faults import printable
from mcpy.files.output import as_bytes, as_csv
from mcpy.files.saved import as_json
from mcpy.files.targets import is_writable, write_whole
from mcpy.models import Model
from mcpy.plot.canvas import PANEL, need_matplotlib

if TYPE_CHECKING:
    from matplotlib.axes import Axes

IMAGE_FORMATS = ("png", "svg", "pdf")
LONGEST_TITLE, DOTS_AN_INCH = 60, 130  # of a panel, in characters, and of a picture
FAN_PATHS = 4096  # in a fan chart. More would smooth its quantiles, but take longer.


def _suffix(path: Path | None) -> str:
    return path.suffix.lower().removeprefix(".") if path else ""


def _same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)


class Destination(NamedTuple):
    form: str
    out: Path | None
    plot: Path | None

    @classmethod
    def of(
        cls, given: Arguments, *inputs: Path | None, saves: bool = False, reports: bool = False
    ) -> "Destination":
        """If the command `saves` a model to --out, its results still go to standard output.

        One that `reports` can also write a page.
        """
        out, plot, form = given["out"], given["plot"], given["form"]
        for flag, path, others in ("--out", out, inputs), ("--plot", plot, (*inputs, out)):
            if path is None:
                continue
            if not is_writable(path):
                raise ValueError(f"{flag} must be a file that can be written, got {path}")
            if any(other and _same_file(path, other) for other in others):
                raise ValueError(f"{flag} must not be one of the command's other files, got {path}")
        if saves or not out:
            sys.stdout.write("")  # raises an OSError if standard output is closed
        if plot:
            if _suffix(plot) not in IMAGE_FORMATS:
                raise ValueError(f"--plot must end in .png, .svg or .pdf, got {plot}")
            need_matplotlib()
        suffix = _suffix(out)
        if suffix in ("xls", "ods", *IMAGE_FORMATS) or (saves and suffix in ("csv", "xlsx")):
            allowed = ".json" if saves else ".csv, .xlsx or .json"
            raise ValueError(f"--out must end in {allowed}, got {out}")
        if not saves:
            form = form or (suffix if suffix in ("csv", "json", "xlsx") else None)
            form = form or ("html" if reports and suffix in ("html", "htm") else None)
            if (form == "xlsx") != (suffix == "xlsx"):
                raise ValueError("--format xlsx and an --out that ends in .xlsx must go together")
        return cls(form or "table", out, plot)

    def write(self, parts: Iterable[bytes]) -> None:
        if self.out:
            write_whole(self.out, parts)
        else:
            show(parts)

    def write_rows(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        self.write(as_bytes(self.form, header, rows))

    def write_model(
        self, model: Model, notes: Mapping[str, object], table: bytes, header: Sequence[str],
        rows: Iterable[Sequence[object]],
    ) -> None:  # fmt: skip
        """Save the model to any --out, and show it as the `table`, as JSON, or as CSV `rows`."""
        saved = as_json(model, notes).encode()
        if self.out:
            write_whole(self.out, [saved])
        show({"table": [table], "json": [saved]}.get(self.form) or as_csv(header, rows))
        if self.out:
            say(f"saved the model in {self.out}")

    @contextmanager
    def figure(self, titles: Sequence[str]) -> Iterator[list["Axes"]]:
        """Yield a panel for each title, and then save the figure."""
        with drawn(titles, _suffix(self.plot), data := io.BytesIO()) as axes:
            yield axes
        if self.plot:
            write_whole(self.plot, [data.getvalue()])


@contextmanager
def drawn(titles: Sequence[str], form: str, data: io.BytesIO) -> Iterator[list["Axes"]]:
    """Yield a panel for each title, and then write the figure to `data`. No window is opened."""
    from matplotlib.figure import Figure

    across = len(titles) if len(titles) < 4 else math.ceil(len(titles) / 2)
    down = math.ceil(len(titles) / across)
    figure = Figure(figsize=(PANEL[0] * across, PANEL[1] * down), layout="constrained")
    axes = [figure.add_subplot(down, across, at + 1) for at in range(len(titles))]
    yield axes
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(printable(title[:LONGEST_TITLE]), loc="left", parse_math=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the font may lack a letter of a title
        figure.savefig(data, format=form, dpi=DOTS_AN_INCH)


@contextmanager
def optional_panel(ax: "Axes") -> Iterator[None]:
    """Turn a failure to draw one panel into a warning, so that the others are still saved."""
    try:
        yield
    except (ValueError, ArithmeticError) as error:
        say(f"warning: a panel of the picture is empty: {error}")
        ax.set_axis_off()
