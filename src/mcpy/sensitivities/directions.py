"""The derivatives of an adjoint run's coefficients by the user's fields.

The reverse pass gives a gradient by the numbers that the kernels read. Those are smooth functions
of the fields, and cost nothing beside a simulation. So they are differenced, and no model or
product needs derivatives of its own.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from mcpy.adjoints.obstacles import NoAdjointError
from mcpy.adjoints.programs import AdjointProgram, Terms
from mcpy.adjoints.runs import Direction
from mcpy.base import Floats
from mcpy.bumps.bump import Bump
from mcpy.bumps.edits import Edit, Position, moved
from mcpy.engine.simulation import PreparedSimulation
from mcpy.market.dates import DATE_ROUNDING
from mcpy.models.capabilities import Fitted, fitted_members, period_of
from mcpy.pricing.run import PricingRun
from mcpy.products.compiled import CompiledContract
from mcpy.products.symbolic import HasTerms
from mcpy.sensitivities.scenarios import Scenario, scenarios_of

NARROWING = 10  # the factor by which a direction's step is shorter than a pathwise difference's
UNMOVED, ROUGH_ROUNDING = 2e-14, 1e-11  # the relative changes that are put down to rounding
# A coefficient has no derivative if its second difference passes these shares of its first
# difference and of its size.
MOST_BEND, LEAST_BEND = 0.05, 1e-7
FEWEST_PROBED, PROBE_ERROR = 4, 1e-5  # entries of a list, and the relative error of a probe
NOT_SMOOTH = "the paths do not move smoothly with it"


class Coefficients(NamedTuple):
    numbers: Floats  # of the program
    smooth: Floats  # of the stepper, and then the inputs of any fit
    rough: Floats
    kinds: object  # the classes of the steppers, and the numbers of their coefficients


class Linearisation:
    """The coefficients of one product's run at the position `start`, and their directions."""

    def __init__(
        self, run: PricingRun, start: Position, program: AdjointProgram | None = None
    ) -> None:
        self.run, self.start = run, start
        if not all(any(map(len, x.coefficients())) for _, x in run.simulation.stepper.leaves()):
            raise NoAdjointError("the model's kernel has no reverse pass")
        self.scenario = Scenario(run, start)
        terms = self._terms(self.scenario)
        self.program = program or AdjointProgram(terms, run.simulation)
        self.centre = self._coefficients(self.scenario, run.simulation)
        self.values = np.concatenate(self.centre[:2])
        self.known: dict[object, Direction | NoAdjointError] = {}  # by the key of a bump

    def at(self, scenario: Scenario) -> "Linearisation":
        """Return the linearisation at a bumped spot. Steppers that are alike share a run."""
        run, model = self.run, scenario.estimator.model
        if scenario.grid is not run.simulation.grid:
            raise NoAdjointError(NOT_SMOOTH)
        run = run._replace(
            request=run.request._replace(products=[scenario.product], model=model),
            estimators=[scenario.estimator],
            simulation=run.simulation.for_model(model, scenario.events, scenario.grid),
        )
        other = Linearisation(run, scenario.position, self.program)
        if other.centre.kinds != self.centre.kinds:
            raise NoAdjointError(NOT_SMOOTH)
        if all(map(np.array_equal, other.centre[1:3], self.centre[1:3])):
            other.run = run._replace(simulation=self.run.simulation)
        return other

    def directions(self, bumps: Sequence[Bump]) -> list[Direction | NoAdjointError]:
        families: dict[object, dict[object, Bump]] = {}
        for bump in (each for each in bumps if each.key not in self.known):
            # A market's own field is probed apart from its assets', whose edits would undo it.
            kind = [(x.owner, *x.field.rpartition(".")[1:], x.shift) for x in bump.edits]
            families.setdefault(tuple(kind), {})[bump.key] = bump
        for family in (list(each.values()) for each in families.values()):
            if len(family) < FEWEST_PROBED or not self._probe(family):
                self.known.update({each.key: self._one(each) for each in family})
        return [self.known[each.key] for each in bumps]

    def _one(self, bump: Bump) -> Direction | NoAdjointError:
        move = partial(self._edited, [(x, 1.0) for x in bump.edits]) if bump.edits else bump.move
        try:
            slopes = self._slopes(bump, move)
        except NoAdjointError as error:
            return error
        return Direction(places := np.flatnonzero(slopes), slopes[places])

    def _edited(self, weighted: Sequence[tuple[Edit, float]], change: float) -> Position:
        return moved(self.start, [(edit, weight * change) for edit, weight in weighted])

    def _probe(self, bumps: Sequence[Bump]) -> bool:
        """Find many directions at once, if no coefficient depends on more than one of the bumps.

        Each bump is made with a weight of 1, then w and then w^2, where each has its own w. A
        coefficient's three slopes are then in the ratio of its bump's w, and only if it has one.
        """
        weights, scales = np.linspace(1, 2, len(bumps)), np.array([each.scale for each in bumps])
        probe, found = bumps[0]._replace(scale=0.25), []
        for power in range(3):
            factors = (scales * weights**power).tolist()
            weighted = [(x, f) for each, f in zip(bumps, factors, strict=True) for x in each.edits]
            try:
                found.append(self._slopes(probe, partial(self._edited, weighted), both_ways=True))
            except NoAdjointError:
                return False
        places = np.flatnonzero(np.any(found, axis=0))
        slopes = np.array(found)[:, places]
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(slopes[1] / slopes[0]).clip(1, 2)
        owners = ((ratios - 1) * (len(bumps) - 1)).round().astype(int)
        misses = abs(slopes - slopes[0] * weights[owners] ** np.arange(3)[:, None])
        if (misses > PROBE_ERROR * abs(slopes[0])).any():
            return False
        order = np.argsort(owners, kind="stable")
        ends = np.searchsorted(owners[order], np.arange(len(bumps) + 1)).tolist()
        places, own = places[order], (slopes[2] / (weights**2 * scales)[owners])[order]
        for bump, first, last in zip(bumps, ends, ends[1:], strict=False):
            self.known[bump.key] = Direction(places[first:last], own[first:last])
        return True

    def _slopes(
        self, bump: Bump, move: Callable[[float], Position], *, both_ways: bool = False
    ) -> Floats:
        """Return each coefficient's derivative along a move."""
        scenarios = scenarios_of(self.run, bump._replace(move=lambda x: self._with_fits(move(x))))
        stencil = None if bump.discrete else scenarios.stencil(1, None, NARROWING)
        if not stencil or (both_ways and len(stencil.changes) > 2):
            raise NoAdjointError(scenarios.refusal or NOT_SMOOTH)
        changes = sorted({0.0, *stencil.changes.tolist()})
        unmoved = np.zeros_like(self.values)
        moves = {x: self._change(scenarios[x]) if x else unmoved for x in changes}
        rows = list(moves.values())
        for first in range(0, len(rows) - 2, 2):  # which leaves out a kink between two stencils
            low, middle, high = rows[first : first + 3]
            least = np.maximum(MOST_BEND * abs(high - low), LEAST_BEND * (1 + abs(self.values)))
            if (abs(low + high - 2 * middle) > least).any():
                raise NoAdjointError(NOT_SMOOTH)
        pairs = zip(stencil.changes.tolist(), stencil.weights.tolist(), strict=True)
        return cast(Floats, sum(weight * moves[change] for change, weight in pairs))

    def _with_fits(self, position: Position) -> Position:
        members, originals = position.model._members, self.start.model._members
        for at in self.run.request.kept or range(len(members)):
            new, old = members[at], cast(Fitted, originals[at])
            # Today's value of a row is an input that the fit sets, and the reverse pass misses.
            is_moved = isinstance(new, Fitted) and new is not old
            if is_moved and (
                "row" in self.program.inputs or not cast(Fitted, new)._keep_fit_of(old)
            ):
                raise NoAdjointError("the model must be fitted again for it")
        return position

    def _change(self, scenario: Scenario) -> Floats:
        """Return how far a scenario moves each coefficient."""
        base, centre = self.run.simulation, self.centre
        if scenario.grid is None:
            raise NoAdjointError("it changes the order of the dates")
        if scenario.grid is not base.grid and period_of(base.model):
            raise NoAdjointError("the model's dates are discrete")
        simulation = None
        if scenario.position.model is not self.start.model or scenario.grid is not base.grid:
            model = scenario.estimator.model  # whose stepper needs no tables, as it takes no step
            simulation = PreparedSimulation.of(
                model, base.options, scenario.events, 2, grid=scenario.grid
            )
        found = self._coefficients(scenario, simulation)
        if found.kinds != centre.kinds or not np.allclose(
            found.rough, centre.rough, ROUGH_ROUNDING, UNMOVED
        ):
            raise NoAdjointError(NOT_SMOOTH)
        with np.errstate(invalid="ignore"):  # a level may be infinite
            change = np.concatenate(found[:2]) - self.values
            return np.where(abs(change) > UNMOVED * abs(self.values), change, 0)

    def _coefficients(
        self, scenario: Scenario, simulation: PreparedSimulation | None
    ) -> Coefficients:
        """Return a scenario's coefficients. With no `simulation`, the stepper's are unmoved."""
        numbers = self.program.numbers(self._terms(scenario))
        if simulation is None:
            return self.centre._replace(numbers=numbers)
        (smooth, rough), leaves = simulation.stepper.coefficients(), simulation.stepper.leaves()
        smooth = np.concatenate(
            [smooth, *(x._fit_inputs for x in fitted_members(simulation.model))]
        )
        kinds = [type(each) for _, each in leaves], len(smooth), len(rough)
        return Coefficients(numbers, smooth, rough, kinds)

    def _terms(self, scenario: Scenario) -> Terms:
        estimator = scenario.estimator
        new, old = estimator.simulated, self.run.estimators[0].simulated
        product = scenario.written if isinstance(new, CompiledContract) else new
        if not isinstance(product, HasTerms) or type(new) is not type(old):
            raise NoAdjointError("today's price has settled what the product pays")
        assert scenario.grid
        terms = Terms(product, estimator, scenario.grid.lengths, float, scenario.quantity)
        if isinstance(new, CompiledContract) and new.binding.elapsed:
            return terms._replace(moved=new.binding.moved)
        before, after = ((0.0, *each._dates, each._maturity) for each in (old, new))
        if len(before) != len(after):
            raise NoAdjointError("it changes the number of the dates")
        if before == after:
            return terms
        return terms._replace(moved=partial(_interpolated, np.array(before), np.array(after)))


def _interpolated(before: Floats, after: Floats, date: float) -> float:
    if abs(date - before[-1]) <= DATE_ROUNDING * date:  # a trace takes such dates for one
        return float(after[-1])
    return float(np.interp(date, before, after))
