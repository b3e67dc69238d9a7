"""Draw the figures that `mcpy reproduce` computes."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mcpy.plot.canvas import COLOURS, GREY, PANEL, finished
from mcpy.studies.sources.panels import Panel, Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_ACROSS = 4  # panels in a row
MARGINS = 0.18, 0.24  # the shares of a panel's width and height that its labels take
HEADROOM = 0.25  # for the legend, as a share of the height of the data
STYLES: dict[Style, dict[str, Any]] = {
    "line": {"linewidth": 1.2},
    "dashed": {"linewidth": 1.2, "linestyle": "--"},
    "dots": {"linestyle": "", "marker": "o", "markersize": 4},
    "joined": {"marker": "o", "markersize": 4},
    "printed": {"linestyle": ":", "marker": "o", "markersize": 4, "markerfacecolor": "white"},
    "faint": {"linewidth": 0.7, "alpha": 0.6},
    "filled": {"fill": True, "alpha": 0.5},
    "outline": {"linewidth": 1.2},
}


def draw_sources(sources: Sequence[Sequence[Panel]], axes: Sequence["Axes"]) -> None:
    """Draw each source's panels from the start of a new row. The `axes` fill one figure."""
    across = min(MOST_ACROSS, max(map(len, sources)))
    across = 3 if len(sources) == 1 and len(axes) % 3 == 0 else across  # so that no row is short
    rows = [math.ceil(len(panels) / across) for panels in sources]
    down, (wide, high) = sum(rows), MARGINS
    grid = axes[0].figure.add_gridspec(
        down, across, left=0.8 * wide / across, right=1 - 0.2 * wide / across,
        bottom=0.6 * high / down, top=1 - 0.4 * high / down,
        wspace=wide / (1 - wide), hspace=high / (1 - high),
    )  # fmt: skip
    cells: list[int] = []
    for number, panels in enumerate(sources):
        cells += [across * sum(rows[:number]) + at for at in range(len(panels))]
    for ax, cell, panel in zip(axes, cells, itertools.chain(*sources), strict=True):
        ax.set_subplotspec(grid[cell])
        figure = _draw(panel, ax)
    figure.set_layout_engine("none")  # a layout engine would take seconds over so many panels
    figure.set_size_inches(PANEL[0] * across, PANEL[1] * down)


def _draw(panel: Panel, ax: "Axes") -> "Figure":
    # A printed series has the colour of the computed one in the same place.
    computed, printed = itertools.cycle(COLOURS), itertools.cycle(COLOURS)
    for label, x, y, style, texts in panel.series:
        colour = GREY if style == "faint" else next(printed if style == "printed" else computed)
        if style in ("filled", "outline"):
            ax.stairs(y, x, color=colour, label=label, **STYLES[style])
        else:
            ax.plot(x, y, color=colour, label=label, **STYLES[style])
        for text, at, height in zip(texts, np.ravel(x), np.ravel(y), strict=False):
            ax.annotate(text, (at, height), (3, 4), textcoords="offset points", fontsize="small")
        if texts:
            ax.margins(x=0.2, y=0.25)
    if panel.logarithmic:
        ax.set(xscale="log", yscale="log")
    elif any(series.label for series in panel.series):
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + HEADROOM * (high - low))
    if panel.note:
        ax.legend(frameon=False, fontsize="small", title=panel.note, title_fontsize="small")
    return finished(ax, panel.xlabel, panel.ylabel)
