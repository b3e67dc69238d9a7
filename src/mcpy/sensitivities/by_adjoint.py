"""Estimate the Greeks of some products by adjoints, on shared paths."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcpy.adjoints.obstacles import NoAdjointError
from mcpy.adjoints.ramps import hidden_bias
from mcpy.adjoints.runs import AdjointTask, Direction, UnitDerivatives, run_tasks
from mcpy.base import Estimate, Floats
from mcpy.bumps.bump import Bump
from mcpy.bumps.edits import Position
from mcpy.bumps.stencils import PATHWISE_STEP, raised_error
from mcpy.engine.design import REPLICATES
from mcpy.estimators.estimator import Estimator
from mcpy.estimators.sample import SampleStatistics
from mcpy.models.capabilities import fitted_members
from mcpy.pricing.request import PricingRequest
from mcpy.pricing.run import PricingRun
from mcpy.products import PathProduct, needs_policy
from mcpy.products.capabilities import draws_of
from mcpy.products.compiled import CompiledContract
from mcpy.products.symbolic import HasTerms
from mcpy.sensitivities.baseline import ROUNDING, Baseline
from mcpy.sensitivities.directions import NARROWING, Linearisation
from mcpy.sensitivities.formulas import Formula, Formulas

FITTED_UNITS = 32  # of independent paths, where each unit's gradient must go back through a fit
# Beyond this `_flow_tail`, a few rare paths carry much of each derivative, and a run may miss them.
HEAVIEST_TAIL = 20
MOST_CANCELLING = 10  # terms that cancel in a Greek are taken to be at most so many times its size
LARGEST = 1e150  # of a deviation, so that its square is finite
DIRECTION_ERROR = 1e-8  # the relative error of a direction, beside that of rounding
# The ramps and gamma's step are cut by such a factor, up to so many times, while a bias is over
# these multiples of the noise, of the Greek, and of a typical payoff over the field's scale.
CUTS, MOST_CUTS, TOO_BIASED = (1.5, 6), 3, (2, 5e-4, 1e-4)
# Differences would do better than an adjoint whose error is so many times that of one payoff over
# the field's scale, or if one of so many units or more makes this share of its variance.
TOO_NOISY, ERRATIC_UNITS, ERRATIC_SHARE = 12, 32, 0.6

Place = tuple[int, int, int]  # of a product, of one of its Greeks, and of an entry of that
Entries = Mapping[Place, tuple[Bump, ...]]


class AdjointEstimate(NamedTuple):
    value: float
    noise: float
    bias: float
    words: str
    is_poor: bool  # would differences probably do much better?
    is_erratic: bool  # does one unit make most of its variance?
    deviations: Floats  # of the units

    @property
    def stderr(self) -> float:
        return math.hypot(self.noise, self.bias)


def obstacle_to(request: PricingRequest, index: int) -> str:
    """Return why none of a product's Greeks has an adjoint, if that is plain from the start."""
    product = request.products[index]
    if needs_policy(product) or not isinstance(product, PathProduct):
        return "a fitted exercise policy is not the best one, and would bias each path's derivative"
    if not isinstance(product, HasTerms | CompiledContract):
        return "its payoff is a Python function. A Contract's has an adjoint"
    if request.options.control:
        return "control variates were asked for, and an adjoint run has none"
    if not (request.model._total_variance(product._dates[-1]) or draws_of(product)):
        return "nothing is random, so no path can show a kink in the payoff"
    return ""


class Adjoints:
    """The adjoint runs for some entries of some Greeks.

    `obstacles` says why each entry that has no adjoint has none. `run` estimates the others.

    Afterwards, `poor` has those that differences would probably estimate better, and
    `erratic` those of them whose error bars are unreliable.
    """

    def __init__(
        self, request: PricingRequest, estimators: Sequence[Estimator], paths: int,
        starts: Sequence[Position], entries: Entries, essential: Container[Place],
    ) -> None:  # fmt: skip
        """Where a path's slope has a heavy tail, only the `essential` entries take the adjoint."""
        request = request._replace(options=request.options._replace(control=False))
        run = PricingRun.prepare(request, estimators, paths, common=True)
        self.whole = run.in_turn(FITTED_UNITS if fitted_members(request.model) else REPLICATES)
        self.entries, self.obstacles = entries, dict[Place, str]()
        self.products, self.baselines = dict[int, Formulas](), dict[int, Baseline]()
        self.formulas: dict[Place, Formula] = {}
        self.poor, self.erratic = list[Place](), list[Place]()
        self.shares = (sizes := self.whole.design.sizes()) / sizes.sum()
        places: dict[int, list[Place]] = {}
        lengths, scheme = self.whole.simulation.grid.lengths, request.options.scheme
        tails = (each._flow_tail(lengths, scheme) for each in fitted_members(request.model))
        self.is_rough = max(tails, default=0) > HEAVIEST_TAIL
        for place in (each for each in entries if each in essential or not self.is_rough):
            places.setdefault(place[0], []).append(place)
        for index, own in places.items():
            try:
                self.products[index] = Formulas(self.whole.of_one(index), starts[index])
            except NoAdjointError as error:
                self.obstacles |= dict.fromkeys(own, str(error))
                continue
            self.products[index].prepare([entries[place] for place in own])
            self.formulas |= self._formulas(own, 1)

    def _formulas(self, places: Sequence[Place], narrowing: float) -> dict[Place, Formula]:
        found = {}
        for place in places:
            try:
                found[place] = self.products[place[0]].of(self.entries[place], narrowing)
            except NoAdjointError as error:
                self.obstacles.setdefault(place, str(error))
        return found

    def run(self, tol: float | None) -> dict[Place, Estimate]:
        found, narrowing = self._evaluated(self.formulas, 1), 1.0
        for _ in range(MOST_CUTS):
            if not (biased := [at for at, each in found.items() if self._is_biased(at, each, tol)]):
                break
            excess = np.median([found[at].bias / (found[at].noise + 1e-300) for at in biased])
            narrowing *= float(np.clip(excess ** (1 / 3), *CUTS))  # as bias falls and noise rises
            again = self._evaluated(self._formulas(biased, narrowing), narrowing)
            found |= {at: each for at, each in again.items() if each.stderr < found[at].stderr}
        self.obstacles = {at: why for at, why in self.obstacles.items() if at not in found}
        self.poor = [at for at, each in found.items() if each.is_poor]
        self.erratic = [at for at, each in found.items() if each.is_erratic]
        templates: dict[tuple[int, str], Estimate] = {}
        estimates = {}
        for place, each in found.items():
            if (key := (place[0], each.words)) not in templates:
                estimator = self.whole.estimators[place[0]]
                templates[key] = self.whole.estimate(estimator, 0, 0, 0, each.words)
            # Paths that the price's run may have missed are missing from its derivatives too.
            unseen = self.baselines[place[0]].error_floor / self._scale(place)
            stderr = max(each.stderr, unseen)
            noise = each.deviations if self.whole.request.options.keeps_noise else None
            estimates[place] = replace(
                templates[key], value=each.value, stderr=stderr, _noise=noise
            )
        return estimates

    def _scale(self, place: Place) -> float:
        return math.prod(each.scale for each in self.entries[place])

    def _is_biased(self, place: Place, found: AdjointEstimate, tol: float | None) -> bool:
        if tol:
            return found.bias > max(found.noise, tol / 2)
        typical = self.baselines[place[0]].typical_payoff / self._scale(place)
        sizes = found.noise, abs(found.value), typical
        return all(found.bias > share * size for share, size in zip(TOO_BIASED, sizes, strict=True))

    def _evaluated(
        self, formulas: Mapping[Place, Formula], narrowing: float
    ) -> dict[Place, AdjointEstimate]:
        """Run every derivative that the formulas need, and sum them."""
        centres = {index: self.products[index].centre for index, *_ in formulas}
        tasks: dict[tuple[Linearisation, bool], list[Direction]]
        tasks = {(centre, False): [] for centre in centres.values()}
        columns: dict[Place, list[tuple[Linearisation, bool, int]]] = {}
        for place, formula in formulas.items():
            columns[place] = own = []
            for point, is_wide, direction in formula.derivatives:
                own.append((point, is_wide, len(tasks.setdefault((point, is_wide), []))))
                tasks[point, is_wide].append(direction)
        results = self._results(tasks, narrowing)
        for index, centre in centres.items():
            if index not in self.baselines and np.isfinite(results[centre, False].moments).all():
                self.baselines[index] = self._baseline(index, results[centre, False])
        found = {}
        for place, formula in formulas.items():
            derivatives = [results[x, wide].derivatives[:, at] for x, wide, at in columns[place]]
            if place[0] in self.baselines and np.isfinite(derivatives).all():
                found[place] = self._found(place, formula, np.array(derivatives), narrowing)
            else:
                self.obstacles[place] = (
                    "the smoothed payoff or its slope is not finite on some path"
                )
        return found

    def _found(
        self, place: Place, formula: Formula, derivatives: Floats, narrowing: float
    ) -> AdjointEstimate:
        """Sum the formula's `derivatives`, which have a column for each unit."""
        rows, shares, paths = formula.weights @ derivatives, self.shares, self.whole.design.paths
        value, *biases = (rows[:, 0] + (rows - rows[:, :1]) @ shares).tolist()
        squares = (rows[0] - value).clip(-LARGEST, LARGEST) ** 2 * shares
        noise = math.sqrt(squares.sum() / (len(shares) - 1))
        bias = raised_error(sum(map(abs, biases)), formula.share, value)
        usual = self.baselines[place[0]].one_path * math.sqrt(paths) / self._scale(place)
        if any(each.is_wide for each in formula.derivatives):
            size = min(usual * math.sqrt(paths), MOST_CANCELLING * abs(value))
            bias += hidden_bias(paths, narrowing) * size
        is_erratic = len(shares) >= ERRATIC_UNITS and noise > usual > 0
        is_erratic &= bool(squares.max() > ERRATIC_SHARE * squares.sum())
        is_poor = is_erratic or noise > TOO_NOISY ** len(self.entries[place]) * usual > 0
        bias += self._rounding(place, formula, value)
        return AdjointEstimate(
            value, noise, bias, formula.words, is_poor, is_erratic, rows[0] - value
        )

    def _rounding(self, place: Place, formula: Formula, value: float) -> float:
        if not any(len(each.direction.places) for each in formula.derivatives):
            return 0.0
        step = PATHWISE_STEP / NARROWING * self.entries[place][-1].scale
        size = abs(self.baselines[place[0]].price) * float(abs(formula.weights[0]).sum())
        return DIRECTION_ERROR * abs(value) + ROUNDING * size / step

    def _results(
        self, wanted: Mapping[tuple[Linearisation, bool], Sequence[Direction]], narrowing: float
    ) -> dict[tuple[Linearisation, bool], UnitDerivatives]:
        """Find the derivatives at each point. Points that have one stepper share one run."""
        programs = [each.centre.program for each in self.products.values()]
        rows = max((len(x.code) + 2 * len(x.observations) for x in programs), default=0)
        runs: dict[int, dict[tuple[Linearisation, bool], AdjointTask]] = {}
        for (point, is_wide), directions in wanted.items():
            ramps = point.program.ramps
            numbers = np.append(
                point.centre.numbers, ramps.numbers(is_wide, narrowing) if ramps else []
            )
            tasks = runs.setdefault(id(point.run.simulation.stepper), {})
            tasks[point, is_wide] = AdjointTask(point.program, numbers, directions)
        found: dict[tuple[Linearisation, bool], UnitDerivatives] = {}
        for tasks in runs.values():
            simulation = next(iter(tasks))[0].run.simulation
            results = run_tasks(simulation, list(tasks.values()), rows)
            found.update(zip(tasks, results, strict=True))
        return found

    def _baseline(self, index: int, result: UnitDerivatives) -> Baseline:
        estimator, (paths, mean, squares) = self.whole.estimators[index], result.moments.tolist()
        scale = estimator.scale or 1
        error = math.sqrt(squares / (paths - 1) / paths) / scale
        amounts: Floats = result.amounts / scale - estimator.offset
        plain = SampleStatistics(
            mean / scale - estimator.offset, error, paths=int(paths), plain_error=error,
            unit_means=amounts, control_errors=np.empty((0, len(amounts))),
        )  # fmt: skip
        return Baseline.of(self.whole, estimator, plain)
