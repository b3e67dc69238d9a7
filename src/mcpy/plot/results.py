"""Pictures of a calibration, a study of convergence and a rule of exercise."""

import itertools
from typing import TYPE_CHECKING

import numpy as np

from mcpy.fitting.calibrate import Calibration
from mcpy.fitting.surface import model_vols
from mcpy.plot.canvas import BLUE, COLOURS, GREY, checked, finished, panels
from mcpy.studies.convergence import Convergence
from mcpy.studies.timing import Timing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SMILES = 10


def smile(calibration: Calibration, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the model's smiles as lines, and the market's quotes as dots, for up to ten expiries."""
    found = checked("calibration", calibration, Calibration, "calibrate")
    (ax,) = panels(ax, 1)
    from matplotlib import colormaps

    dates = np.unique(found.expiry)
    dates = dates[np.unique(np.linspace(0, len(dates) - 1, MOST_SMILES).round().astype(int))]
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(dates)))
    for time, colour in zip(dates.tolist(), colours, strict=True):
        strikes, vols = found.strike[found.expiry == time], found.implied_vol[found.expiry == time]
        grid = np.linspace(strikes.min(), strikes.max(), 60)
        ours = model_vols(found.model, grid, np.full(60, time), np.full(60, np.median(vols)))
        label = f"{365 * time:.0f} days" if time < 1 else f"{time:.3g} year{'s' * (time != 1)}"
        ax.plot(grid, 100 * ours, color=colour, marker="" if np.ptp(grid) else "_", label=label)
        ax.plot(strikes, 100 * vols, "o", color=colour, markersize=3.5)
    ax.plot([], [], "o", color=GREY, markersize=3.5, label="Market")
    ax.plot([], [], color=GREY, label=type(found.model).__name__)
    ax.legend(frameon=False, fontsize="small", ncols=2)
    return finished(ax, "Strike", "Implied volatility, %")


def convergence(study: Convergence, *, ax: "Axes | None" = None) -> "Figure":
    """Draw each scheme's RMS error against its time, on logarithmic scales."""
    study = checked("study", study, Convergence, "convergence")
    if not any(run.rms for run in study.runs):
        raise ValueError("study must have some error to draw, and nothing in this one is random")
    (ax,) = panels(ax, 1)
    from matplotlib import ticker

    looks = zip(itertools.cycle(COLOURS), itertools.cycle("osD^v"))
    for (scheme, orders), (colour, marker) in zip(study.orders.items(), looks, strict=False):
        points = [(run.seconds, run.rms) for run in study.runs if run.scheme == scheme]
        order = "" if orders.work is None else f", of order {orders.work:.2f} in work"
        ax.loglog(*np.transpose(points), color=colour, marker=marker, label=scheme + order)
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
    return finished(ax, "Seconds", "RMS error")


def boundary(timing: Timing, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the price at which exercise starts on each date, and shade the side where it happens."""
    found = checked("timing", timing, Timing, "timing")
    (ax,) = panels(ax, 1)
    known = np.isfinite(found.boundary)
    levels = np.where(known, found.boundary, np.nan)
    ax.plot(found.times, levels, color=BLUE, marker="o" if len(levels) < 60 else "", markersize=3)
    if known.any():
        low, high = np.nanmin(levels), np.nanmax(levels)
        room = 0.4 * (high - low) + 0.02 * abs(high) or 1
        edge = high + room if found.side == "above" else low - room
        ax.fill_between(found.times, levels, edge, color=BLUE, alpha=0.15, label="Exercise")
        ax.set_ylim(low - room, high + room)
    else:
        ax.text(0.5, 0.5, "No price changes the choice", ha="center", transform=ax.transAxes)
    ax.set_xlim(0, 1.02 * found.times[-1] or 1)
    chance = f"Chance of exercise {found.probability.value:.0%}"
    ax.plot([], [], " ", label=chance)
    return finished(ax, "Years", "Price")
