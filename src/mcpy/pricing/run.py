"""Price some products on a given number of paths. Start reading at `estimate_prices`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

from mcpy.base import Estimate, Floats, warn
from mcpy.base.observables import markov_rows
from mcpy.engine.design import GROUPS, Design, choose_design
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates, is_exact
from mcpy.estimators.error_bars import price_from
from mcpy.estimators.estimator import Control, Estimator
from mcpy.estimators.forward_start import with_forward_start_formulas
from mcpy.estimators.pilot import run_pilot
from mcpy.estimators.proposals import Proposal
from mcpy.estimators.sample import UNITS_PER_CONTROL, SampleStatistics, from_units, simulate_samples
from mcpy.estimators.user_controls import disagreements, sound_controls, with_coefficients
from mcpy.exercise.estimator import exercise_estimator
from mcpy.exercise.regressed_estimator import regressed_estimator
from mcpy.models.capabilities import can_jump, period_of
from mcpy.pricing.request import PricingRequest
from mcpy.products import FollowsPolicy, PathProduct, Product, checked_early, needs_policy

# A long list gets fewer groups, to bound the sums that a block returns, but enough for an error.
MOST_SUMS, FEWEST_GROUPS = 2**17, 64
GROUPS_IN_A_BOOK = 128  # for every trade, so that they show how the trades' errors are correlated
# A book takes Sobol points under any scheme. So that the steps' bias does not dwarf their error,
# that error counts as at least the error of so many independent paths.
PATHS_FOR_STEPS = 2**22
FEW_REPLICATES = 32  # fewer may all agree on a discontinuous payoff, however they are shifted


class Results(NamedTuple):
    estimates: list[Estimate]
    warnings: list[str]
    own_warnings: Sequence[tuple[int, str]] = ()  # the warnings about one estimate, with its index
    bias: float = 0.0  # the largest bias counted in any error, which more paths would not reduce

    def announced(self) -> list[Estimate]:
        """Issue the warnings, and return the estimates."""
        for warning in self.warnings:
            warn(warning)
        return self.estimates


def estimate_prices(
    request: PricingRequest,
    paths: int,
    estimators: Sequence[Estimator] = (),
    *,
    common: bool = False,
) -> Results:
    """Choose the estimators unless they are given, prepare a simulation, run it and report."""
    paths = request.rounded(paths) if request.options.replicates else paths
    run = PricingRun.prepare(
        request, estimators or choose_estimators(request, paths), paths, common=common
    )
    samples = simulate_samples(run.simulation, run.estimators)
    estimates, own_warnings, bias = [], [], 0.0
    for index, (estimator, plain) in enumerate(zip(run.estimators, samples, strict=True)):
        sample = run.controlled(estimator, plain)
        value, stderr, warning = price_from(estimator, sample)
        estimate = run.estimate(estimator, value, stderr, sample.controls_used, noise=sample.noise)
        if (intrinsic := estimator.simulated._intrinsic) is not None:  # a lower bound as well
            estimate = replace(estimate, value=max(value, intrinsic), _intrinsic=intrinsic)
        if request.controls:
            betas = sample.betas if run.given else ()
            estimate = with_coefficients(estimate, estimator, betas, len(request.controls))
        estimates.append(estimate)
        own_warnings += [(index, warning)] if warning else []
        bias = max(bias, estimator.date_bias * value)
    contradicted = disagreements(run.estimators, samples, run.design, run.uses_pilot_betas)
    warnings = [*run.warnings, *contradicted, *(each for _, each in own_warnings)]
    return Results(estimates, warnings, own_warnings, bias)


def choose_estimators(request: PricingRequest, paths: int) -> list[Estimator]:
    model, options = request.model, request.options

    def estimator_of(product: Product) -> Estimator:
        if needs_policy(product):
            return regressed_estimator(product, model, options, request.rounded(paths))
        if isinstance(product, PathProduct):
            return Estimator.of(product, model, options.conditional, paths)
        return exercise_estimator(checked_early(product), model, options, request.rounded(paths))

    estimators = list(map(estimator_of, request.products))
    return with_forward_start_formulas(estimators) if options.exact else estimators


class PricingRun(NamedTuple):
    """A request's estimators as the pilot run has left them, and the simulation to run."""

    request: PricingRequest
    estimators: Sequence[Estimator]
    simulation: PreparedSimulation
    proposal: Proposal | None
    given: Sequence[Control]  # the user's controls, less any that would bias the price
    warnings: list[str]

    @classmethod
    def prepare(
        cls, request: PricingRequest, estimators: Sequence[Estimator], paths: int, *,
        common: bool = False,
    ) -> Self:  # fmt: skip
        """Build the simulation and make the pilot run. `common` asks for common random numbers."""
        model, options = request.model, request.options
        given, left_out = sound_controls(request.controls, model, options, paths)
        products = [*(each.simulated for each in estimators), *(each.product for each in given)]
        simulation = PreparedSimulation.of(model, options, EventDates.of(products, model), paths)
        # A Greek would need a control's Fourier integral again for every bump.
        estimators, proposal = run_pilot(simulation, estimators, given, paths, integrals=not common)
        # Replicates form their own groups. Other paths need groups for pairs, controls or Greeks.
        grouped = common or options.sampling == "antithetic" or any(e.controls for e in estimators)
        groups = min(max(MOST_SUMS // len(estimators), FEWEST_GROUPS), GROUPS) if grouped else 0
        groups = GROUPS_IN_A_BOOK if options.in_book else groups
        design = choose_design(options.sampling, paths, options.replicates, groups=groups)
        simulation = for_main_run(simulation, products, design, proposal, common, bool(given))
        warnings = [*simulation.warnings, *left_out]
        return cls(request, estimators, simulation, proposal, given, warnings)

    def in_turn(self, units: int) -> Self:
        """Return the run for adjoints. It has so many units, unless its sampling fixes them."""
        design = choose_design(self.request.options.sampling, self.design.paths, groups=units)
        products = [each.simulated for each in self.estimators]
        simulation = for_main_run(
            self.simulation, products, design, self.proposal, common=False,
            may_jump=not self.simulation.options.conditional, in_turn=True,
        )  # fmt: skip
        return self._replace(simulation=simulation)

    def of_one(self, index: int) -> Self:
        """Return the run of one of the products alone, on the same steps and random numbers."""
        if len(self.estimators) == 1:
            return self
        estimator, request = self.estimators[index], self.request
        events = EventDates.of([estimator.simulated], request.model)
        return self._replace(
            request=request._replace(products=[request.products[index]]), estimators=[estimator],
            simulation=self.simulation.seeing(events),
        )  # fmt: skip

    @property
    def design(self) -> Design:
        return self.simulation.design

    @property
    def uses_pilot_betas(self) -> bool:
        """Has the user asked for more controls than the run's own units can fit?"""
        if not (self.given or self.request.options.replicates):
            return False
        design, most = self.design, max(len(each.controls) for each in self.estimators)
        return design.collapsed or design.units < UNITS_PER_CONTROL * most

    def controlled(self, estimator: Estimator, sample: SampleStatistics) -> SampleStatistics:
        """Return the statistics of an estimator once its controls have been used."""
        design, replicates = self.design, self.request.options.replicates
        sample = from_units(sample, estimator.controls, design, self.uses_pilot_betas)
        if replicates and replicates < FEW_REPLICATES:
            # Each replicate is uncertain by at least one path's share, if the payoff can jump.
            products = [*(e.simulated for e in self.estimators), *(c.product for c in self.given)]
            if _is_discontinuous(self.simulation, products) or can_jump(estimator.model):
                least = sample.plain_error * math.sqrt(replicates / design.paths)
                sample = sample._replace(stderr=max(sample.stderr, least))
        if (options := self.request.options).in_book and not options.exact:
            least = sample.plain_error * math.sqrt(min(design.paths / PATHS_FOR_STEPS, 1))
            sample = sample._replace(stderr=max(sample.stderr, least))
        # What rare jumps do to a user's control is known only if it ends with the product.
        end = estimator.horizon
        held = [each for each in sample.holdings if not self.given or each[1]._dates[-1] == end]
        return sample._replace(weighted=self.proposal is not None, holdings=held)

    def estimate(
        self, estimator: Estimator, value: float, stderr: float, controls: int, *notes: str,
        noise: Floats | None = None,
    ) -> Estimate:  # fmt: skip
        """Return a result with a description of its method. `controls` is the number used."""
        options, design, product = self.request.options, self.design, estimator.simulated
        hedged = isinstance(product, FollowsPolicy) and product._is_hedged
        used = options._replace(control=controls > 0 or hedged, importance=bool(self.proposal))
        exact = is_exact(product, estimator.model, options)
        asked = [name for name in ("control", "importance") if getattr(options, name)]
        return self.request.estimate(
            value, stderr, design.paths,
            used.describe(None if exact else len(self.simulation.grid.lengths)),
            estimator.note, estimator.route, "error from collapsed strata" * design.collapsed,
            *notes, *(f"{name} being of no use" for name in asked if not getattr(used, name)),
            exact=exact and not estimator.by_policy,
            dof=design.dof - (0 if self.uses_pilot_betas else controls), noise=noise,
        )  # fmt: skip


def for_main_run(
    simulation: PreparedSimulation, products: Sequence[PathProduct], design: Design,
    proposal: Proposal | None, common: bool, may_jump: bool = False, in_turn: bool = False,
) -> PreparedSimulation:  # fmt: skip
    """Seed the simulation of a main run, with each replicate randomly shifted if need be.

    Without the shift, a discontinuity in the payoff or in its derivative would fall alike in the
    strata of every replicate. The residual of a user's control can be nearly discontinuous, as with
    two close strikes, so a caller may say that what it averages `may_jump`.
    """
    options = simulation.options
    may_jump = may_jump or (common and not options.conditional)
    shifted = (may_jump or _is_discontinuous(simulation, products)) and not design.collapsed
    return simulation.seeded(
        design, options.sampling, options.seed, common=common, shifted=shifted,
        proposal=proposal, in_turn=in_turn,
    )  # fmt: skip


def _is_discontinuous(simulation: PreparedSimulation, products: Sequence[PathProduct]) -> bool:
    """Is the amount that a path pays a discontinuous function of its leading draws?"""
    model = simulation.model
    if simulation.options.conditional:
        return len(markov_rows(model)) == 1  # so that counts of jumps are all that is left
    return period_of(model) > 0 or any(product._is_discontinuous for product in products)
