"""The Greeks of a book's trades, as columns."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import cast

from mcpy.base import Estimate, Scale
from mcpy.bumps.names import ALL, GREEKS, Names
from mcpy.cli.arguments import row_of
from mcpy.cli.desk import Desk
from mcpy.cli.terminal import warnings_at
from mcpy.files.faults import location
from mcpy.models import Model
from mcpy.pricing.book import Outcome
from mcpy.pricing.holdings import FAULTS, Holding
from mcpy.sensitivities.book import greeks_job, own_names
from mcpy.sensitivities.results import Greeks

VEGA_NOTE = (
    "Under stochastic volatility, vega moves only today's variance. To sum over a book, use "
    "--which parallel_vega."
)
Columns = dict[str, Estimate]


def greek_names(desk: Desk, by_default: bool = False) -> list[str]:
    """A name that suits no trade is a mistake. One that suits only some is left empty elsewhere."""
    given, holdings = desk.given, desk.book.holdings
    typed = [name.strip() for name in (given["which"] or "").split(",") if name.strip()]
    # Only a contract's params and a market's assets can have capitals.
    own = {f"product.{name}" for each in holdings for name in getattr(each.product, "params", ())}
    for model in (each for each in desk.models if each._names):
        own |= {f"model.{name}" for name, *_ in model._parameters()}
    names = [name if name.removesuffix(".values") in own else name.lower() for name in typed]
    for name in (each for each in names if each != ALL):
        for holding in holdings:
            try:
                Names(holding.product, holding.model).find(name)
                break
            except ValueError as error:
                refusal = str(error)
        else:
            raise ValueError(f"--{refusal}")
    return list(dict.fromkeys(names or (GREEKS if by_default or given["greeks"] else ())))


def vega_note(desk: Desk, names: Sequence[str]) -> str:
    return VEGA_NOTE * ("vega" in names and any(map(_has_partial_vega, desk.models)))


def _has_partial_vega(model: Model) -> bool:
    return any(x.greek == "vega" and x.scale is Scale.VARIANCE for _, x, _ in model._parameters())


def greeks_of(desk: Desk, names: Sequence[str]) -> list[Columns]:
    if not names:
        return [{} for _ in desk.trades]
    runs = [] if desk.book.is_portfolio else [[at] for at in range(len(desk.trades))]
    found = desk.results(partial(_job, desk, names), "Greeks", runs)
    return [
        _flattened(x, row_of(trade).holding.whole)
        for x, trade in zip(found, desk.trades, strict=True)
    ]


def _job(desk: Desk, names: Sequence[str], run: Sequence[Holding]) -> list[Outcome[Greeks]]:
    """Return the named Greeks that exist. If they fail together, each is tried alone."""

    def names_for(known: Names) -> list[str]:
        """A trade on some of a market's assets has no Greeks by the others."""
        if run[0].model is run[0].whole:
            return list(names)
        return [x for x in names if x == ALL or x.startswith("product.") or own_names([x], known)]

    try:
        with warnings_at(location(desk.path, cast(int, run[0].id))):
            return greeks_job(desk.book, names_for, "auto", desk.paths, desk.tol, run)
    except FAULTS as error:
        if len(run) > 1:
            raise
        if len(names) == 1:
            return [Outcome(Greeks(), [f"there is no {names[0]}: {error}"])]
    found, parts = Greeks(), [_job(desk, [name], run)[0] for name in names]
    found.update(pair for each in parts for pair in each.found.items())
    found._labels = {name: x for each in parts for name, x in each.found._labels.items()}
    return [Outcome(found, list(dict.fromkeys(x for each in parts for x in each.warnings)))]


def _flattened(found: Greeks, whole: Model) -> Columns:
    """A list becomes delta_0 and so on, or delta_SPX where its entries have names."""
    flat: Columns = {}
    for name, value in found.items():
        if not isinstance(value, list):
            flat[name] = value
            continue
        for at, (label, each) in enumerate(zip(found._labels[name], value, strict=True)):
            parts, suffix = label if isinstance(label, tuple) else (label,), str(at)
            if all(isinstance(part, str) for part in parts):
                assets = tuple(sorted(parts, key=whole._names.index))
                suffix = "_".join(assets)
                if "." in name:  # a field's entries are numbered as in the whole market
                    suffix = str(list(combinations(whole._names, len(assets))).index(assets))
            flat[f"{name}_{suffix}"] = each
    return flat
