"""The ledgers of products that are not traced: early exercise, states, and payoffs in Python."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, cast

import numpy as np

from mccore.payoffs.recorder import Snapshots
from mcpy.base import Floats, Indices
from mcpy.base.observables import NUMERAIRE, has_random_rates
from mcpy.base.paths import path_layout, paths_of, recorder_of
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates, with_dividends
from mcpy.exercise.branching import TIMING
from mcpy.exercise.policy import Policy, PolicyProduct
from mcpy.exercise.switching_policy import FollowedSwitching
from mcpy.models import Model
from mcpy.portfolio.ledgers import Entry, Ledger, count_by, is_before, sign_of
from mcpy.products import FollowsPolicy, PathProduct, UserFunction
from mcpy.products.compiled import CompiledContract
from mcpy.products.custom import Custom
from mcpy.products.switching_problem import SwitchingProblem

# The share of a step by which the times that an American's date stands for lag that step. With it,
# exposures are within about 1% of a lattice's.
EXERCISE_LAG = 0.2
MOST_FLAGS = 12  # for the states of one date that are not numbers
SUMMARISED_ASSETS = 3  # at most, whose past prices are features of a payoff in Python
JITTER = 1e-3  # of the prices that stand for later ones, so that no payoff divides 0 by 0


def ledger_of(
    product: PathProduct, model: Model, horizons: Sequence[float], *, for_fit: bool, for_risk: bool
) -> Ledger:
    kind = Ledger
    if isinstance(product, SwitchingProblem):
        kind = StatesLedger
    elif isinstance(product, FollowsPolicy) and not isinstance(product, CompiledContract):
        kind = ExerciseLedger
    elif isinstance(product, UserFunction):
        kind = PythonLedger
    return kind(product, model, horizons, for_fit=for_fit, for_risk=for_risk)


def _with_dates(events: EventDates, dates: Sequence[float], model: Model) -> EventDates:
    return events._replace(dates=with_dividends([*events.dates, *dates], model))


class ExerciseLedger(Ledger):
    """The ledger of an option with early exercise.

    The later value depends on the state alone, so exercised paths serve the fit too.
    """

    @property
    def policy(self) -> Policy:
        return cast(PolicyProduct, self.product).policy

    @property
    def dates(self) -> list[float]:
        times = self.policy.problem.times
        count = count_by(times, self.horizons[-1])
        is_next_begun = self._share_paid(self.horizons[-1])[count:].any()
        return times if self.for_fit else times[: count + is_next_begun]

    @property
    def events(self) -> EventDates:
        return _with_dates(super().events, self.dates, self.model)

    @property
    def life(self) -> float:
        """The number of its dates, which is infinite if they stand for continuous exercise."""
        return np.inf if self.policy.problem.schedule.extrapolation else super().life

    @property
    def until(self) -> float:
        return max(super().until, self.dates[-1])

    @property
    def rows(self) -> int:
        return super().rows + len(self.dates) * self.policy.problem.width

    def entries(self, simulation: PreparedSimulation) -> list[Entry]:
        problem = self.policy.problem
        states = np.empty((len(self.dates), problem.width, simulation.design.paths))
        steps = simulation.steps_to(self.dates)
        entries = self._run(simulation, [Snapshots(steps, self.model._spots, states)])
        discount = self.model._discount(problem.times[-1])
        if self.for_fit:
            cash = np.empty((len(self.policy.continuations), states.shape[2]))
            for at, *_ in self.policy.walk_back(states, cash, hedged_from=0):
                for horizon, entry in zip(self.horizons, entries, strict=True):
                    if count_by(problem.times, horizon) == at:
                        entry.later, entry.sign = discount * self.policy.extrapolate(cash), 1
            return entries
        stops, amounts = self._exercises(states)
        uniforms = np.random.default_rng((TIMING, simulation.options.seed)).random(len(stops))
        for horizon, entry in zip(self.horizons, entries, strict=True):
            is_paid = uniforms < self._share_paid(horizon)[stops]
            is_exercised = is_paid | (stops < count_by(problem.times, horizon))
            entry.known = discount * amounts * is_exercised
            entry.paid = discount * amounts * is_paid
            entry.alive = None if entry.alive is None else (~is_exercised).astype(float)
        return entries

    def _exercises(self, states: Floats) -> tuple[Indices, Floats]:
        """Return the date on which each path is exercised, or one after the last, and its cash."""
        problem, amounts = self.policy.problem, np.zeros(states.shape[2])
        stops = np.full(len(amounts), problem.last + 1)
        for at in (np.flatnonzero(problem.schedule.considered[1 : len(states)]) + 1).tolist():
            values = problem.exercise_values(at, states[at])
            is_best = values > 0 if at == problem.last else self.policy.excess(at, states[at]) < 0
            now = np.flatnonzero(is_best & (stops > at))
            stops[now] = at
            amounts[now] = (problem.compounding[at] * values * problem.deflators(states[at]))[now]
        return stops, amounts

    def _share_paid(self, horizon: float) -> Floats:
        """Return the probability that an exercise on each date, or on none, precedes the horizon.

        An American's date stands for the step that leads to it, unless a dividend or the expiry
        gathers exercises on the date itself. That matters to an exposure, but not to a profit.
        """
        problem, times = self.policy.problem, self.policy.problem.schedule.times
        shares = np.array([is_before(each, horizon) for each in problem.times], float)
        if problem.schedule.extrapolation and not self.for_risk:
            edges = times[:-1] + EXERCISE_LAG * np.diff(times)
            spread = np.clip((horizon - edges[:-1]) / np.diff(edges), 0, 1)
            shares[1:-1] = np.where(problem.dividends[1:-1], shares[1:-1], spread)
        return np.append(shares, 0)


class StatesLedger(Ledger):
    """The ledger of a product with states, whose features are the model's and its own state."""

    @property
    def followed(self) -> FollowedSwitching:
        return cast(FollowedSwitching, self.product)

    @property
    def events(self) -> EventDates:
        return _with_dates(
            EventDates.of([self.followed], self.model), super().events.dates, self.model
        )

    def entries(self, simulation: PreparedSimulation) -> list[Entry]:
        entries, followed = self._run(simulation, []), self.followed
        counts = [count_by(followed.times, each) for each in self.horizons]
        before = [sum(is_before(x, each) for x in followed.times) for each in self.horizons]
        following = [min(each + 1, len(followed.times)) for each in counts]
        wanted = {*counts, *before, *following, len(followed.times)}
        states, sums = self._accounts(replace(followed, hedged=False), simulation, wanted)
        hedged = (
            self._accounts(followed.with_hedges(True), simulation, wanted)[1]
            if self.for_fit
            else {}
        )
        for entry, count, paid, after in zip(entries, counts, before, following, strict=True):
            entry.paid, entry.known = sums[paid], sums[count]
            if entry.alive is None:
                continue
            if count:
                has_ended = followed.network.has_ended(count - 1)
                entry.alive = np.where(has_ended[states[count]], 0.0, 1.0)
                entry.features = np.vstack([self._of_states(count, states[count]), entry.features])
            if self.for_fit:  # A hedge that was placed before the horizon has no mean of 0 from it.
                entry.later = (
                    hedged[len(followed.times)] - hedged[after] + sums[after] - sums[count]
                )
                entry.sign = sign_of(sums[len(followed.times)] - sums[count])
        return entries

    def _accounts(
        self, followed: FollowedSwitching, simulation: PreparedSimulation, counts: set[int]
    ) -> tuple[dict[int, Indices], dict[int, Floats]]:
        """Return each path's state and its cash so far, after each of these numbers of moves."""
        kept, dates = sorted(counts - {0}), len(followed.times)
        rows = [*kept, *(dates + each for each in kept)]
        blocks = simulation.by_block(simulation.payoffs([(replace(followed, job="states"), False)]))
        states, sums = np.split(np.hstack([each[rows] for each in blocks]), 2)
        sums = sums * self.model._discount(followed._maturity)
        cash = {0: np.zeros(simulation.design.paths)} | dict(zip(kept, sums, strict=True))
        return dict(zip(kept, states.astype(np.intp), strict=True)), cash

    def _of_states(self, count: int, states: Indices) -> Floats:
        network = self.followed.network
        labels = [network.labels[each] for each in network.states[count]]
        if all(isinstance(each, Real) for each in labels):
            return np.array(labels, float)[None, states]
        flags = np.arange(1, min(len(labels), MOST_FLAGS + 1))[:, None] == states
        return np.vstack([*flags, states * (len(labels) > MOST_FLAGS + 1)]).astype(float)


class PythonLedger(Ledger):
    """The ledger of a payoff in Python.

    The payoff is called with each later price at about the horizon's, which tells its state.
    """

    @property
    def dates(self) -> list[float]:
        own = self.product._dates
        known = own if self.for_fit else own[: count_by(own, self.horizons[-1])]
        return sorted({0.0, *known, *(each for each in self.horizons if each < own[-1])})

    @property
    def events(self) -> EventDates:
        return _with_dates(super().events, self.dates, self.model)

    @property
    def rows(self) -> int:
        dates = len(self.dates) + 2 * len(self.product._dates)
        return super().rows + dates * len(self.model._state)

    def entries(self, simulation: PreparedSimulation) -> list[Entry]:
        model, dates, paths = self.model, self.dates, simulation.design.paths
        arrays = {x: np.empty(*each) for x, each in path_layout(model, paths, len(dates)).items()}
        arrays |= {NUMERAIRE: np.empty((paths, len(dates)))} if has_random_rates(model) else {}
        entries = self._run(simulation, [recorder_of(model, simulation.steps_to(dates), arrays)])
        own, seed = self.product._dates, simulation.options.seed
        actual = self._flows(arrays, own[-1], seed)[0] if self.for_fit else None
        for horizon, entry in zip(self.horizons, entries, strict=True):
            (flows, spots), count = self._flows(arrays, horizon, seed), count_by(own, horizon)
            entry.known = flows[:, :count].sum(axis=1)
            entry.paid = flows[:, : sum(is_before(each, horizon) for each in own)].sum(axis=1)
            if entry.alive is None:
                continue
            past = spots.reshape(paths, len(own), -1)[:, :count, :SUMMARISED_ASSETS]
            summaries = (
                [past[:, -1], past.mean(1), past.min(1), past.max(1), past[:, 0]] if count else []
            )
            frozen = flows[:, count:].sum(axis=1)
            entry.features = np.vstack([entry.features, frozen, *(each.T for each in summaries)])
            if actual is not None:
                entry.later = actual.sum(axis=1) - entry.known
                entry.sign = sign_of(actual[:, count:].sum(axis=1))
        return entries

    def _flows(self, arrays: Mapping[str, Any], horizon: float, seed: int) -> tuple[Floats, Floats]:
        """Return the cash flows (paths x dates) and the prices, if all stays as at the horizon."""
        model, own = self.model, self.product._dates
        columns = [count_by(self.dates, each) - 1 for each in np.minimum(own, horizon)]
        seen, count = {x: each[:, columns] for x, each in arrays.items()}, count_by(own, horizon)
        later = seen["spot"][:, count:]
        later *= 1 + JITTER * np.random.default_rng(0).standard_normal(later.shape[1:])
        discounts = np.exp(-seen.pop(NUMERAIRE, 0)) * np.array(list(map(model._discount, own)))
        flows = cast(Custom, self.product)._cash_flows(paths_of(model, np.array(own), seed, seen))
        by_date = flows if flows.ndim > 1 else np.outer(flows, np.arange(len(own)) == len(own) - 1)
        return by_date * discounts, seen["spot"]
