"""Plots of a convergence study and an exercise boundary."""

from typing import TYPE_CHECKING

import numpy as np

from mcpy.plot.canvas import BLUE, COLOURS, checked, finished, panels
from mcpy.studies.convergence import Convergence
from mcpy.studies.timing import Timing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DENSE = 30  # exercise dates, from which the boundary is drawn as a line. An American has more.
SCHEMES = ("exact", "euler", "qe", "milstein", "broadie-kaya")  # so that each keeps its style


def convergence(study: Convergence, *, ax: "Axes | None" = None) -> "Figure":
    """Draw each scheme's RMS error against its time, on logarithmic scales.

    Parameters
    ----------
    study : Convergence
        The result of `mcpy.convergence`.
    ax : Axes, optional
        The axes to draw on. The default is a new figure.
    """
    study = checked("study", study, Convergence, "convergence")
    if not any(run.rms for run in study.runs):
        raise ValueError("study must have some error to draw, and nothing in this one is random")
    (ax,) = panels(ax, 1)
    from matplotlib import ticker

    for scheme, orders in study.orders.items():
        colour, marker = COLOURS[at := SCHEMES.index(scheme)], "osD^v"[at]
        points = [(run.seconds, run.rms) for run in study.runs if run.scheme == scheme]
        order = "" if orders.work is None else f", of order {orders.work:.2f} in work"
        ax.loglog(*np.transpose(points), color=colour, marker=marker, label=scheme + order)
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
    return finished(ax, "Seconds", "RMS error")


def boundary(timing: Timing, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the exercise boundary on each date, and shade the exercise region.

    Parameters
    ----------
    timing : Timing
        The result of `mcpy.timing`.
    ax : Axes, optional
        The axes to draw on. The default is a new figure.
    """
    found = checked("timing", timing, Timing, "timing")
    (ax,) = panels(ax, 1)
    known, above = np.isfinite(found.boundary), found.side == "above"
    levels = np.where(known, found.boundary, np.nan)
    is_line = len(levels) >= DENSE
    ax.plot(found.times, levels, "-" if is_line else "o", color=BLUE)
    if known.any():
        low, high = np.nanmin(levels), np.nanmax(levels)
        margin = 0.4 * (high - low) + 0.02 * abs(high) or 1
        edge = high + margin if above else low - margin
        label = "Exercise" + ", on this date alone" * (len(levels) == 1)
        if is_line:
            ax.fill_between(found.times, levels, edge, color=BLUE, alpha=0.15, label=label)
        else:
            ax.vlines(found.times, levels, edge, color=BLUE, alpha=0.3, linewidth=5, label=label)
        ax.set_ylim(low - margin, high + margin)
    else:
        ax.text(0.5, 0.5, "No price changes the choice", ha="center", transform=ax.transAxes)
    ax.set_xlim(0, 1.02 * found.times[-1] or 1)
    ax.plot([], [], " ", label=f"Probability of exercise {found.probability.value:.0%}")
    ax.legend(frameon=False, fontsize="small", loc="lower left" if above else "upper left")
    return finished(ax, "Years", "Price")
