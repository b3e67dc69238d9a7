"""Plots of profit and loss, and of exposure."""

from typing import TYPE_CHECKING

import numpy as np

from mcpy.plot.canvas import BLUE, GREY, ORANGE, checked, finished, panels
from mcpy.portfolio.exposure import Exposure
from mcpy.portfolio.risk import Risk

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

BINS, LEFT_OUT = 80, 5e-4  # of a histogram, and the share of the paths beyond each of its ends


def in_money(axis: "Axis") -> None:
    axis.set_major_formatter(lambda value, _: f"{value:z,.10g}")


def profit(risk: Risk, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the distribution of profit and loss, with the value at risk and the shortfall.

    Parameters
    ----------
    risk : Risk
        The result of `mcpy.risk`.
    ax : Axes, optional
        The axes to draw on. The default is a new figure.
    """
    found = checked("risk", risk, Risk, "risk")
    (ax,) = panels(ax, 1)
    low, high = np.quantile(found.pnl, [LEFT_OUT, 1 - LEFT_OUT])
    margin = 1e-6 * max(abs(low), abs(high)) or 1
    counts, edges = np.histogram(found.pnl, BINS, (low - margin, high + margin))
    colours = np.where(edges[1:] + edges[:-1] < -2 * found.var.value, ORANGE, BLUE)
    ax.bar(edges[:-1], counts / len(found.pnl), np.diff(edges), align="edge", color=colours)
    for name, loss, style in ("Value at risk", found.var, "-"), ("Shortfall", found.shortfall, ":"):
        ax.axvline(-loss.value, color=GREY, ls=style, label=f"{name} {float(f'{loss:.4g}'):z,.10g}")
    in_money(ax.xaxis)
    ax.locator_params(axis="x", nbins=6)
    return finished(ax, "Profit", "Share of the paths")


def exposure(exposure: Exposure, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the expected and the potential exposure on each date.

    Parameters
    ----------
    exposure : Exposure
        The result of `mcpy.exposure`.
    ax : Axes, optional
        The axes to draw on. The default is a new figure.
    """
    found = checked("exposure", exposure, Exposure, "exposure")
    (ax,) = panels(ax, 1)
    lines = (
        (found.pfe, ORANGE, f"Potential, at {100 * found.level:g}%"),
        (found.expected, BLUE, "Expected"),
    )
    for estimates, colour, label in lines:
        ax.plot(found.times, np.array(estimates, float), ".-", color=colour, label=label)
    ax.set_ylim(bottom=0)
    in_money(ax.yaxis)
    return finished(ax, "Years", "Exposure")
