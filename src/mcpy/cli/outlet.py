"""Where a command's results and its picture go. Both are checked before any work."""

import io
import math
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mcpy.cli.given import Given
from mcpy.cli.terminal import check_open, say, show
from mcpy.files.faults import harmless
from mcpy.files.output import as_bytes
from mcpy.files.saved import as_json
from mcpy.files.targets import is_writable, write_whole
from mcpy.models import Model
from mcpy.plot.canvas import PANEL, need_matplotlib

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PICTURES = ("png", "svg", "pdf")


def _ending(path: Path | None) -> str:
    return path.suffix.lower().removeprefix(".") if path else ""


def _same(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)


class Outlet(NamedTuple):
    form: str
    out: Path | None
    plot: Path | None

    @classmethod
    def of(cls, given: Given, *inputs: Path | None, saves: bool = False) -> "Outlet":
        """If it `saves`, --out takes a model, and the results still go to standard output."""
        out, plot, form = given["out"], given["plot"], given["form"]
        for flag, path, others in ("--out", out, inputs), ("--plot", plot, (*inputs, out)):
            if path is None:
                continue
            if not is_writable(path):
                raise ValueError(f"{flag} must be a file that can be written, got {path}")
            if any(other and _same(path, other) for other in others):
                raise ValueError(f"{flag} must not be one of the command's other files, got {path}")
        if saves or not out:
            check_open()
        if plot:
            if _ending(plot) not in PICTURES:
                raise ValueError(f"--plot must end in .png, .svg or .pdf, got {plot}")
            need_matplotlib()
        ending = _ending(out)
        if ending in ("xls", "ods", *PICTURES) or (saves and ending in ("csv", "xlsx")):
            raise ValueError(
                f"--out must end in {'' if saves else '.csv, .xlsx or '}.json, got {out}"
            )
        if not saves:
            form = form or (ending if ending in ("csv", "json", "xlsx") else None)
            if (form == "xlsx") != (ending == "xlsx"):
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
        self, model: Model, notes: Mapping[str, object], table: bytes, rows: list[list[object]]
    ) -> None:
        """The first of the `rows` is their header."""
        saved = as_json(model, notes).encode()
        if self.out:
            write_whole(self.out, [saved])
        forms = {"table": [table], "json": [saved]}
        show(forms.get(self.form) or as_bytes("csv", list(map(str, rows[0])), rows[1:]))
        if self.out:
            say(f"saved the model in {self.out}")

    @contextmanager
    def picture(self, titles: Sequence[str]) -> Iterator[list["Axes"]]:
        """A panel for each title. No window is opened."""
        from matplotlib.figure import Figure

        across = len(titles) if len(titles) < 4 else math.ceil(len(titles) / 2)
        down = math.ceil(len(titles) / across)
        figure = Figure(figsize=(PANEL[0] * across, PANEL[1] * down), layout="constrained")
        axes = [figure.add_subplot(down, across, at + 1) for at in range(len(titles))]
        yield axes
        for ax, title in zip(axes, titles, strict=True):
            ax.set_title(harmless(title[:60]), loc="left", parse_math=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a letter that the font lacks
            figure.savefig(data := io.BytesIO(), format=_ending(self.plot), dpi=130)
        if self.plot:
            write_whole(self.plot, [data.getvalue()])


@contextmanager
def excusing(ax: "Axes") -> Iterator[None]:
    """A panel that cannot be drawn says why, and costs none of the others."""
    try:
        yield
    except (ValueError, ArithmeticError) as error:
        say(f"warning: a panel of the picture is empty: {error}")
        ax.set_axis_off()
