"""Measure a bump's scale for a contract, from how fast the bump moves the contract's thresholds.

The model's spread says little of a threshold on a ratio, a spread or a draw, and a param's own size
says little of its effect. So a few paths record the gap across each threshold, with and without a
small bump. The price is curved over the change that moves some gap by its own standard deviation.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mcpy.base import Floats
from mcpy.bumps.bump import Bump
from mcpy.bumps.scales import SHARP_SHARE
from mcpy.engine.design import Design
from mcpy.engine.simulation import PreparedSimulation
from mcpy.pricing.run import PricingRun
from mcpy.products.compatibility import narrowed
from mcpy.products.compiled import CompiledContract
from mcpy.tracing.lowering import Program, for_gaps

PATHS, SEED = 256, (0, 2)
MOST_THRESHOLDS = 512  # half are the first, and half are spread over the rest
PROBE, LEAST_PROBE = 1e-3, 1e-12  # the small bump: a share of the scale, and a floor for rounding
TAIL = 0.16  # of a normal distribution, beyond one standard deviation
TOO_SHORT = 4  # a param's scale is lengthened if the measured one is so many times longer


class Thresholds:
    """A pilot run of the gaps across a contract's comparisons, barriers and kinks."""

    def __init__(
        self, contract: CompiledContract, simulation: PreparedSimulation, kept: Sequence[int] | None
    ) -> None:
        self.contract, self.kept = contract, kept  # the assets of a market that are simulated
        self.simulation = simulation.seeded(Design(PATHS, 0), "pseudo", SEED, common=True)
        nodes = contract.analysis.thresholds(len(contract.trace.graph.nodes))
        half = MOST_THRESHOLDS // 2
        nodes = nodes[:half] + nodes[half :: len(nodes) // half + 1]
        self.program: Program | None = for_gaps(contract.trace, nodes) if nodes else None

    def _gaps(self, contract: CompiledContract) -> Floats:
        old = self.simulation
        simulation = old.for_model(contract.binding.model, old.events, old.grid)
        recorder = replace(contract, program=self.program)
        gaps = simulation.trace(simulation.payoffs([(recorder, False)]))[0]
        return np.asarray(np.nan_to_num(gaps, posinf=0, neginf=0))

    @cached_property
    def _unbumped(self) -> Floats:
        return self._gaps(self.contract)

    def rescaled(self, bump: Bump) -> Bump:
        probe = max(PROBE * bump.scale, LEAST_PROBE)
        try:
            product, model, _ = bump.move(probe)
        except ValueError:
            product, model, _ = bump.move(-probe)
        (product,), model = narrowed([product], model, self.kept)
        moved = product._under(model)
        if not (self.program and isinstance(moved, CompiledContract)):
            return bump
        if moved.trace is not self.contract.trace:
            return bump
        with np.errstate(all="ignore"):
            gaps = self._unbumped
            speeds = (self._gaps(moved) - gaps) / probe
        moves = (np.mean(speeds != 0, axis=1) > TAIL) & (_centres_and_spreads(gaps)[1] > 0)
        if not moves.any():
            return bump
        distances, spreads = _centres_and_spreads(gaps[moves])
        # A bump to one asset moves the worst of several on only some paths, and they set its speed.
        shifts, stretches = _centres_and_spreads(np.where(speeds, speeds, np.nan)[moves])
        scales = spreads / np.maximum(shifts, stretches / SHARP_SHARE)
        # A far threshold matters only once the bump has gone halfway to it.
        scale = min(bump.scale, (scales * np.maximum(distances / spreads / 2, 1)).min())
        if model == self.contract.binding.model and TOO_SHORT * scale < scales.min():
            scale = scales.min() / 2
        return bump._replace(scale=float(scale), span=max(bump.span, float(scale)))


def thresholds_of(run: PricingRun) -> Thresholds | None:
    """Return the thresholds of a run's one product, if it is a contract."""
    product = run.request.products[0]
    if not isinstance(product, CompiledContract):
        return None
    return Thresholds(product, run.simulation, run.request.kept)


def _centres_and_spreads(rows: Floats) -> tuple[Floats, Floats]:
    """Return each row's absolute median and standard deviation, by quantiles, as a few may jump."""
    places = np.outer(np.isfinite(rows).sum(axis=1) - 1, [TAIL, 0.5, 1 - TAIL]).round().astype(int)
    low, median, high = np.take_along_axis(np.sort(rows), places, axis=1).T  # NaN sorts last
    return abs(median), (high - low) / 2
