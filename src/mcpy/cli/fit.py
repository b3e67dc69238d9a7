"""`mcpy fit`: fit a model to a history of prices."""

import math

import numpy as np

from mcpy import plot
from mcpy.cli.arguments import Arguments, cells_of, dialect_of, errors_from, market_of, model_class
from mcpy.cli.destination import FAN_PATHS, Destination, optional_panel
from mcpy.cli.terminal import as_table
from mcpy.engine.simulate import simulate
from mcpy.files.faults import quoted
from mcpy.files.history import read_history
from mcpy.fitting.fit import FITTED, fit_history
from mcpy.fitting.history import History, checked_history
from mcpy.models import Model
from mcpy.models.capabilities import reachable_times
from mcpy.plot.canvas import GREY

HEADER = "field", "value", "stderr"
SHORTEST_GAP = 1.5  # periods. A longer step rounds to two or more, so a price is missing.
FORECAST_SHARE, LONGEST_FORECAST = 0.25, 5  # of the history and in years, to keep both in view


def run(given: Arguments) -> int:
    kind = model_class(given, FITTED, "For stochastic volatility, see `mcpy calibrate`.")
    path, dialect, period = given["history"], dialect_of(given), given["period"]
    output, market = Destination.of(given, path, saves=True), market_of(given, dialect)
    with errors_from("--period"):
        period = None if period is None else cells_of(dialect).period(period)
    prices = read_history(path, dialect, kind, given["column"])
    try:
        history = checked_history(kind, prices.values, period, prices.times, FITTED[kind])
        found = fit_history(kind, history, **market)
    except ValueError as error:
        raise ValueError(f"{path}: {'--' * str(error).startswith('period')}{error}") from None

    errors = {name: error if error < math.inf else None for name, error in found.stderr.items()}
    notes = {"stderr": errors, "log_likelihood": found.log_likelihood}
    notes |= {"prices": len(history.prices), "period": history.period}
    gaps = int((history.periods > SHORTEST_GAP).sum())
    about = f"{kind.__name__} on {len(history.prices):,} prices from {quoted(prices.column)}, "
    about += f"{1 / history.period:.4g} a year"
    about += f", with {gaps:,} gap{'s' * (gaps > 1)}" if gaps else ""
    rows = [["spot", f"{history.prices[-1]:.12g}", "-"], *found._rows()]
    rows += [[name, f"{value:.12g}", "-"] for name, value in found._fixed.items()]
    table = as_table(HEADER, rows, "<>>")
    table += f"{about}. Log-likelihood {found.log_likelihood:.2f}\n".encode()
    values: list[list[object]] = [["spot", history.prices[-1], None]]
    values += [[name, getattr(found.model, name), error] for name, error in errors.items()]
    values += [[name, value, None] for name, value in found._fixed.items()]
    output.write_model(found.model, notes, table, HEADER, values)
    if output.plot:
        _draw(output, found.model, history)
    return 0


def _draw(output: Destination, model: Model, history: History) -> None:
    past, prices = np.append(-np.cumsum(history.lengths[::-1])[::-1], 0), history.prices
    title = f"{type(model).__name__}'s real-world forecast"
    horizon = min(-past[0] * FORECAST_SHARE, LONGEST_FORECAST)
    with output.figure([title, "The history's steps", "Probability plot"]) as axes:
        axes[0].plot(past, prices, color=GREY, linewidth=0.8, label="History")
        with optional_panel(axes[0]):
            times = reachable_times(model, np.linspace(0, horizon, 61))
            paths = simulate(model, times, paths=FAN_PATHS, measure="real", seed=1)
            plot.fan(paths, count=0, ax=axes[0])
            axes[0].set_xlabel("Years from the latest price")
        with optional_panel(axes[1]):
            steps = np.diff(prices) if model._signed else prices[1:] / prices[:-1]
            plot.distribution(steps, ax=axes[1:])
            axes[1].set_xlabel("Change in price" if model._signed else "Price over the one before")
            axes[2].set_ylabel("Change in price" if model._signed else "Log return")
