"""`mcpy simulate`: simulate a model's paths."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcpy import plot
from mcpy.base import tracked
from mcpy.base.paths import Paths, path_layout
from mcpy.cli.arguments import Arguments, dialect_of, options_of
from mcpy.cli.destination import Destination, optional_panel
from mcpy.cli.terminal import as_table, say
from mcpy.engine.simulate import simulate
from mcpy.files.cells import SCHEDULES, Cells, schedule
from mcpy.files.dialect import errors_from
from mcpy.files.faults import quoted
from mcpy.files.names import as_name, nearest
from mcpy.files.output import check_fits
from mcpy.files.saved import load_model
from mcpy.files.schedules import Schedules
from mcpy.files.terms import build, class_named, columns_for, suspicions
from mcpy.models import SAVED_MODELS, Model, checked_model

MOST_NUMBERS = 10**8  # in all of the paths, which are held in memory: 800 MB
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def run(given: Arguments) -> int:
    options: dict[str, Any] = {**options_of({**given, "paths": None}), "paths": given["paths"]}
    cells, name = dialect_of(given).cells, given["model"]
    is_class = name.lower() in (kind.__name__.lower() for kind in SAVED_MODELS)
    file = Path(name) if not is_class and ("." in name or Path(name).exists()) else None
    output = Destination.of(given, file)
    model, times = _model(name, file, given["fields"], cells), _times(given, cells)
    shapes = [shape for shape, _ in path_layout(model, 1, len(times)).values()]
    if (size := given["paths"] * sum(map(math.prod, shapes))) > MOST_NUMBERS:
        allowed = f"at most {MOST_NUMBERS:,} numbers"
        raise ValueError(f"--paths and --times must come to {allowed}, got {size:,.0f}")
    check_fits(output.form, given["paths"] * len(times))
    paths = simulate(model, times, measure=given["measure"], **options)

    if output.form == "table":
        output.write([_summary(paths), f"{given['measure']} measure, seed {paths.seed}\n".encode()])
    else:
        output.write_rows(["path", "time", *paths._columns], _rows(paths))
        if given["seed"] is None:
            say(f"seed {paths.seed}")
    if output.plot:
        title = f"{type(model).__name__}, {given['measure']}"
        with output.figure([title, f"At time {times[-1]:.3g}", "Probability plot"]) as axes:
            plot.fan(paths, ax=axes[0])
            with optional_panel(axes[1]):
                plot.distribution(paths, ax=axes[1:])
    return 0


def _model(name: str, file: Path | None, pairs: Sequence[str], cells: Cells) -> Model:
    base = load_model(file) if file else None
    with errors_from("MODEL"):
        kind = type(base) if base else class_named(name, SAVED_MODELS)
    record: dict[str, str] = {}
    for pair in pairs:
        text, _, value = (each.strip() for each in pair.partition("="))
        if not value or (field := as_name(text)) in record:
            raise ValueError(f"each field must be given once, as spot=100, got {quoted(pair)}")
        if field not in (fields := columns_for(kind)):
            meant = nearest(field, fields)
            advice = f"Did you mean {meant}?" if meant else f"Its fields are {', '.join(fields)}."
            advice = f"Give --{field}." if field in ("expiry", "times", "paths", "seed") else advice
            raise ValueError(f"{kind.__name__} has no field {quoted(text)}. {advice}")
        record[field] = value
    built, faults = build(kind, record, Schedules(cells), base)
    if faults:
        raise ValueError("\n".join(f"{field}=: {error}" for field, error in faults))
    model = checked_model(built)
    for field, warning in suspicions(model, record):
        say(f"warning: {field}: {warning}")
    return model


def _times(given: Arguments, cells: Cells) -> list[float]:
    """Return time 0, and then the times that the flags ask for."""
    text = given["times"].strip()
    if text.lower() in SCHEDULES:
        with errors_from("--expiry"):
            return [0.0, *schedule(text, cells.times.read(given["expiry"] or "1"))]
    if given["expiry"]:
        raise ValueError("--expiry must be left out where --times is a list")
    with errors_from("--times"):
        times = cells.dates(text)
    return times if not times or times[0] <= 0 else [0.0, *times]


def _rows(paths: Paths) -> Iterator[Sequence[object]]:
    times, columns = paths.times.tolist(), paths._columns.values()
    for path in tracked(range(len(paths.spot)), "Writing", len(paths.spot)):
        states = (column[path].tolist() for column in columns)
        yield from zip([path] * len(times), times, *states, strict=True)


def _summary(paths: Paths) -> bytes:
    spots, rows = np.atleast_3d(paths.spot), []
    statistics = [spots.mean(axis=0), spots.std(axis=0), *np.quantile(spots, QUANTILES, axis=0)]
    several = paths.spot.ndim == 3
    for asset in range(spots.shape[2]):
        decimals = max(4 - math.floor(math.log10(abs(statistics[0][:, asset]).max() or 1)), 0)
        for at, time in enumerate(paths.times):
            cells = [f"{each[at, asset]:z.{min(decimals, 60)}f}" for each in statistics]
            label = paths.assets[asset] if paths.assets else str(asset)
            rows.append([*[label] * several, f"{time:.4f}", *cells])
    header = [*["asset"] * several, "time", "mean", "std", *(f"{each:.0%}" for each in QUANTILES)]
    return as_table(header, rows, ">" * len(header))
