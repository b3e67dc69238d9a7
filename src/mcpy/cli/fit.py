"""`mcpy fit`: fit a model to a history of prices or of futures, or a market to several."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcpy import plot
from mcpy.cli.arguments import Arguments, dialect_of, market_of, model_class
from mcpy.cli.destination import FAN_PATHS, Destination, optional_panel
from mcpy.cli.terminal import as_table
from mcpy.engine.simulate import simulate
from mcpy.files.dialect import Dialect, errors_from
from mcpy.files.faults import quoted
from mcpy.files.history import read_histories
from mcpy.fitting.fit import fit
from mcpy.fitting.futures import side_by_side
from mcpy.fitting.history import History, checked_history
from mcpy.fitting.markets import fit_histories
from mcpy.fitting.one_price import FITTED, fit_history
from mcpy.fitting.result import Fit
from mcpy.market import history as market_history
from mcpy.models import Model, SchwartzSmith
from mcpy.models.capabilities import reachable_times
from mcpy.plot.canvas import GREY

HEADER = "field", "value", "stderr"
SHORTEST_GAP = 1.5  # periods. A longer step rounds to two or more, so a price is missing.
FORECAST_SHARE, LONGEST_FORECAST = 0.25, 5  # of the history and in years, to keep both in view

FORECAST_DATES = 61
Series = Sequence[market_history.History]


class Fitted(NamedTuple):
    fit: Fit
    history: History  # of the first asset, or of the nearest futures


def run(given: Arguments) -> int:
    advice = "For stochastic volatility, see `mcpy calibrate`."
    kind = model_class(given, [*FITTED, SchwartzSmith], advice)
    path, dialect, period = given["history"], dialect_of(given), given["period"]
    output, market = Destination.of(given, path, saves=True), market_of(given, dialect)
    with errors_from("--period"):
        period = None if period is None else dialect.cells.period(period)
    columns, maturities = list(dict.fromkeys(given["column"])), _maturities(given, kind, dialect)
    series = read_histories(path, dialect, columns or ([] if maturities else [None]), kind)
    source = ", ".join(quoted(each.name) for each in series)
    if maturities and len(series) != len(maturities):
        raise ValueError(
            f"--maturities must have one entry for each of the columns {source}, got "
            f"{len(maturities)}. Choose among them with --column or --ignore."
        )
    with _faults_of(path):
        if maturities:
            found, history = _fit_futures(series, period, maturities, market)
        else:
            names = columns if len(columns) > 1 else []
            found, history = _fit_prices(kind, series, names, period, market)

    errors = {name: error if error < math.inf else None for name, error in found.stderr.items()}
    notes: dict[str, object] = {"stderr": errors, "log_likelihood": found.log_likelihood}
    notes |= {"prices": len(history.prices), "period": history.period}
    gaps = int((history.periods > SHORTEST_GAP).sum())
    about = f"{kind.__name__} on {len(history.prices):,} prices from {source}, "
    about += f"{1 / history.period:.4g} a year"
    about += f", with {gaps:,} gap{'s' * (gaps > 1)}" if gaps else ""
    about += f". Log-likelihood {found.log_likelihood:.2f}\n"
    if found.measurement_errors:
        notes["measurement_errors"] = found.measurement_errors
        about += f"{found._measurement_line}\n"
    fields = found.model._parameters()
    today = {name: x for name, _, x in fields if name.rpartition(".")[2] in ("spot", "deviation")}
    rows = [*([name, f"{x:.12g}", "-"] for name, x in today.items()), *found._rows()]
    rows += [[name, f"{value:.12g}", "-"] for name, value in found._fixed.items()]
    values: list[list[object]] = [[name, value, None] for name, value in today.items()]
    estimates = found._values
    values += [[name, estimates[name], error] for name, error in errors.items()]
    values += [[name, value, None] for name, value in found._fixed.items()]
    table = as_table(HEADER, rows, "<>>") + about.encode()
    output.write_model(found.model, notes, table, HEADER, values)
    if output.plot:
        _draw(output, found.model._members[0], history, "".join(found.model._names[:1]))
    return 0


@contextmanager
def _faults_of(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        is_flag = str(error).startswith(("period", "maturities"))
        raise ValueError(f"{path}: {'--' * is_flag}{error}") from None


def _maturities(given: Arguments, kind: type[Model], dialect: Dialect) -> list[float]:
    if (text := given["maturities"]) is None and kind is SchwartzSmith:
        example = 'such as "1M 6M 1Y"'
        raise ValueError(f"--maturities must give each column's time to delivery, {example}")
    if text is not None and kind is not SchwartzSmith:
        raise ValueError(
            "--maturities must be left out, as only SchwartzSmith is fitted to futures"
        )
    with errors_from("--maturities"):
        if text and re.search("[a-zA-Z],", text):  # as in 1M,6M, where no comma can be a decimal's
            text = text.replace(",", " ")
        return [] if text is None else dialect.cells.dates(text)


def _fit_prices(
    kind: type[Model], series: Series, names: Sequence[str], period: float | None,
    market: dict[str, Any],
) -> Fitted:  # fmt: skip
    histories = [checked_history(kind, x.prices, period, x.times, FITTED[kind]) for x in series]
    if not names:
        return Fitted(fit_history(kind, histories[0], **market), histories[0])
    kinds, divs = dict.fromkeys(names, kind), dict.fromkeys(names, market.get("div", 0.0))
    by_name = dict(zip(names, histories, strict=True))
    return Fitted(fit_histories(kinds, by_name, market.get("rate", 0.0), divs), histories[0])


def _fit_futures(
    series: Series, period: float | None, maturities: Sequence[float],
    market: dict[str, Any],
) -> Fitted:  # fmt: skip
    nearest, (table, times) = series[int(np.argmin(maturities))], side_by_side(series)
    found = fit(SchwartzSmith, table, period=period, times=times, maturities=maturities, **market)
    return Fitted(found, checked_history(SchwartzSmith, nearest.prices, period, nearest.times, 2))


def _draw(output: Destination, model: Model, history: History, name: str) -> None:
    past, prices = np.append(-np.cumsum(history.lengths[::-1])[::-1], 0), history.prices
    title = f"{type(model).__name__}'s real-world forecast" + f" of {name}" * bool(name)
    horizon = min(-past[0] * FORECAST_SHARE, LONGEST_FORECAST)
    with output.figure([title, "The history's steps", "Probability plot"]) as axes:
        axes[0].plot(past, prices, color=GREY, linewidth=0.8, label="History")
        with optional_panel(axes[0]):
            times = reachable_times(model, np.linspace(0, horizon, FORECAST_DATES))
            paths = simulate(model, times, paths=FAN_PATHS, measure="real", seed=1)
            plot.fan(paths, count=0, ax=axes[0])
            axes[0].set_xlabel("Years from the latest price")
        with optional_panel(axes[1]):
            steps = np.diff(prices) if model._signed else prices[1:] / prices[:-1]
            plot.distribution(steps, ax=axes[1:])
            axes[1].set_xlabel("Change in price" if model._signed else "Price over the one before")
            axes[2].set_ylabel("Change in price" if model._signed else "Log return")
