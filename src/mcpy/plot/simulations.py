"""Plots of simulated paths."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mcpy.base import Floats, Paths, _checks
from mcpy.base.observables import asset_index
from mcpy.plot.canvas import BLUE, GREY, ORANGE, checked, finished, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_POINTS = 400  # in a density curve or a probability plot, which is enough to look smooth
MOST_LINES = 10_000  # paths in one plot, beyond which drawing is slow
SHOWN = 0.001, 0.997  # the quantiles that a histogram spans, so that no long tail squeezes it
FEWEST_BINS, MOST_BINS = 8, 80  # between these, the count is the square root of the sample's size
ROUNDING, DATE_TOLERANCE = 1e-12, 1e-6  # relative differences at which prices and dates are equal


def _spots(simulated: Paths, asset: int | str) -> Floats:
    spots = np.atleast_3d(checked("simulated", simulated, Paths, "simulate").spot)
    return spots[:, :, asset_index(asset, spots.shape[2], simulated.assets or ())]


def _label(simulated: Paths, asset: int | str) -> str:
    if names := simulated.assets:
        return f"Price of {names[asset_index(asset, len(names), names)]}"
    return "Price" + f" of asset {asset}" * (simulated.spot.ndim == 3)


def paths(
    simulated: Paths, *, count: int = 20, asset: int | str = 0, ax: "Axes | None" = None
) -> "Figure":
    """Draw some simulated paths.

    Parameters
    ----------
    simulated : Paths
        The result of `mcpy.simulate`.
    count : int, default 20
        The number of paths to draw, from the first.
    asset : int or str, default 0
        The index of the asset, if the model has several, or its name in a market.
    ax : Axes, optional
        The axes to draw on. The default is a new figure.
    """
    spots = _spots(simulated, asset)[: _checks.whole("count", count, 1, MOST_LINES)]
    (ax,) = panels(ax, 1)
    ax.plot(simulated.times, spots.T, linewidth=0.9, marker="." if spots.shape[1] < 3 else "")
    return finished(ax, "Years", _label(simulated, asset))


def fan(
    simulated: Paths, *, levels: Sequence[float] = (0.5, 0.8, 0.95), count: int = 3,
    asset: int | str = 0, ax: "Axes | None" = None,
) -> "Figure":  # fmt: skip
    """Draw a fan chart of simulated paths: quantile bands, the median and the mean.

    Parameters
    ----------
    simulated, count, asset, ax
        As for `paths`, but `count` may be 0.
    levels : sequence of float, default (0.5, 0.8, 0.95)
        The share of the paths that each central band holds.
    """
    spots, times = _spots(simulated, asset), simulated.times
    shares = np.unique(_checks.array("levels", levels, 0, 1))[::-1]
    shown = spots[: _checks.whole("count", count, 0, MOST_LINES)]
    (ax,) = panels(ax, 1)
    from matplotlib.colors import to_rgb

    for depth, level in enumerate(shares, 1):
        low, high = np.quantile(spots, [(1 - level) / 2, (1 + level) / 2], axis=0)
        tint = 1 - 0.5 * depth / len(shares) * (1 - np.array(to_rgb(BLUE)))
        ax.fill_between(times, low, high, color=tuple(tint), label=f"{100 * level:g}% of paths")
    if len(shown):
        ax.plot(times, shown.T, color=GREY, linewidth=0.6)
    dots = "." if len(times) < 3 else ""
    ax.plot(times, np.median(spots, axis=0), color=BLUE, marker=dots, label="Median")
    ax.plot(times, spots.mean(axis=0), "--", color=ORANGE, marker=dots, label="Mean")
    ax.margins(x=0)
    return finished(ax, "Years", _label(simulated, asset))


def distribution(
    simulated: Paths | ArrayLike, *, time: float | None = None, asset: int | str = 0,
    ax: "Sequence[Axes] | None" = None,
) -> "Figure":  # fmt: skip
    """Compare prices with the lognormal distribution, in a histogram and a probability plot.

    The lognormal has the mean and the standard deviation of their logarithms. If some prices are
    not above 0, the normal distribution takes its place.

    Parameters
    ----------
    simulated : Paths or array_like
        The result of `mcpy.simulate`, or any sample.
    time : float, optional
        One of the paths' dates. The default is the last.
    asset, ax
        As for `paths`, but `ax` is a pair of Axes.
    """
    sample = np.sort(_sample(simulated, time, asset))
    logged = sample[0] > 0
    values = np.log(sample) if logged else sample
    mean, std_dev, name = values.mean(), values.std(), "Lognormal" if logged else "Normal"
    if not std_dev > ROUNDING * abs(mean) or sample[0] == sample[-1]:
        raise ValueError(f"the prices must differ to have a distribution, got only {sample[0]:g}")
    left, right = panels(ax, 2)

    low, high = np.quantile(sample, SHOWN)
    low, high = (low, high) if high > low else (sample[0], sample[-1])
    edges = np.linspace(low, high, int(np.clip(len(sample) ** 0.5, FEWEST_BINS, MOST_BINS)) + 1)
    heights = np.histogram(sample, edges)[0] / (len(sample) * np.diff(edges))
    left.stairs(heights, edges, fill=True, color=BLUE, alpha=0.5, label="Sample")
    grid = np.linspace(low, high, MOST_POINTS)
    scores = ((np.log(grid) if logged else grid) - mean) / std_dev
    density = np.exp(-(scores**2) / 2) / (np.sqrt(2 * np.pi) * std_dev * (grid if logged else 1))
    left.plot(grid, density, color=ORANGE, label=name)
    finished(left, "Price", "Density")

    levels = special.ndtr(np.linspace(-6, 6, MOST_POINTS))
    ranks = np.unique((levels * len(sample)).astype(int).clip(0, len(sample) - 1))
    normal = special.ndtri((ranks + 0.5) / len(sample))
    right.plot(normal, values[ranks], ".", color=BLUE, markersize=4, label="Sample")
    right.plot(normal, mean + std_dev * normal, color=ORANGE, label=name)
    return finished(right, "Standard normal quantile", "Logarithm of price" if logged else "Price")


def _sample(simulated: Paths | ArrayLike, time: float | None, asset: int | str) -> Floats:
    if not isinstance(simulated, Paths):
        sample = _checks.array("simulated", simulated)
        if sample.ndim != 1 or not sample.size or time is not None:
            must = "simulated must be Paths, or a flat list with no time"
            raise ValueError(f"{must}, got shape {sample.shape}")
        return sample
    times = simulated.times
    wanted = times[-1] if time is None else _checks.real("time", time)
    if abs(times[at := np.argmin(abs(times - wanted))] - wanted) > DATE_TOLERANCE * wanted:
        raise ValueError(f"time must be one of the paths' dates, such as {times[at]:g}, got {time}")
    return _spots(simulated, asset)[:, at]
