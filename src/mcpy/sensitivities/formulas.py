"""Each Greek of one product, as a weighted sum of derivatives that an adjoint run will give."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
import scipy  # whose parts load when first used

from mcpy.adjoints.obstacles import NoAdjointError
from mcpy.adjoints.ramps import WIDER
from mcpy.adjoints.runs import Direction
from mcpy.base import Floats, forwards_of
from mcpy.bumps.bump import Bump
from mcpy.bumps.edits import Position
from mcpy.bumps.names import Names
from mcpy.bumps.stencils import LARGEST_SHARE, Spacing, Stencil, shortened
from mcpy.engine.design import REPLICATED
from mcpy.models import is_lognormal
from mcpy.models.capabilities import (
    BrownianBridge,
    asset_variances,
    fitted_members,
    knot_times,
    period_of,
)
from mcpy.pricing.run import PricingRun
from mcpy.sensitivities.directions import Linearisation
from mcpy.sensitivities.scenarios import scenarios_of, shared
from mcpy.sensitivities.thresholds import Thresholds, thresholds_of

# Richardson's rule for the narrow ramps and the wide, and then what counts as its bias. A bias of
# first order, as where a density jumps, would leave twice the rule's correction. That is then
# under two standard errors.
_CORRECTION = 1 / (WIDER**2 - 1)
SHARP = np.ones((1, 1))
BY_WIDTH = np.array([[1 + _CORRECTION, -_CORRECTION], [1.2 * _CORRECTION, -1.2 * _CORRECTION]])
# With ramps, a fit or independent paths, gamma's step is this share of the scale for 1,000 paths,
# and more paths shorten it by this power.
ROUGH_STEP, ROUGH_ORDER = 0.3, 1 / 9
# Theta's adjoint is noisy if the first date is within this share of the last. The pricing equation
# then gives it from the gammas, if there are no more assets than this.
SHORT_FIRST_STEP, MOST_GAMMAS = 1 / 16, 6
CLEARANCE = 1e-4  # the share of gamma's step by which each side starts clear of a jump in delta
BY_DELTAS = "from adjoint deltas on common random numbers"


class Derivative(NamedTuple):
    point: Linearisation
    is_wide: bool  # does it take the wide ramps?
    direction: Direction


class Formula(NamedTuple):
    derivatives: Sequence[Derivative]
    weights: Floats  # a row for the Greek, and then rows whose sizes add up to its bias
    words: str
    share: float = LARGEST_SHARE  # as for a `Stencil`

    def times(self, factor: float) -> "Formula":
        return self._replace(weights=factor * self.weights)


def summed(formulas: Sequence[Formula], words: str) -> Formula:
    value = np.concatenate([each.weights[0] for each in formulas])
    biases = scipy.linalg.block_diag(*(each.weights[1:] for each in formulas))
    derivatives = [x for each in formulas for x in each.derivatives]
    return Formula(derivatives, np.vstack([value, biases]), words, max(x.share for x in formulas))


class Formulas:
    """The formulas of one product. Each method raises NoAdjointError if there is none."""

    def __init__(self, run: PricingRun, start: Position) -> None:
        self.run, self.start, self.centre = run, start, Linearisation(run, start)
        self.has_ramps = self.centre.program.ramps is not None
        self.stencils: dict[object, tuple[Stencil, list[Linearisation]]] = {}
        self.spots: list[Bump] = []  # the bumps that have cross-gammas

    def prepare(self, entries: Sequence[tuple[Bump, ...]]) -> None:
        """Find the directions together, which is quicker than one by one."""
        self.centre.directions([each[-1] for each in entries] + [each[0] for each in entries])
        self.spots = list(
            {x.key: x for each in entries if each[0] is not each[-1] for x in each}.values()
        )

    def of(self, bumps: tuple[Bump, ...], narrowing: float) -> Formula:
        """Return the derivative by one or two bumps. Gamma's step is `narrowing` times shorter."""
        if len(bumps) == 2:
            first, second = bumps
            if first is second:
                return self._second(first, first, narrowing)
            both = self._second(first, second, narrowing), self._second(second, first, narrowing)
            return summed(both, both[0].words).times(0.5)
        direction = _direction(self.centre, bumps[0])
        if bumps[0].key == "theta" and (spots := self._spots_for_theta()):
            return self._by_pricing_equation(direction, spots, narrowing)
        return self._first(direction)

    def _first(self, direction: Direction) -> Formula:
        if not self.has_ramps:
            return Formula([Derivative(self.centre, False, direction)], SHARP, "adjoint, pathwise")
        derivatives = [Derivative(self.centre, is_wide, direction) for is_wide in (False, True)]
        return Formula(derivatives, BY_WIDTH, "adjoint with smoothed comparisons")

    def _second(self, moved: Bump, other: Bump, narrowing: float) -> Formula:
        """Return a second derivative, as a difference by `moved` of the adjoints by `other`.

        The outer points of a central stencil take the wide ramps. Their step is twice as long too,
        so that one extrapolation cancels both biases.
        """
        if (moved.key, narrowing) not in self.stencils:
            self.stencils[moved.key, narrowing] = self._stencil(moved, narrowing)
        (changes, weights, error_weights, _, share), points = self.stencils[moved.key, narrowing]
        is_central = len(changes) == 5 and changes[1] == -changes[2]
        if is_central and self.has_ramps:
            share, inner = LARGEST_SHARE, np.array([0, -1, 1, 0, 0]) / changes[4]
            error_weights = share * (weights - inner)[None]
        derivatives = [
            Derivative(point, is_central and self.has_ramps and at > 2, _direction(point, other))
            for at, point in enumerate(points)
        ]
        return Formula(derivatives, np.vstack([weights, error_weights]), BY_DELTAS, share)

    def _stencil(self, bump: Bump, narrowing: float) -> tuple[Stencil, list[Linearisation]]:
        run, centre, direction = self.run, self.centre, _direction(self.centre, bump)
        if period_of(run.request.model):
            raise NoAdjointError("the model's returns are discrete, so its delta is a staircase")
        spacing = Spacing.of(run.design.paths, 0, False, None)
        is_plain = run.request.options.sampling not in REPLICATED
        if self.has_ramps or fitted_members(run.request.model) or is_plain:
            spacing = Spacing(shortened(ROUGH_STEP, run.design.paths, ROUGH_ORDER), 2)
        scenarios = scenarios_of(run, self._thresholds.rescaled(bump) if self._thresholds else bump)
        if not (stencil := scenarios.stencil(1, shared(spacing, run, scenarios.bump), narrowing)):
            raise NoAdjointError(scenarios.refusal)
        changes = stencil.changes.tolist()
        if changes.count(0) > 1:  # Delta jumps here, so each side starts just clear of that.
            changes = [x or CLEARANCE * changes[at + 1] for at, x in enumerate(changes)]
        if not all(map(scenarios.allows, filter(None, changes))):
            raise NoAdjointError(scenarios.refusal)
        points = [centre.at(scenarios[x]) if x else centre for x in changes]
        for change, point in zip(changes, points, strict=True):
            expected = centre.values.copy()
            expected[direction.places] += change * direction.slopes
            if np.allclose(point.values, expected, 1e-9, 0):  # so the spots are coefficients
                point.known = centre.known
            point.directions(self.spots)
        return stencil, points

    @cached_property
    def _thresholds(self) -> Thresholds | None:
        return thresholds_of(self.run)

    def _spots_for_theta(self) -> list[Bump]:
        """Return the bump to each simulated spot, if theta should come from the pricing equation.

        That needs a lognormal model that is alike on every date, and a payoff with no part fixed
        by today's prices.
        """
        run, program, model = self.run, self.centre.program, self.run.request.model
        dates = run.estimators[0].simulated._dates
        if not (
            0 < dates[0] < SHORT_FIRST_STEP * dates[-1] and len(model._spots) <= MOST_GAMMAS
            and is_lognormal(model) and run.request.options.exact and not knot_times(model)
            and not (run.request.options.conditional or program.is_monitored)
            and "spot" not in program.inputs
        ):  # fmt: skip
            return []
        bumps = Names(*self.start[:2]).find("delta").bumps
        bumps = [bumps[at] for at in run.request.kept or range(len(bumps))]
        places = [_direction(self.centre, each).places for each in bumps]
        return bumps if np.concatenate(places).max(initial=0) < program.size else []

    def _by_pricing_equation(
        self, direction: Direction, spots: Sequence[Bump], narrowing: float
    ) -> Formula:
        """Return theta from the deltas and the gammas.

        As time passes, only the first step of the paths shortens, and the effect of that is the
        generator of the diffusion.
        """
        model, is_number = self.run.request.model, direction.places < self.centre.program.size
        prices, factor = np.array(model._spots), cast(BrownianBridge, model)._factor
        sizes = prices * np.sqrt(asset_variances(model, 1))
        covariances = (factor @ factor.T * np.outer(sizes, sizes)).tolist()
        drifts = (prices * np.log(forwards_of(model, 1) / prices)).tolist()
        parts = [self._first(Direction(direction.places[is_number], direction.slopes[is_number]))]
        for moved, drift, row in zip(spots, drifts, covariances, strict=True):
            parts.append(self._first(_direction(self.centre, moved)).times(-drift))
            for other, covariance in zip(spots, row, strict=True):
                parts.append(self._second(moved, other, narrowing).times(-covariance / 2))
        return summed(parts, "from adjoint deltas by the pricing equation")


def _direction(point: Linearisation, bump: Bump) -> Direction:
    found = point.known.get(bump.key) or point.directions([bump])[0]
    if isinstance(found, NoAdjointError):
        raise NoAdjointError(*found.args)
    return found
