"""What a product pays, and when it ends."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from mccore.block import MOMENT_COLUMNS
from mcpy.base import Estimate, Floats, _checks, brief, heeds_progress, is_list
from mcpy.base.observables import asset_index
from mcpy.base.optional import imported_pandas
from mcpy.engine.design import GROUPS, choose_design, choose_replicates
from mcpy.engine.options import Basis, SimulationOptions, reductions
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates, is_exact
from mcpy.estimators.error_bars import FEW, UNSEEN_PATHS, price_from
from mcpy.estimators.faults import report_fault
from mcpy.estimators.sample import SampleStatistics, from_units
from mcpy.exercise.switch_prices import switch_prices
from mcpy.exercise.switching_policy import FollowedSwitching
from mcpy.models import Model
from mcpy.parallel.workers import Executor, Workers
from mcpy.pricing.breakdowns import Breakdown, breakdown_of
from mcpy.pricing.budget import within_budget
from mcpy.pricing.request import PricingRequest, make_request
from mcpy.pricing.run import FEWEST_GROUPS, MOST_SUMS, Results, for_main_run
from mcpy.pricing.visits import Visits
from mcpy.products import Product, checked_product

if TYPE_CHECKING:
    import pandas

KEPT_PATHS = 2**18  # whose totals are kept for the quantiles
FEW_PATHS = 2  # standard errors of a count, below which it is of a handful of paths


class _Policy(NamedTuple):
    followed: FollowedSwitching
    options: SimulationOptions
    names: Sequence[str]  # of the assets of the user's model
    kept: Sequence[int]  # those of them that are simulated


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Cashflows:
    """The result of `cashflows`. It prints as a table.

    Attributes
    ----------
    value : Estimate
        The mean of a path's discounted payments. Under the risk-neutral measure it is the price.
    life : Estimate
        The mean time until the product ends, in years.
    by_name : dict of Estimate
        The parts of `value`, by the names of the payments. Those with no name are under "other".
    reports : dict of Estimate
        The mean of each quantity that the contract reports, undiscounted. A `Swing` or a `Storage`
        reports its "intrinsic" value.
    times : ndarray
        The dates on which the product may pay or end.
    end_probability : ndarray
        The probability that it ends on each. They add up to 1, as it ends by the last.
    states : dict of ndarray
        For a `Switching`, the share of the paths that are in each state after each date's move. A
        path that has ended stays in its last state. A `Swing`'s states are the rights that are
        left, and a `Storage`'s are its levels. Any other product has none.
    """

    value: Estimate
    life: Estimate
    by_name: dict[str, Estimate]
    reports: dict[str, Estimate]
    times: Floats
    end_probability: Floats
    states: dict[Any, Floats] = field(default_factory=dict)
    _totals: Floats = field(repr=False)  # in rising order
    _policy: "_Policy | None" = field(default=None, repr=False)

    @overload
    def quantile(self, p: float) -> float: ...
    @overload
    def quantile(self, p: ArrayLike) -> Floats: ...
    def quantile(self, p: ArrayLike) -> float | Floats:
        """Return the discounted total that a share `p` of the paths does not exceed.

        Parameters
        ----------
        p : float or array_like
            From 0 to 1. The quantile is that of up to 262,144 paths.
        """
        shares = _checks.array("p", p, 0, 1, hint="Is it a percentage?")
        found: Floats = np.quantile(self._totals, shares, method="inverted_cdf")
        return found if shares.ndim else float(found)

    def switch_prices(
        self, states: Iterable[Hashable] | None = None, asset: int | str | None = None
    ) -> dict[tuple[Any, Any, str], Floats]:
        """Return the prices at which the policy of a product with states makes each move.

        Parameters
        ----------
        states : list, optional
            The states whose moves are wanted. The default is all.
        asset : int or str, optional
            Whose price it is, by default the first that the product reads. Where the move also
            depends on other things, such as a second price, the trigger is typical: as many paths
            lie beyond it as make the move.

        Returns
        -------
        dict of ndarray
            Under a key such as ("open", "shut", "below"), the trigger on each of `times`. Beyond
            it, the policy makes that move, until it meets the trigger of another. It is NaN where
            no price within the model's reach leads to the move, or there is no choice. It is
            infinite where the move is made at any price.
        """
        if not self.states:
            raise ValueError("only a Switching, a Swing or a Storage has prices at which it moves")
        if not self._policy:
            raise ValueError("a pickled result does not keep its policy. Call cashflows again.")
        if states is not None and not is_list(states):
            raise _checks.wrong_type("states", "a list of states", states)
        wanted = self.states.keys() if states is None else list(states)
        for state in (each for each in wanted if each not in self.states):
            raise ValueError(f"states must be among {brief(list(self.states))}, got {brief(state)}")
        followed, options, names, kept = self._policy
        index = kept[0] if asset is None else asset_index(asset, len(names) or len(kept), names)
        if index not in kept:
            raise ValueError(f"asset must be one that the product reads, got {brief(asset)}")
        return switch_prices(followed, options, set(wanted), kept.index(index))

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a table by date, of the probability of ending then and of outlasting it.

        It also has a column for each of any `states`.

        This method needs pandas, which is otherwise optional.
        """
        pandas = imported_pandas()
        survival = np.append(np.cumsum(self.end_probability[:0:-1])[::-1], 0)
        columns = {"end_probability": self.end_probability, "survival": survival}
        columns |= {
            each if isinstance(each, str) else repr(each): x for each, x in self.states.items()
        }
        return pandas.DataFrame(columns, pandas.Index(self.times, name="time"))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_policy": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"states": {}} | state)  # which an earlier release did not have

    def __repr__(self) -> str:
        parts = [(f"  {name}", each) for name, each in self.by_name.items()]
        rows: list[tuple[str, object]] = [("value", self.value), *parts, ("life", self.life)]
        rows += self.reports.items()
        for percentile in (10, 50, 90) if self.states else ():
            rows.append((f"P{percentile}", f"{self.quantile(percentile / 100):.4g}"))
        width = max(len(name) for name, _ in rows) + 2
        return "\n".join(f"{name:<{width}}{estimate}" for name, estimate in rows)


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
            _policy=_Policy(followed, options._replace(workers=Workers(1)), names, kept),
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
