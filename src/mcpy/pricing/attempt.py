"""Price some products with a given number of paths."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mcpy.claims import Claim, Sample
from mcpy.engine.crew import Crew
from mcpy.engine.design import BATCHES, Design, choose_design
from mcpy.engine.plan import Draws, lay_out
from mcpy.estimate import Estimate
from mcpy.exercise.basis import Basis
from mcpy.exercise.ruled import Ruled
from mcpy.exercise.stage import Settings
from mcpy.grids import Timetable, choose_grid, is_exact
from mcpy.models import Model
from mcpy.models.model import Floats, Request
from mcpy.options import Method
from mcpy.pricing import regression, user_controls
from mcpy.pricing.early import early_claim
from mcpy.pricing.forward_start import with_formulas
from mcpy.pricing.job import Job, Outcome
from mcpy.pricing.proposals import Proposal
from mcpy.pricing.trial import tune
from mcpy.pricing.user_controls import UserControl
from mcpy.products import Product
from mcpy.products.early import Early

MOST_SUMS = 2**17  # that a block returns, so that long lists get fewer batches
FEW_REPLICATES = 32  # so few may all agree on a payoff with a step, however they are shifted


@dataclass(frozen=True)
class Order:
    """What the user asked for, checked."""

    products: Sequence[Product]
    model: Model
    method: Method
    steps: int | None
    seed: int
    crew: Crew
    started: float
    basis: Basis = "auto"
    controls: Sequence[UserControl] = ()

    @property
    def settings(self) -> Settings:
        return Settings(self.method, self.steps, self.seed, self.crew)

    def rounded(self, paths: int) -> int:
        """A fit goes by this count, so that `paths=estimate.paths` repeats a result."""
        return choose_design(self.method.sampling, paths, replicates=self.method.replicates).paths


class Attempt(NamedTuple):
    estimates: list[Estimate]
    warnings: list[str]
    doubts: Sequence[tuple[int, str]] = ()  # the warnings about one estimate, with its place
    bias: float = 0.0  # the largest in any estimate's error, which more paths would not lessen


def make_claims(order: Order, paths: int) -> list[Claim]:
    model, method = order.model, order.method
    claims = [
        early_claim(each, model, order.basis, order.settings, order.rounded(paths))
        if isinstance(each, Early)
        else Claim.of(each, model, method.conditional, paths)
        for each in order.products
    ]
    return with_formulas(claims) if method.exact else claims


class Setup(NamedTuple):
    """A job, and the draws that it is to run on."""

    job: Job
    draws: Draws
    proposal: Proposal | None
    warnings: list[str]

    @classmethod
    def of(
        cls, order: Order, claims: Sequence[Claim], paths: int, *, common: bool = False
    ) -> "Setup":
        """If `common`, the draws also serve jobs whose parameters differ a little."""
        model, method = order.model, order.method
        given, left_out = user_controls.prepare(order.controls, model, method, paths)
        controls = [control.column.product for control in given]
        timetable = Timetable.of([*(claim.simulated for claim in claims), *controls], model)
        grid, warnings = choose_grid(model, method, timetable, order.steps, paths)
        stepper = model._stepper(
            Request(method.scheme, grid.lengths, False, paths, order.crew.threads)
        )
        job = Job(
            model,
            method,
            claims,
            timetable,
            grid,
            stepper,
            order.seed,
            order.crew,
            user_controls=given,
        )
        job, proposal = tune(job, paths, integrals=not common)
        batches = min(max(MOST_SUMS // len(claims), 64), BATCHES)
        grouped = common or any(job.controls) or method.sampling == "antithetic"
        design = choose_design(
            method.sampling, paths, batches=batches * grouped, replicates=method.replicates
        )
        draws = common_draws(job, design, proposal, common)
        return cls(job, draws, proposal, warnings + left_out)

    def average(self, means: Floats) -> regression.Fit:
        """The mean over the run's units, with its error."""
        design = self.draws.design
        average = regression.collapsed if design.collapsed else regression.independent
        return average(means, design.sizes())

    @property
    def uses_pilot_slopes(self) -> bool:
        """Has the user asked for more controls than the run's own units can fit?"""
        job, design = self.job, self.draws.design
        if not (job.user_controls or job.method.replicates):
            return False
        needed = regression.UNITS_A_CONTROL * max(map(len, job.controls), default=0)
        return design.collapsed or design.units < needed

    def fit(self, outcome: Outcome) -> regression.Fit:
        design = self.draws.design
        if not self.uses_pilot_slopes:
            return regression.fit(outcome.means, outcome.misses, design.sizes())
        slopes = [control.slope for control in outcome.controls]
        return regression.fit_with_slopes(
            outcome.means, outcome.misses, slopes, self.average, design.freedom
        )

    def sample(self, outcome: Outcome) -> tuple[Sample, int]:
        """What the run says of a claim, and how many controls that used."""
        design = self.draws.design
        plain = math.sqrt(outcome.squares / (design.paths - 1) / design.paths)
        # With nothing to draw, paths differ only as a vector lane and a scalar one round.
        if plain < 1e-12 * abs(outcome.mean) and not self.job.factors[0]:
            plain = 0.0
        fit = regression.Fit(outcome.mean, plain)
        if design.groups and 0 < plain < math.inf:
            fit = self.fit(outcome)
        pairs = list(zip(fit.slopes, outcome.controls, strict=False))
        stderr = math.hypot(fit.stderr, sum(abs(slope) * each.stderr for slope, each in pairs))
        hedges = [(-slope, control.column.product) for slope, control in pairs]
        if (replicates := self.job.method.replicates) and replicates < FEW_REPLICATES:
            # Each replicate is uncertain by at least one path's share, if the payoff has a step.
            has_step = _has_step(self.job) or self.job.model._leaps
            stderr = max(stderr, has_step * plain * math.sqrt(replicates / design.paths))
        weighted = self.proposal is not None
        sample = Sample(design.paths, fit.mean, stderr, plain, weighted, hedges, fit.slopes)
        return sample, fit.controls

    def disagreements(self, order: Order, outcomes: Sequence[Outcome]) -> list[str]:
        """A warning for each price of a control that the run contradicts."""
        misses = {
            control.rank: (control, miss)
            for outcome in outcomes
            for control, miss in zip(outcome.controls, outcome.misses, strict=True)
        }
        # The regression leaves a control out by the normal distribution's limit.
        freedom = self.draws.design.freedom if self.uses_pilot_slopes else None
        found = (
            user_controls.disagreement(order.controls[rank], control, self.average(miss), freedom)
            for rank, (control, miss) in misses.items()
        )
        return list(filter(None, found))

    def estimate(
        self, order: Order, claim: Claim, value: float, stderr: float, controls: int, *notes: str
    ) -> Estimate:
        job, design = self.job, self.draws.design
        controlled = controls > 0 or (
            isinstance(claim.simulated, Ruled) and claim.simulated.is_hedged
        )
        used = job.method._replace(control=controlled, importance=self.proposal is not None)
        exact = is_exact(claim.simulated, job.model, job.method)
        words = [
            used.describe(None if exact else len(job.grid.lengths)),
            claim.note,
            claim.route,
            "error from collapsed strata" * design.collapsed,
            *notes,
        ]
        idle = [name for name in ("control", "importance") if getattr(job.method, name)]
        words += [f"{name} being of no use" for name in idle if not getattr(used, name)]
        return Estimate(
            value=value,
            stderr=stderr,
            paths=design.paths,
            seed=order.seed,
            seconds=time.perf_counter() - order.started,
            method=", ".join(filter(None, words)),
            exact=exact and not claim.by_rule,
            _freedom=design.freedom - (0 if self.uses_pilot_slopes else controls),
        )


def _has_step(job: Job) -> bool:
    """Is the amount that a path pays a discontinuous function of its leading draws?"""
    model = job.model
    if job.method.conditional:
        return "variance" not in model._states  # counts of jumps are all that is left
    listed = not (model._has_own_normal or model._is_gaussian)
    return listed or any(product._jumps for product in job.products)


def common_draws(job: Job, design: Design, proposal: Proposal | None, common: bool) -> Draws:
    # A step in the payoff, or in its derivative, would fall alike in the strata of every replicate.
    # What a user's control leaves of the payoff can be all but a step, as with two close strikes.
    turned = _has_step(job) or bool(job.user_controls) or (common and not job.method.conditional)
    return lay_out(
        job.model, job.method, job.grid.lengths, job.factors, design, job.seed, aligned=common,
        turned=turned and not design.collapsed, proposal=proposal,
    )  # fmt: skip


def attempt_prices(order: Order, paths: int) -> Attempt:
    return attempt_claims(order, make_claims(order, paths), paths)


def attempt_claims(order: Order, claims: Sequence[Claim], paths: int) -> Attempt:
    setup = Setup.of(order, claims, paths)
    estimates: list[Estimate] = []
    doubts, bias = [], 0.0
    outcomes, given = setup.job.run(setup.draws), setup.job.user_controls
    for claim, outcome in zip(setup.job.claims, outcomes, strict=True):
        sample, controls = setup.sample(outcome)
        if given:  # what rare jumps do to a control is known only if it ends with the product
            end = claim.outlook.time
            sample = sample._replace(hedges=[x for x in sample.hedges if x[1]._dates[-1] == end])
        value, stderr, _, warning = claim.settle(sample)
        bias = max(bias, claim.bias(value))
        doubts += [(len(estimates), warning)] if warning else []
        estimate = setup.estimate(order, claim, value, stderr, controls)
        if order.controls:
            used = zip(sample.slopes, outcome.controls if given else (), strict=False)
            estimate = user_controls.with_coefficients(estimate, claim, used, len(order.controls))
        estimates.append(estimate)
    warnings = setup.warnings + (setup.disagreements(order, outcomes) if given else [])
    return Attempt(estimates, warnings + [warning for _, warning in doubts], doubts, bias)
