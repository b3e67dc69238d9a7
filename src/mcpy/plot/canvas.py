"""The axes and the style that the plots share. No setting of the user's is changed."""

import importlib.util
from typing import TYPE_CHECKING, TypeVar

from mcpy.base import brief

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANEL = (6.0, 4.0)  # inches
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#555555"  # distinct to colour-blind readers too
COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00")

Kind = TypeVar("Kind")


def need_matplotlib() -> None:
    if not importlib.util.find_spec("matplotlib"):
        raise ImportError("pictures need Matplotlib: run `pip install matplotlib`")


def checked(name: str, given: object, kind: type[Kind], maker: str) -> Kind:
    if not isinstance(given, kind):
        raise TypeError(f"{name} must be what mcpy.{maker} returns, got {type(given).__name__}")
    return given


def panels(given: object, count: int) -> list["Axes"]:
    need_matplotlib()
    from matplotlib.axes import Axes

    if given is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(PANEL[0] * count, PANEL[1]), layout="constrained")
        given = figure.subplots(1, count)
    axes = list(given) if hasattr(given, "__iter__") else [given]
    usable = [each for each in axes if isinstance(each, Axes)]
    if not len(usable) == len(axes) == count:
        raise TypeError(f"ax must be {count} of Matplotlib's Axes, got {brief(given)}")
    return usable


def finished(ax: "Axes", xlabel: str, ylabel: str) -> "Figure":
    from matplotlib.figure import Figure

    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)
    if ax.get_legend_handles_labels()[0] and not ax.get_legend():
        ax.legend(frameon=False, fontsize="small")
    figure = ax.figure.figure  # for a subfigure, this is its parent
    assert isinstance(figure, Figure)
    return figure
