"""`mcpy price`: price every trade in a book."""

import dataclasses
import operator
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mcpy import plot
from mcpy.analytic.prices import formula_if_any
from mcpy.base import MultiAsset, Scale, fields_of, tracked
from mcpy.base.digits import rounded
from mcpy.base.estimate import Estimate
from mcpy.bumps.names import ALL, GREEKS, Names
from mcpy.cli.arguments import Arguments, options_of, passed_through, trades_of
from mcpy.cli.destination import FAN_PATHS, Destination, optional_panel
from mcpy.cli.scheduler import connected
from mcpy.cli.terminal import as_table, say, warnings_at
from mcpy.engine.simulate import simulate
from mcpy.files.faults import Faults, location
from mcpy.files.output import as_json, as_value
from mcpy.files.trades import Trade
from mcpy.models import Model
from mcpy.models.capabilities import reachable_times
from mcpy.portfolio.trades import price_pairs
from mcpy.pricing.cashflows import cashflows
from mcpy.pricing.request import Keywords
from mcpy.products import EarlyExercise
from mcpy.products.inventory import Inventory
from mcpy.sensitivities.greeks import greeks
from mcpy.sensitivities.results import Greeks as Found
from mcpy.studies.timing import timing

MOST_PANELS = 6  # more would be too small to read
LINE_STYLES = {"strike": ":", "barrier": "-."}  # for the price levels that a fan chart marks
VEGA_NOTE = (
    "Under stochastic volatility, vega moves only today's variance. To sum over a book, use "
    "--which parallel_vega.\n"
)
Greeks = dict[str, Estimate]


def run(given: Arguments) -> int:
    book, options = given["book"], options_of(given)
    output = Destination.of(given, book, given["saved"], given["contracts"])
    trades = trades_of(book, given, options)
    names = _greek_names(given, trades)
    with connected(given["scheduler"]) as options["executor"]:
        estimates = _prices(book, trades, options)
        each = tracked(trades, "Trades", len(trades))
        found = [_greeks(book, trade, names, options) for trade in each]

    rows = list(zip(trades, estimates, found, strict=True))
    records = [_record(*row, nested=False) for row in rows]
    header = list({name: None for record in records for name in record})
    extras = passed_through(trades, [*header, "price", "analytic", "greeks"])
    if output.form == "table":
        is_partial = "vega" in names and any(map(_has_partial_vega, {x.model for x in trades}))
        footer = VEGA_NOTE * is_partial + f"seed {options['seed']}\n"
        output.write([_table(rows, extras), footer.encode()])
    elif output.form == "json":
        results = (_record(*row, nested=True) for row in rows) if names else records
        values = ({title: as_value(cell) for title, cell in x.items()} for x in extras)
        output.write(as_json(map(operator.or_, results, values)))
    else:
        pairs = zip(records, extras, strict=True)
        cells = ([*map(record.get, header), *extra.values()] for record, extra in pairs)
        output.write_rows([*header, *extras[0]], cells)
    if output.plot:
        _draw(output, book, trades, options)
    return 0


def _prices(book: Path, trades: Sequence[Trade], options: Keywords) -> list[Estimate]:
    faults, estimates = Faults(book), []
    results = price_pairs([(trade.product, trade.model) for trade in trades], options)
    for trade, (estimate, messages) in zip(trades, results, strict=True):
        if estimate is None:
            faults.add(trade.line, None, " ".join(messages))
            continue
        estimates.append(estimate)
        for message in messages:
            say(f"{location(book, trade.line)}: warning: {message}")
    faults.raise_any()
    return estimates


def _greek_names(given: Arguments, trades: Sequence[Trade]) -> list[str]:
    """A name that suits no trade is a mistake. One that suits only some is left empty elsewhere."""
    typed = [name.strip() for name in (given["which"] or "").split(",") if name.strip()]
    # Only a contract's params and a market's assets can have capitals.
    own = {f"product.{name}" for each in trades for name in getattr(each.product, "params", ())}
    for model in {each.model for each in trades if each.model._names}:
        own |= {f"model.{name}" for name, *_ in model._parameters()}
    names = [name if name.removesuffix(".values") in own else name.lower() for name in typed]
    for name in (each for each in names if each != ALL):
        for trade in trades:
            try:
                Names(trade.product, trade.model).find(name)
                break
            except ValueError as error:
                refusal = str(error)
        else:
            raise ValueError(f"--{refusal}")
    return list(dict.fromkeys(names or (GREEKS if given["greeks"] else ())))


def _has_partial_vega(model: Model) -> bool:
    return any(x.greek == "vega" and x.scale is Scale.VARIANCE for _, x, _ in model._parameters())


def _greeks(book: Path, trade: Trade, names: Sequence[str], options: Keywords) -> Greeks:
    """Return the named Greeks that exist. If they fail together, each is tried alone."""
    if not names:
        return {}
    try:
        with warnings_at(location(book, trade.line)):
            return _flattened(greeks(trade.product, trade.model, names, **options))
    except (ValueError, ArithmeticError) as error:
        if len(names) == 1:
            say(f"{location(book, trade.line)}: warning: there is no {names[0]}: {error}")
            return {}
    parts = [_greeks(book, trade, [name], options) for name in names]
    return {name: value for part in parts for name, value in part.items()}


def _flattened(found: Found) -> Greeks:
    """A list becomes delta_0 and so on, or delta_SPX where its entries have names."""
    flat: Greeks = {}
    for name, value in found.items():
        if not isinstance(value, list):
            flat[name] = value
            continue
        for at, (label, each) in enumerate(zip(found._labels[name], value, strict=True)):
            parts = label if isinstance(label, tuple) else (label,)
            is_named = "." not in name and all(isinstance(part, str) for part in parts)
            flat[f"{name}_{'_'.join(parts) if is_named else at}"] = each
    return flat


def _record(trade: Trade, estimate: Estimate, found: Greeks, nested: bool) -> dict[str, object]:
    record = {"id": trade.id, **dataclasses.asdict(estimate)}
    if estimate.intrinsic is not None:
        record["intrinsic"] = estimate.intrinsic
    if nested:
        pairs = {name: {"value": x.value, "stderr": x.stderr} for name, x in found.items()}
        return record | {"greeks": pairs}
    for name, greek in found.items():
        record |= {name: greek.value, f"{name}_stderr": greek.stderr}
    return record


def _table(rows: Sequence[tuple[Trade, Estimate, Greeks]], extras: list[dict[str, str]]) -> bytes:
    names = list({name: None for _, _, found in rows for name in found})
    has_intrinsic = any(estimate.intrinsic is not None for _, estimate, _ in rows)
    cells = [
        [
            trade.id,
            *(rounded(number, estimate.stderr) for number in (estimate.value, estimate.stderr)),
            _formula_cell(trade, estimate.stderr),
            *[_intrinsic_cell(estimate)] * has_intrinsic,
            *(str(found.get(name, "-")) for name in names),
            *(f"{estimate.paths:,}", f"{estimate.seconds:.2f}", estimate.method),
        ]
        for trade, estimate, found in tracked(rows, "Table", len(rows))
    ]
    header = ["id", "price", "stderr", "analytic", *["intrinsic"] * has_intrinsic, *names]
    header += ["paths", "seconds", "method"]
    cells = [[*own, *extra.values()] for own, extra in zip(cells, extras, strict=True)]
    alignments = "<" + ">" * (len(header) - 2) + "<" * (1 + len(extras[0]))
    return as_table([*header, *extras[0]], cells, alignments)


def _intrinsic_cell(estimate: Estimate) -> str:
    return "-" if estimate.intrinsic is None else rounded(estimate.intrinsic, estimate.stderr)


def _formula_cell(trade: Trade, stderr: float) -> str:
    formula = formula_if_any(trade.product, trade.model)
    if formula is None or formula.is_rough:
        return "-"
    if formula.error > 0:  # show it only as far as its first uncertain digit
        return "~" + rounded(formula.value, max(stderr, 10 * formula.error))
    return rounded(formula.value, stderr)


def _draw(output: Destination, book: Path, trades: Sequence[Trade], options: Keywords) -> None:
    """Draw the exercise boundaries first, then each inventory's states or else a fan chart."""
    ordered = sorted(trades, key=lambda trade: not isinstance(trade.product, EarlyExercise))
    shown, seed, threads = ordered[:MOST_PANELS], options["seed"], options.get("threads")
    with output.figure([trade.id for trade in shown]) as axes:
        for ax, trade in zip(axes, shown, strict=True):
            product, model = trade.product, trade.model
            with optional_panel(ax), warnings_at(location(book, trade.line)):
                if isinstance(product, EarlyExercise):
                    plot.boundary(timing(product, model, seed=seed, threads=threads), ax=ax)
                    continue
                if isinstance(product, Inventory):
                    plot.states(cashflows(product, model, seed=seed, threads=threads), ax=ax)
                    continue
                times = reachable_times(model, np.linspace(0, product._dates[-1], 53))
                fields = () if isinstance(model, MultiAsset) else fields_of(product)
                for name, parameter, level in fields:
                    style = LINE_STYLES.get(name)
                    if style and parameter.scale is Scale.PRICE and level is not None:
                        ax.axhline(level, color="black", ls=style, zorder=3, label=name.title())
                plot.fan(simulate(model, times, paths=FAN_PATHS, seed=seed, threads=threads), ax=ax)
