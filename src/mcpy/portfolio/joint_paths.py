"""The paths of all of a book's assets as far as its last horizon, which each trade replays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcpy.base import Floats, Indices, Row
from mcpy.base.observables import NUMERAIRE, row_index
from mcpy.engine.design import Design
from mcpy.engine.options import SimulationOptions, choose_options, scheme_within
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates, with_dividends
from mcpy.market.dates import make_grid
from mcpy.models import Model
from mcpy.models.capabilities import Separable
from mcpy.portfolio.revaluation import OUTER

REPLICATES = 32  # Sobol sets. Path p belongs to set p % REPLICATES, in every batch.
UNIFORMS, INPUTS = 204, 205  # in the keys of the random streams
MOST_KEPT, FEWEST_IN_A_BATCH = 2**24, 2**10  # numbers in a batch's histories, and its paths
MOST_IN_A_BATCH, PARTS = 2**17, 16  # the paths asked for are rounded up to one of so many parts
# If the trades have more than FEW_DATES between them, a date may be read late, by a share
# of the gap to its trade's nearest other date. The errors of a trade's many periods largely cancel,
# so the share grows with the square root of their number, between these limits.
FEW_DATES, LEAST_DELAY, MOST_DELAY = 32, 0.01, 0.25
FEWEST_BRIDGES, MOST_BRIDGES = 16, 256  # steps, where continuous monitoring has no exact bridge
ROUNDING = 1e-9  # by which a sum of steps may miss a date

RowKey = tuple[str, int | None]  # a row's own name, and the index of its asset in the whole model


class Needs(NamedTuple):
    """What a trade reads of the joint paths."""

    model: Model
    assets: Sequence[int]  # the index in the whole model of each of its own
    events: EventDates
    until: float  # the last time whose state matters
    life: float = 0  # the number of all its dates, if the events stop at the last horizon


def row_keys(model: Model, assets: Sequence[int]) -> list[RowKey | None]:
    """Return the key of each row of a trade's state, or None if the whole model lacks that row.

    A trade that uses no asset still has a price, which is such a row.
    """

    def key(at: int, row: Row) -> RowKey | None:
        if at >= len(model._spots) and model._names and not row.owner:
            return row.name, None
        own = at if at < len(model._spots) else model._names.index(row.owner) if model._names else 0
        name = row.own_name if model._names else row.name
        return ("spot" if at < len(model._spots) else name, assets[own]) if assets else None

    return [key(*each) for each in enumerate(model._state)]


class JointPaths:
    """The simulation of every asset that a book uses, on the dates that its trades read."""

    def __init__(
        self, whole: Model, needs: Sequence[Needs], horizons: Sequence[float],
        keywords: Mapping[str, Any], options: SimulationOptions,
    ) -> None:  # fmt: skip
        model, assets = whole, list(range(len(whole._spots)))
        if isinstance(whole, Separable):
            assets = sorted({asset for each in needs for asset in each.assets}) or [0]
            model = (subset := whole._subset(assets))._alone() or subset
        model._check_dates(np.array(horizons))
        scheme = scheme_within(keywords.get("scheme", "auto"), whole, model)
        chosen = choose_options(model, [], scheme, "sobol", ())
        self.options = options._replace(scheme=chosen.scheme, conditional=False, in_book=False)
        self.model, self.rows = model, {key: at for at, key in enumerate(row_keys(model, assets))}
        asked = [[x for x in each.events.dates if x <= each.until] for each in needs]
        dates = _thinned(asked, [max(x.life, len(x.events.dates)) for x in needs], horizons)
        self.is_thinned = len(dates) < len(set(horizons).union(*asked))
        paces = [pace for each in needs for _, pace, _ in each.events.monitoring]
        steps = min(max(max(paces, default=0) * horizons[-1], FEWEST_BRIDGES), MOST_BRIDGES)
        monitoring = [(horizons[-1], steps / horizons[-1], 0)] * bool(paces)
        self.events = EventDates(with_dividends([0.0, *dates, *horizons], model), monitoring)
        neutral = self._simulation(real_world=False)
        is_monitored = any(each.events.sampled_sides for each in needs)
        grid = neutral.grid
        self.steps = np.arange(len(grid.lengths) + 1) if is_monitored else np.unique(grid.indices)
        self.times = np.append(0, np.cumsum(grid.lengths))[self.steps]
        self.simulations = {False: neutral}
        own = max(len(each.events.dates) * len(each.model._state) for each in needs)
        self.kept = max(len(self.steps) * (len(model._state) + 2 * is_monitored * len(assets)), own)

    def _simulation(self, real_world: bool) -> PreparedSimulation:
        return PreparedSimulation.of(
            self.model, self.options, self.events, MOST_IN_A_BATCH, real_world=real_world
        )

    def places(self, times: Floats | Sequence[float]) -> Indices:
        """Return the first recorded date from each time on, or else the last."""
        found = np.searchsorted(self.times, np.multiply(times, 1 - ROUNDING))
        return np.minimum(found, len(self.times) - 1)

    def sizes(self, paths: int, rows: int) -> list[int]:
        """Return the paths of each batch, if a trade keeps up to so many `rows` for each."""
        fitting = min(max(MOST_KEPT // max(self.kept, rows), FEWEST_IN_A_BATCH), MOST_IN_A_BATCH)
        size = 1 << (fitting.bit_length() - 1)
        part = max(min(1 << (paths.bit_length() - 1), size * PARTS) // PARTS, REPLICATES)
        whole, rest = divmod(-(-paths // part) * part, size)
        return [size] * whole + [1 << bit for bit in range(rest.bit_length()) if rest >> bit & 1]

    def batch(self, number: int, paths: int, *, real_world: bool = False) -> "Batch":
        """Simulate one batch of the paths. Both measures have the same random numbers."""
        if real_world not in self.simulations:
            self.simulations[real_world] = self._simulation(real_world)
        design, key = Design(paths, REPLICATES), (OUTER, number, self.options.seed)
        simulation = self.simulations[real_world].seeded(design, "sobol", key, shifted=True)
        history = simulation.record(self.steps, len(self.model._state))
        if not np.isfinite(history[-1, : len(self.model._spots)]).all():
            raise OverflowError(f"the prices overflow under {self.model}")
        return Batch(self, number, history)


def _thinned(
    dates: Sequence[Sequence[float]], counts: Sequence[float], horizons: Sequence[float]
) -> list[float]:
    """Return the dates to simulate. One is left out if its trades may all read the next instead.

    Each trade reads some `dates`, out of the `counts` in its whole life.
    """
    latest = dict(zip(horizons, horizons, strict=True))
    for own, count in zip(map(np.unique, dates), counts, strict=True):
        marks = np.unique([0, *own, *horizons])
        gaps, places = np.diff(marks, prepend=0, append=marks[-1]), np.searchsorted(marks, own)
        share = min(LEAST_DELAY * math.sqrt(count), MOST_DELAY)
        limits = own + share * np.minimum(gaps[places], gaps[places + 1])
        for date, limit in zip(own.tolist(), limits.tolist(), strict=True):
            latest[date] = min(latest.get(date, limit), limit)
    if len(latest) <= FEW_DATES:
        return sorted(latest)
    kept, limit = list[float](), -math.inf
    for date in sorted(latest):
        if date <= limit:
            kept[-1], limit = date, min(limit, latest[date])
        else:
            kept.append(date)
            limit = latest[date]
    return kept


@dataclass(frozen=True, eq=False)
class Batch:
    """Some of the joint paths, which are few enough to be kept in memory."""

    joint: JointPaths
    number: int
    history: Floats  # dates x rows x paths

    @property
    def paths(self) -> int:
        return int(self.history.shape[2])

    def numeraire(self, time: float) -> Floats:
        """Return the bank account on each path."""
        model, (at,) = self.joint.model, self.joint.places([time])
        row = row_index(model, NUMERAIRE)
        logs = np.zeros(self.paths) if row is None else self.history[at, row]
        return np.exp(logs) / model._discount(time)

    @cached_property
    def _uniforms(self) -> dict[tuple[int, int], Floats]:
        return {}

    def uniforms(self, side: int, asset: int) -> Floats:
        """Return the uniforms (dates x paths) from which every trade draws an asset's extremes."""
        if (side, asset) not in self._uniforms:
            rng = np.random.default_rng(
                (UNIFORMS, side, asset, self.number, self.joint.options.seed)
            )
            self._uniforms[side, asset] = 1 - rng.random((len(self.history), self.paths))
        return self._uniforms[side, asset]


class Replay:
    """A trade's own simulation, whose steps are read from the joint paths and not drawn."""

    def __init__(
        self, joint: JointPaths, needs: Needs, options: SimulationOptions, inputs: int = 0
    ) -> None:
        """Trades with the same number as `inputs` draw the same uncertain inputs."""
        model, self.assets, events, *_ = needs
        if events.sampled_sides:
            between = joint.times[joint.times < max(events.dates) * (1 - ROUNDING)]
            apart = abs(between[:, None] - np.unique(events.dates)).min(axis=1) > ROUNDING * between
            events = events._replace(dates=[*events.dates, *between[apart].tolist()])
        grid = make_grid(events.dates, None)
        self.simulation = PreparedSimulation.of(model, options, events, 2, grid=grid)
        times = np.append(0, np.cumsum(grid.lengths))
        self.places = joint.places(
            times[times <= needs.until * (1 + ROUNDING)] if options.conditional else times
        )
        self.rows = [joint.rows.get(key) for key in row_keys(model, needs.assets)]
        self.inputs = inputs

    def on(self, batch: Batch) -> PreparedSimulation:
        simulation, stepper = self.simulation, self.simulation.stepper
        width = stepper.rows - stepper.inputs if stepper.bridge_uniforms else len(self.rows)
        history = np.zeros((len(self.places), width, batch.paths))
        for at, (row, own) in enumerate(zip(self.rows, simulation.model._state, strict=True)):
            history[:, at] = own.today if row is None else batch.history[self.places, row]
        for at in range(stepper.bridge_uniforms):
            side, asset = divmod(at, len(self.assets))
            uniforms = batch.uniforms(side, self.assets[asset])
            history[:, width - stepper.bridge_uniforms + at] = uniforms[self.places]
        key = INPUTS, self.inputs, batch.number, simulation.options.seed
        return simulation.resumed(history).seeded(Design(batch.paths, 0), "pseudo", key)
