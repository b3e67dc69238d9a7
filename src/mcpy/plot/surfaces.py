"""Pictures of smiles, of local volatility and of the vega of each quote."""

from typing import TYPE_CHECKING, cast

import numpy as np

from mcpy.base import Estimate, Floats, brief
from mcpy.fitting.calibration import Calibration
from mcpy.fitting.model_smiles import model_vols
from mcpy.market.surface import VolSurface
from mcpy.models.surface_model import SurfaceModel
from mcpy.plot.canvas import GREY, checked, finished, panels
from mcpy.sensitivities.results import Greeks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SMILES, SMILE_POINTS = 10, 201
MANY_QUOTES = 40  # in one smile, from which its marks are small
SMILE_REACH = 4  # standard deviations from the money. A chain's further quotes are not drawn.
MAP_POINTS, MAP_REACH = 241, 3  # along each axis, and the standard deviations that are shown
COLOURED = 2, 98  # the percentiles of the local volatility that the colours span
LEAST_MARK, LARGEST_MARK, MOST_TICKS = 12, 360, 12  # areas in square points, and labelled expiries


def smile(
    calibration: Calibration | VolSurface | SurfaceModel, *, ax: "Axes | None" = None
) -> "Figure":
    """Draw the fitted smiles as lines, and the quotes as dots or spreads, for up to ten expiries.

    Parameters
    ----------
    calibration : Calibration, VolSurface, LocalVol or StochasticLocalVol
        The result of `mcpy.calibrate`, a surface, or a model that holds one.
    ax : Axes, optional
        The axes to draw on. The default is a new figure.
    """
    found = (
        calibration
        if isinstance(calibration, Calibration)
        else _surface("calibration", calibration)
    )
    (ax,) = panels(ax, 1)
    from matplotlib import colormaps

    dates = np.unique(found.expiry)
    dates = dates[np.unique(np.linspace(0, len(dates) - 1, MOST_SMILES).round().astype(int))]
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(dates)))
    for time, colour in zip(dates.tolist(), colours, strict=True):
        shown = found.expiry == time
        if is_dense := shown.sum() > MANY_QUOTES:
            forward = (
                found.model._forward(time)
                if isinstance(found, Calibration)
                else found.forward(time)
            )
            distances = abs(np.log(found.strike / forward))
            central = found.implied_vol[shown][distances[shown].argmin()]
            shown &= distances <= max(SMILE_REACH * central * time**0.5, distances[shown].min())
        strikes, vols = found.strike[shown], found.implied_vol[shown]
        grid = np.linspace(strikes.min(), strikes.max(), SMILE_POINTS)
        label = f"{365 * time:.0f} days" if time < 1 else f"{time:.3g} year{'s' * (time != 1)}"
        ours = _fitted(found, grid, time, float(np.median(vols)))
        ax.plot(
            grid,
            100 * ours,
            color=colour,
            marker="" if np.ptp(grid) else "_",
            label=label,
            linewidth=0.8 if is_dense else None,
        )
        if found.bid_vol is not None and found.ask_vol is not None:
            spreads = 100 * found.bid_vol[shown], 100 * found.ask_vol[shown]
            ax.vlines(strikes, *spreads, color=colour, linewidth=0.8, alpha=0.6)
        ax.plot(strikes, 100 * vols, "o", color=colour, markersize=1 if is_dense else 3.5)
    has_spreads = found.bid_vol is not None
    ax.plot(
        [],
        [],
        "|" if has_spreads else "o",
        color=GREY,
        markersize=8 if has_spreads else 3.5,
        label="Bid to ask" if has_spreads else "Market",
    )
    name = type(found.model if isinstance(found, Calibration) else found).__name__
    ax.plot([], [], color=GREY, label=name)
    ax.legend(frameon=False, fontsize="small", ncols=2)
    return finished(ax, "Strike", "Implied volatility, %")


def local_vol(
    surface: VolSurface | SurfaceModel | Calibration, *, ax: "Axes | None" = None
) -> "Figure":
    """Draw the local volatility as a map over time and the spot, where the spot is likely to be.

    Parameters
    ----------
    surface : VolSurface, LocalVol, StochasticLocalVol or a Calibration of either
        The surface, or a model or a calibration that holds it.
    ax : Axes, optional
        The axes to draw on. The default is a new figure.
    """
    found = _surface("surface", surface)
    (ax,) = panels(ax, 1)
    edges = np.linspace(0, found.expiry.max(), MAP_POINTS + 1)
    times = (edges[1:] + edges[:-1]) / 2
    forwards = found.forward(times)
    reaches = MAP_REACH * found.vol(forwards, times) * np.sqrt(times)
    low = max((forwards * np.exp(-reaches)).min(), min(found.strike.min(), 0.9 * found.spot))
    high = min((forwards * np.exp(reaches)).max(), max(found.strike.max(), 1.1 * found.spot))
    levels = np.linspace(low, high, MAP_POINTS + 1)
    spots = (levels[1:, None] + levels[:-1, None]) / 2
    vols = np.ma.masked_where(
        abs(np.log(spots / forwards)) > reaches, 100 * found.local_vol(spots, times)
    )
    least, most = np.percentile(vols.compressed(), COLOURED)
    mesh = ax.pcolormesh(
        edges, levels, vols, vmin=least, vmax=max(most, least + 1), rasterized=True
    )
    ax.plot(times, forwards, color="white", linewidth=1, linestyle="--")
    ax.figure.colorbar(mesh, ax=ax, extend="both", label="Local volatility, %")
    return finished(ax, "Years", "Spot")


def vega(greeks: Greeks, *, asset: str | None = None, ax: "Axes | None" = None) -> "Figure":
    """Draw the vega of each quote, by strike and expiry.

    A mark's colour and area show its vega. It is hollow if that is within two standard errors of 0.

    Parameters
    ----------
    greeks : Greeks
        What `mcpy.greeks` has returned for one product, with "model.surface" among its names.
    asset : str, optional
        The asset to show, if the Greeks are by several surfaces of a `Market`.
    ax : Axes, optional
        The axes to draw on. The default is a new figure.
    """
    held = [
        name for name in checked("greeks", greeks, Greeks, "greeks") if name.endswith(".surface")
    ]
    if not held:
        raise ValueError(f"greeks must hold 'model.surface', got {brief(list(greeks))}")
    by_asset = {
        name.removeprefix("model").removesuffix(".surface")[1:] or None: name for name in held
    }
    name = held[0] if asset is None and len(held) == 1 else by_asset.get(asset)
    if name is None:
        raise ValueError(f"asset must be any of {brief(list(by_asset))}, got {brief(asset)}")
    (ax,) = panels(ax, 1)
    strikes, expiries = np.array(greeks._labels[name]).T
    values, errors = np.array([(x.value, x.stderr) for x in cast(list[Estimate], greeks[name])]).T
    dates, rows = np.unique(expiries, return_inverse=True)
    largest, is_clear = abs(values).max() or 1, abs(values) > 2 * errors
    sizes = LEAST_MARK + (LARGEST_MARK - LEAST_MARK) * abs(values) / largest
    ax.scatter(
        strikes[~is_clear],
        rows[~is_clear],
        LEAST_MARK,
        facecolors="none",
        edgecolors=GREY,
        linewidths=0.4,
    )
    marks = ax.scatter(
        strikes[is_clear], rows[is_clear], sizes[is_clear], values[is_clear], cmap="RdBu",
        vmin=-largest, vmax=largest, edgecolors=GREY, linewidths=0.4,
    )  # fmt: skip
    ticks = range(0, len(dates), len(dates) // MOST_TICKS + 1)
    ax.set_yticks(ticks, [f"{dates[each]:.3g}" for each in ticks])
    ax.set_ylim(-0.6, len(dates) - 0.4)
    ax.figure.colorbar(marks, ax=ax, label="Vega, per 1.0 of volatility")
    return finished(ax, "Strike", "Expiry, years")


def _surface(name: str, given: object) -> VolSurface:
    held = given.model if isinstance(given, Calibration) else given
    held = held.surface if isinstance(held, SurfaceModel) else held
    if not isinstance(held, VolSurface):
        either = "a Calibration" if name == "calibration" else "the Calibration of one"
        raise TypeError(
            f"{name} must be a VolSurface, a model that holds one, or {either}, as from "
            f"mcpy.calibrate, got {brief(held)}"
        )
    return held


def _fitted(found: Calibration | VolSurface, strikes: Floats, time: float, near: float) -> Floats:
    if isinstance(found, Calibration) and not isinstance(found.model, SurfaceModel):
        return model_vols(found.model, strikes, 0 * strikes + time, 0 * strikes + near)
    vols: Floats = _surface("calibration", found).vol(strikes, time)
    return vols
