"""Draw the first few trades of a book, each on a panel of its own."""

import numpy as np

from mcpy import plot
from mcpy.base import MultiAsset, Scale, fields_of
from mcpy.cli.desk import Desk
from mcpy.cli.destination import FAN_PATHS, optional_panel
from mcpy.cli.terminal import warnings_at
from mcpy.engine.simulate import simulate
from mcpy.models.capabilities import reachable_times
from mcpy.pricing.cashflows import cashflows
from mcpy.products import EarlyExercise, as_of
from mcpy.products.compatibility import narrowed_pair
from mcpy.products.inventory import Inventory
from mcpy.studies.timing import timing

MOST_PANELS = 6  # more would be too small to read
FAN_DATES = 53  # with today, which makes them weekly over a year
LINE_STYLES = {"strike": ":", "barrier": "-."}  # for the price levels that a fan chart marks


def draw_trades(desk: Desk) -> None:
    """Draw the exercise boundaries first, then each inventory's states or else a fan chart."""
    output, options = desk.output, desk.options
    ordered = sorted(desk.trades, key=lambda trade: not isinstance(trade.product, EarlyExercise))
    shown, seed, threads = ordered[:MOST_PANELS], options["seed"], options.get("threads")
    with output.figure([trade.id for trade in shown]) as axes:
        for ax, trade in zip(axes, shown, strict=True):
            product, model = as_of(trade.product, trade.model), trade.model
            product, model = narrowed_pair(product, model) if trade.asset else (product, model)
            with optional_panel(ax), warnings_at(desk.where(trade)):
                if isinstance(product, EarlyExercise):
                    plot.boundary(timing(product, model, seed=seed, threads=threads), ax=ax)
                    continue
                if isinstance(product, Inventory):
                    plot.states(cashflows(product, model, seed=seed, threads=threads), ax=ax)
                    continue
                times = reachable_times(model, np.linspace(0, product._dates[-1], FAN_DATES))
                fields = () if isinstance(model, MultiAsset) else fields_of(product)
                for name, parameter, level in fields:
                    style = LINE_STYLES.get(name)
                    if style and parameter.scale is Scale.PRICE and level is not None:
                        ax.axhline(level, color="black", ls=style, zorder=3, label=name.title())
                plot.fan(simulate(model, times, paths=FAN_PATHS, seed=seed, threads=threads), ax=ax)
