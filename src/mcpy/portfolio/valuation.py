"""The value of each trade of a book at some horizons, on the book's joint paths."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, cast

import numpy as np

from mcpy.base import Estimate, Floats, _checks, brief, tracked, warn
from mcpy.engine.costs import default_paths
from mcpy.engine.time_grid import EventDates
from mcpy.estimators.estimator import Estimator
from mcpy.exercise.estimator import fit_policy, is_exercised_today
from mcpy.exercise.policy import PolicyProduct
from mcpy.exercise.problem import StoppingProblem
from mcpy.exercise.regressed_estimator import with_policy
from mcpy.models import Model
from mcpy.portfolio.joint_paths import REPLICATES, Batch, JointPaths, Needs, Replay
from mcpy.portfolio.ledgers import is_before
from mcpy.portfolio.other_ledgers import ledger_of
from mcpy.portfolio.regression import FITS, fit_values
from mcpy.pricing.book import Book
from mcpy.pricing.holdings import Holding, naming
from mcpy.pricing.request import PricingRequest, make_request
from mcpy.products import PathProduct, checked_early, needs_policy
from mcpy.products.capabilities import draws_of
from mcpy.products.compatibility import has_conditional

# By default a regression has so many times a price's paths, within these limits on the paths and on
# the numbers that are kept for them.
FITTED_PER_PRICED, FEWEST_FITTED, MOST_FITTED, MOST_KEPT = 8, 2**13, 2**16, 2**22
FEWEST_GIVEN, MOST_GIVEN = 2**8, 2**22  # paths of a regression, that the user may ask for
FITTED_REACH = 3  # the standard deviations of drift that a regression's paths still cover


class Values(NamedTuple):
    """One unit of a trade at one horizon, in money of that date, with a column for each path."""

    to_come: Floats  # by each of the FITS, or in one row if it is exact
    paid: Floats  # with interest


class Valuation(ABC):
    """The way in which one trade is valued on the joint paths."""

    @property
    @abstractmethod
    def needs(self) -> Needs: ...

    @abstractmethod
    def prepare(self, joint: JointPaths) -> None: ...

    @abstractmethod
    def values(self, batch: Batch) -> Iterator[Values]:
        """Yield the values at each horizon."""

    rows = 0  # the numbers that it keeps for each path


class ByFormula(Valuation):
    """Values a trade exactly, where the conditional estimator leaves nothing random."""

    def __init__(
        self, product: PathProduct, request: PricingRequest, assets: Sequence[int],
        horizons: Sequence[float],
    ) -> None:  # fmt: skip
        self.product, self.request, self.assets, self.horizons = product, request, assets, horizons
        self.scale = Estimator.plain(product, request.model).scale

    def _needs_at(self, horizon: float) -> Needs:
        model, until = self.request.model, min(horizon, self.product._dates[-1])
        events = EventDates.of([self.product], model)
        return Needs(model, self.assets, events._replace(dates=[*events.dates, until]), until)

    @property
    def needs(self) -> Needs:
        return self._needs_at(self.horizons[-1])

    def prepare(self, joint: JointPaths) -> None:
        def replay(needs: Needs) -> Replay:
            remains = is_before(needs.until, self.product._dates[-1])
            return Replay(joint, needs, self.request.options._replace(conditional=remains))

        self.replays = [replay(self._needs_at(each)) for each in self.horizons]

    def values(self, batch: Batch) -> Iterator[Values]:
        has_ended, nothing = False, np.zeros(batch.paths)
        for horizon, replay in zip(self.horizons, self.replays, strict=True):
            if not has_ended:
                simulation = replay.on(batch)
                amounts = simulation.totals(simulation.payoffs([(self.product, False)]))
                has_ended = not simulation.options.conditional
            values = amounts * (self.scale / self.request.model._discount(horizon))
            is_paid = is_before(self.product._maturity, horizon)
            yield Values(nothing[None], values) if is_paid else Values(values[None], nothing)


class ByRegression(Valuation):
    """Values a trade as what its path has fixed, plus a regression for all that is still open."""

    def __init__(
        self, product: PathProduct, request: PricingRequest, assets: Sequence[int],
        horizons: Sequence[float], paths: int | None, inputs: int, for_risk: bool,
    ) -> None:  # fmt: skip
        model, self.options = request.model, request.options._replace(conditional=False)
        self.assets, self.inputs = assets, inputs
        self.ledger = ledger_of(product, model, horizons, for_fit=False, for_risk=for_risk)
        self.rows, self.regressions = self.ledger.rows, []
        if self.ledger.sizes:
            fitted = ledger_of(product, model, horizons, for_fit=True, for_risk=for_risk)
            usual = FITTED_PER_PRICED * default_paths(model, self.options, fitted.events, 1)
            usual = max(min(usual, MOST_FITTED, MOST_KEPT // fitted.rows), FEWEST_FITTED)
            paths = paths or 1 << (usual.bit_length() - 1)
            self.regressions = fit_values(fitted, self.options, paths)

    @property
    def needs(self) -> Needs:
        ledger = self.ledger
        return Needs(ledger.model, self.assets, ledger.events, ledger.until, ledger.life)

    def prepare(self, joint: JointPaths) -> None:
        self.replay = Replay(joint, self.needs, self.options, self.inputs)

    def values(self, batch: Batch) -> Iterator[Values]:
        entries = self.ledger.entries(self.replay.on(batch))
        for at, (horizon, entry) in enumerate(zip(self.ledger.horizons, entries, strict=True)):
            numeraire = batch.numeraire(horizon)
            to_come = ((entry.known - entry.paid) * numeraire)[None]
            if at < len(self.regressions):
                to_come = to_come + self.regressions[at].values(entry)
            yield Values(to_come, entry.paid * numeraire)


def _drifts_beyond(model: Model, horizon: float, std_devs: float) -> bool:
    """Does the risk premium move a price by more than so many standard deviations?"""
    return any(
        drift and drift**2 > std_devs**2 * each._total_variance(horizon)
        for each in model._members
        for drift in [horizon * np.abs(getattr(each, "premium", 0) or 0).max()]
    )


def _followed(request: PricingRequest, horizon: float) -> PathProduct:
    """Return the product with any policy that it needs, which must hold in the real world too."""
    (product,), model, options = request.products, request.model, request.options
    paths = default_paths(model, options, EventDates.of([product], model), 1)
    if needs_policy(product):
        return with_policy(product, options, paths, everywhere=True)
    if not isinstance(product, PathProduct):
        problem = StoppingProblem.of(early := checked_early(product), model, options)
        if not (plain := problem.schedule.plain_product(early, model)):
            # A grid for everywhere takes 20 MB. The usual one reaches far enough for most drifts.
            drifts_far = _drifts_beyond(model, horizon, 1)
            fitted = fit_policy(problem, options, paths, everywhere=drifts_far)
            if not (problem.last and is_exercised_today(fitted)):
                return PolicyProduct(fitted.policy)
            warn(f"{product._brief} is best exercised today, so it has no later risk or exposure")
        product = plain or early._only_at(0)
    return product._simplified(model._spots[0])


class BookValues:
    """Every trade's valuation, and the batches of joint paths on which they run."""

    def __init__(
        self, book: Book, horizons: Sequence[float], paths: int, inner: object, *, for_risk: bool
    ) -> None:
        self.book, self.horizons, self.for_risk = book, horizons, for_risk
        if inner is not None:
            inner = 1 << (_checks.whole("inner", inner, FEWEST_GIVEN, MOST_GIVEN) - 1).bit_length()
        self.valuations: list[Valuation] = []
        self.with_inputs: list[tuple[object, ...]] = []
        for holding in tracked(book.holdings, "Fitting", len(book.holdings)):
            with naming(holding.id):
                self.valuations.append(self._valuation(holding, inner))
        whole, needs = book.holdings[0].whole, [each.needs for each in self.valuations]
        self.request = make_request([], whole, **book.keywords)
        self.joint = JointPaths(whole, needs, horizons, book.keywords, self.request.options)
        for each in self.valuations:
            each.prepare(self.joint)
        self.sizes = self.joint.sizes(paths, max(each.rows for each in self.valuations))
        self.paths = sum(self.sizes)
        for warning in self.joint.simulations[False].warnings:
            warn(warning)

    def _valuation(self, holding: Holding, inner: int | None) -> Valuation:
        request = self.book.request([holding]).on_default_steps()
        product, model = _followed(request, self.horizons[-1]), request.model
        assets = (
            holding.assets if request.kept is None else [holding.assets[x] for x in request.kept]
        )
        if has_conditional(product, model) and Estimator.plain(product, model, True).is_certain:
            return ByFormula(product, request, assets, self.horizons)
        if self.for_risk and _drifts_beyond(model, self.horizons[-1], FITTED_REACH):
            warn(
                f"position {brief(holding.id)}: the premium moves a price by over {FITTED_REACH} "
                "standard deviations, beyond the paths of its regression, so its risk may be far "
                "out. Shorten the horizon, or give `risk` the product alone."
            )
        # The uncertain inputs of different contracts are independent.
        terms, inputs = (holding.position.product, holding.assets), 0
        if draws_of(product):
            self.with_inputs += [terms] * (terms not in self.with_inputs)
            inputs = self.with_inputs.index(terms)
        return ByRegression(product, request, assets, self.horizons, inner, inputs, self.for_risk)

    def batches(self, label: str, *, real_world: bool = False) -> Iterator[tuple[slice, Batch]]:
        """Yield each batch, with its place among all the paths."""
        ends = accumulate(self.sizes)
        for number, (size, end) in tracked(
            enumerate(zip(self.sizes, ends, strict=True)), label, len(self.sizes)
        ):
            yield slice(end - size, end), self.joint.batch(number, size, real_world=real_world)

    def trades(self, batch: Batch) -> Iterator[tuple[int, int, Values]]:
        """Yield the index of each trade and of each horizon, with the position's values."""
        pairs = enumerate(zip(self.book.holdings, self.valuations, strict=True))
        for at, (holding, valuation) in tracked(pairs, "Trades", len(self.valuations)):
            with naming(holding.id):
                for horizon, (to_come, paid) in enumerate(valuation.values(batch)):
                    if not np.isfinite(to_come.sum() + paid.sum()):
                        raise OverflowError("its value is NaN or infinite on some paths")
                    quantity = holding.position.quantity
                    yield at, horizon, Values(quantity * to_come, quantity * paid)

    def estimate(self, value: float, noise: Floats, by_fit: Floats, measure: str = "") -> Estimate:
        like = self.request.estimate(0, 0, self.paths, self._method, measure, exact=self._is_exact)
        seconds = time.perf_counter() - self.book.started
        return with_errors(replace(like, seconds=seconds), value, noise, by_fit)

    @cached_property
    def _regressed(self) -> int:
        return sum(isinstance(each, ByRegression) for each in self.valuations)

    @cached_property
    def _is_exact(self) -> bool:
        return self.joint.options.exact and not (self._regressed or self.joint.is_thinned)

    @cached_property
    def _method(self) -> str:
        options = self.joint.options._replace(control=False, importance=False)
        steps = None if options.exact else len(self.joint.simulations[False].grid.lengths)
        counts = {"formula": len(self.valuations) - self._regressed, "regression": self._regressed}
        ways = " and ".join(f"{count:,} by {way}" for way, count in counts.items() if count)
        return f"{options.describe(steps)}, positions valued {ways}"


def by_replicate(numbers: Floats) -> Floats:
    """Sum the last axis, which runs over the paths, within each replicate."""
    return cast(Floats, numbers.reshape(*numbers.shape[:-1], -1, REPLICATES).sum(axis=-2))


def with_errors(like: Estimate, value: float, noise: Floats, by_fit: Floats) -> Estimate:
    """Return a figure, given how it varies with the replicate, and its value by each fit."""
    of_paths = float(np.std(noise - noise[0], ddof=1)) / math.sqrt(REPLICATES)
    of_fits = float(np.std(by_fit - by_fit[0], ddof=1)) / math.sqrt(FITS)
    # One fit alone has FITS times the bias that the noise of a regression leaves in their mean.
    bias = abs(float(by_fit.mean()) - value) / (FITS - 1) * (of_fits > 0)
    stderr = math.hypot(of_paths, of_fits, bias)
    # Satterthwaite's degrees of freedom
    terms = (
        (of_paths / (stderr or 1)) ** 4 / (REPLICATES - 1),
        (of_fits / (stderr or 1)) ** 4 / (FITS - 1),
    )
    dof = int(1 / max(sum(terms), 1 / REPLICATES))
    return replace(like, value=value + 0.0, stderr=stderr, _freedom=dof, _parts=None)
