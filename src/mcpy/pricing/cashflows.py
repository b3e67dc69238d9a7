"""What a product pays, and when it ends."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from mccore.block import MOMENT_COLUMNS
from mcpy.base import Estimate, Floats, _checks, brief, heeds_progress
from mcpy.engine.design import GROUPS, choose_design, choose_replicates
from mcpy.engine.options import Basis, reductions
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates, is_exact
from mcpy.estimators.error_bars import FEW, UNSEEN_PATHS, price_from
from mcpy.estimators.faults import report_fault
from mcpy.estimators.sample import SampleStatistics, from_units
from mcpy.exercise.switching_policy import FollowedSwitching
from mcpy.models import Model
from mcpy.parallel.workers import Executor, Workers
from mcpy.pricing.breakdowns import Breakdown, breakdown_of
from mcpy.pricing.budget import within_budget
from mcpy.pricing.cashflow_results import Cashflows, KeptPolicy
from mcpy.pricing.request import PricingRequest, make_request
from mcpy.pricing.run import FEWEST_GROUPS, MOST_SUMS, Results, for_main_run
from mcpy.pricing.visits import Visits
from mcpy.products import Product, checked_product

KEPT_PATHS = 2**18  # whose totals are kept for the quantiles
# An output is rare if its sum over the paths has a standard error under this many times its spread.
# Fewer paths than the square of this then differ from the rest.
FEW_PATHS = 2


@heeds_progress
def cashflows(
    product: Product, model: Model, *, measure: str = "risk-neutral", paths: int | None = None,
    tol: float | None = None, seed: int | None = None, scheme: str = "auto",
    steps: int | None = None, sampling: str = "auto", replicates: int | None = None,
    reduction: str | Iterable[str] = "auto", basis: Basis = "auto", threads: int | None = None,
    executor: Executor | None = None, progress: bool = False,
) -> Cashflows:  # fmt: skip
    """Break a product's value down by payment, and find when it ends.

    Parameters
    ----------
    product, model
        As for `price`, with a single product.
    measure : {"risk-neutral", "real"}
        The real-world drift is higher by the model's `premium`. Payments are discounted at the
        model's `rate` under both, and an exercise policy is always fitted under the first.
    reduction : "auto" or ()
        Both mean plain paths, each of which pays what the product would.
    paths, tol, seed, scheme, steps, sampling, replicates, basis, threads, executor, progress
        As for `price`. `tol` applies to `value`.

    Returns
    -------
    Cashflows
        The value and its parts, the expected life, and the distributions of the end and the total.

    Examples
    --------
    >>> import mcpy as mc
    >>> note = mc.Autocallable(dates=[1, 2, 3], initial=100, coupon=0.08, knock_in=0.6)
    >>> found = mc.cashflows(note, mc.GBM(spot=100, vol=0.2, rate=0.03), paths=2**16, seed=1)
    >>> print(found.end_probability.round(2), f"{found.life:.2f}", list(found.by_name))
    [0.52 0.13 0.35] 1.83 ['called', 'redemption']
    """
    real_world = _checks.choice("measure", measure, ("risk-neutral", "real")) == "real"
    if not (isinstance(reduction, str) and reduction == "auto") and reductions(reduction):
        raise ValueError(
            "reduction must be 'auto' or () for cashflows, whose paths are plain, got "
            + brief(reduction)
        )
    replicates, sampling = choose_replicates(replicates, sampling, tol)
    request = make_request(
        [checked_product(product)], model, seed=seed, scheme=scheme, steps=steps, sampling=sampling,
        reduction=(), basis=basis, threads=threads, executor=executor, replicates=replicates,
    )  # fmt: skip
    runs: list[_Run] = []

    def run(settled: PricingRequest, count: int) -> Results:
        runs[:] = [_Run(settled, settled.rounded(count), real_world)]
        return Results([runs[0].value], runs[0].warnings)

    (value,) = within_budget(request, paths, tol, run, runs=2).announced()
    return runs[0].cashflows(value, model._names)


class _Run:
    """One run, in which every output of the product's breakdown is averaged."""

    def __init__(self, request: PricingRequest, paths: int, real_world: bool) -> None:
        self.request, self.real_world = request, real_world
        model, options = request.model, request.options
        self.parts: Breakdown = breakdown_of(request.products[0], model, options, paths)
        product = self.parts.estimator.simulated
        events = EventDates.of([product], model)
        simulation = PreparedSimulation.of(model, options, events, paths, real_world=real_world)
        self.payoffs = simulation.payoffs([(product, False)])
        outputs = self.payoffs[0].outputs
        groups = min(max(MOST_SUMS // outputs, FEWEST_GROUPS), GROUPS)
        if options.sampling == "antithetic":
            design = choose_design(options.sampling, paths, groups=groups)
        else:
            design = choose_design(options.sampling, paths, options.replicates)
        # A probability is the mean of a jump, so each replicate needs its own shift.
        self.simulation = for_main_run(simulation, [product], design, None, False, True)
        self.samples = list(map(self._sample, self.simulation.run(self.payoffs)))
        if not math.isfinite(self.samples[0].mean):
            report_fault(self.simulation, product)
        estimator, sample = self.parts.estimator, self.samples[0]
        if abs(sample.mean) <= math.sqrt(FEW) * sample.plain_error:  # a fair swap, or rarely paid
            estimator = replace(estimator, undersampled=len(np.flatnonzero(self.totals)) < FEW)
        value, stderr, warning = price_from(estimator, sample)
        self.value = self._estimate(value, stderr)
        self.warnings = [*simulation.warnings, *filter(None, [warning])]
        if self.parts.heavy_tailed and not self.parts.estimator.heavy_tailed:
            self.warnings.append(
                f"the tail of {brief(self.parts.heavy_tailed[0])} is so heavy that {paths:,} paths "
                "may miss much of its mean, and its error may be too small"
            )

    @property
    def _kept(self) -> PreparedSimulation:
        """The simulation whose paths are looked at one by one."""
        paths = min(self.simulation.design.paths, KEPT_PATHS)
        design = choose_design(self.request.options.sampling, paths)
        return for_main_run(self.simulation, [], design, None, False, True)

    @cached_property
    def visits(self) -> Visits | None:
        product = self.parts.estimator.simulated
        return Visits.of(product, self._kept) if isinstance(product, FollowedSwitching) else None

    @cached_property
    def totals(self) -> Floats:
        return self.visits.totals if self.visits else self._kept.totals(self.payoffs)

    def _sample(self, sums: Floats) -> SampleStatistics:
        design, (_, mean, squares) = self.simulation.design, sums[:MOMENT_COLUMNS].tolist()
        error = math.sqrt(squares / (design.paths - 1) / design.paths)
        means = design.means(sums[None, MOMENT_COLUMNS:])[0] if design.groups else np.empty(0)
        plain = SampleStatistics(
            mean, error, paths=design.paths, plain_error=error, unit_means=means
        )
        return from_units(
            plain._replace(control_errors=np.empty((0, design.units))), (), design, False
        )

    def _estimate(self, value: float, stderr: float) -> Estimate:
        options, estimator = self.request.options, self.parts.estimator
        design = self.simulation.design
        exact = is_exact(estimator.simulated, estimator.model, options)
        how = options.describe(None if exact else len(self.simulation.grid.lengths))
        return self.request.estimate(
            value, stderr, design.paths, how, "real measure" * self.real_world, estimator.note,
            exact=exact and not estimator.by_policy, dof=design.dof,
        )  # fmt: skip

    def _estimates(self, names: Sequence[str], first: int, scale: float) -> dict[str, Estimate]:
        """Where few paths differ, an error leaves room for those that the run has not seen."""
        found = {}
        for row, name in enumerate(names, first):
            sample, spread = self.samples[row], self.parts.spreads[row]
            if not math.isfinite(sample.mean + sample.stderr):
                raise ValueError(f"{brief(name)} is NaN or infinite on some paths")
            is_rare = sample.plain_error * sample.paths < FEW_PATHS * spread
            floor = UNSEEN_PATHS * spread / sample.paths * is_rare
            found[name] = self._estimate(scale * sample.mean, scale * max(sample.stderr, floor))
        return found

    def _with_states(self, visits: Visits, value: Estimate, names: Sequence[str]) -> Cashflows:
        estimator, times = self.parts.estimator, np.array(self.parts.times)
        followed, options = cast(FollowedSwitching, estimator.simulated), self.request.options
        life = float(times @ visits.end_probability)
        error = math.sqrt((times - life) ** 2 @ visits.end_probability / len(visits.totals))
        value, reports = replace(value, _intrinsic=followed._intrinsic), {}
        if value.intrinsic is not None:
            known = self.request.estimate(
                value.intrinsic, 0.0, value.paths, "forward curve", exact=True
            )
            reports["intrinsic"] = known
        kept = self.request.kept or range(len(estimator.model._spots))
        return Cashflows(
            value=value, life=self._estimate(life, error), by_name={"payoff": value},
            reports=reports, times=times, end_probability=visits.end_probability,
            states=visits.shares, _totals=np.sort(estimator.scale * visits.totals),
            _policy=KeptPolicy(followed, options._replace(workers=Workers(1)), names, kept),
        )  # fmt: skip

    def cashflows(self, value: Estimate, names: Sequence[str]) -> Cashflows:
        if self.visits:
            return self._with_states(self.visits, value, names)
        parts, scale = self.parts, self.parts.estimator.scale
        first_report = 2 + len(parts.names)
        ends = [each.mean for each in self.samples[first_report + len(parts.reports) :]]
        probabilities = np.zeros(len(parts.times))
        probabilities[np.searchsorted(parts.times, parts.endings)] = ends if ends else 1
        is_itemised = len(self.samples) > 1
        life = self._estimates(["life"], 1, 1)["life"] if is_itemised else None
        return Cashflows(
            value=value,
            life=life or self._estimate(parts.times[-1], 0),
            by_name=self._estimates(parts.names, 2, scale) if is_itemised else {"payoff": value},
            reports=self._estimates(parts.reports, first_report, 1),
            times=np.array(parts.times),
            end_probability=probabilities.clip(0, 1),
            _totals=np.sort(scale * self.totals),
        )
