"""Plots of a calibration, a convergence study and an exercise boundary."""

from typing import TYPE_CHECKING

import numpy as np

from mcpy.fitting.calibration import Calibration
from mcpy.fitting.model_smiles import model_vols
from mcpy.plot.canvas import BLUE, COLOURS, GREY, checked, finished, panels
from mcpy.studies.convergence import Convergence
from mcpy.studies.timing import Timing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SMILES, SMILE_POINTS = 10, 60  # more smiles would overlap, and fewer points show corners
DENSE = 30  # exercise dates, from which the boundary is drawn as a line. An American has more.
SCHEMES = ("exact", "euler", "qe", "milstein", "broadie-kaya")  # so that each keeps its style


def smile(calibration: Calibration, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the model's smiles as lines, and the market's quotes as dots, for up to ten expiries.

    Parameters
    ----------
    calibration : Calibration
        The result of `mcpy.calibrate`.
    ax : Axes, optional
        The axes to draw on. The default is a new figure.
    """
    found = checked("calibration", calibration, Calibration, "calibrate")
    (ax,) = panels(ax, 1)
    from matplotlib import colormaps

    dates = np.unique(found.expiry)
    dates = dates[np.unique(np.linspace(0, len(dates) - 1, MOST_SMILES).round().astype(int))]
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(dates)))
    for time, colour in zip(dates.tolist(), colours, strict=True):
        strikes, vols = found.strike[found.expiry == time], found.implied_vol[found.expiry == time]
        grid = np.linspace(strikes.min(), strikes.max(), SMILE_POINTS)
        times, guesses = np.full_like(grid, time), np.full_like(grid, np.median(vols))
        ours = model_vols(found.model, grid, times, guesses)
        label = f"{365 * time:.0f} days" if time < 1 else f"{time:.3g} year{'s' * (time != 1)}"
        ax.plot(grid, 100 * ours, color=colour, marker="" if np.ptp(grid) else "_", label=label)
        ax.plot(strikes, 100 * vols, "o", color=colour, markersize=3.5)
    ax.plot([], [], "o", color=GREY, markersize=3.5, label="Market")
    ax.plot([], [], color=GREY, label=type(found.model).__name__)
    ax.legend(frameon=False, fontsize="small", ncols=2)
    return finished(ax, "Strike", "Implied volatility, %")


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
