"""A fitted rule, followed on new paths."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mccore.exercise.backward import MOST_COLUMNS
from mccore.exercise.rule import BaseRule
from mccore.payoffs.payoff import Payoff
from mccore.payoffs.recorder import Snapshots
from mccore.payoffs.stopping import Extrapolated, Stopping
from mcpy.base.arrays import Floats
from mcpy.base.callbacks import checked_call
from mcpy.exercise.problem import StoppingProblem
from mcpy.exercise.rare import DateMixture
from mcpy.products.capabilities import UserFunction
from mcpy.products.product import PythonPayoff


class OwnColumns(NamedTuple):
    """The user's basis, and for each station the centre and the size of each of its columns."""

    function: Callable[[Floats], object]
    frames: Floats

    @classmethod
    def of(cls, function: Callable[[Floats], object], problem: StoppingProblem) -> "OwnColumns":
        count = len(_call(function, np.tile(problem.today, 5), problem.assets, -1))
        if not 0 < count <= MOST_COLUMNS // 2:
            raise ValueError(f"basis must give 1 to {MOST_COLUMNS // 2} columns, got {count:,}")
        return cls(function, np.ones((problem.last + 1, 2, count, 1)))

    def beside(
        self, problem: StoppingProblem, at: int, states: Floats, framed_by: Floats | None
    ) -> Floats:
        """The states, and under them the columns. While fitting, give the paths' gains."""
        columns = _call(self.function, states, problem.assets, self.frames.shape[2])
        if framed_by is not None:
            sample = columns[:, framed_by > 0] if framed_by.any() else columns
            centres = sample.mean(axis=1, keepdims=True)
            sizes = np.maximum(
                abs(sample - centres).max(axis=1, keepdims=True), 1e-9 * abs(centres)
            )
            self.frames[at] = centres, np.where(sizes > 0, sizes, 1)
        centres, sizes = self.frames[at]
        return np.vstack([states, ((columns - centres) / sizes).clip(-1e100, 1e100)])


def _call(function: Callable[[Floats], object], states: Floats, assets: int, count: int) -> Floats:
    paths = states.shape[1]
    shapes = {"(paths, columns)": (paths, count)} | ({"(paths,)": (paths,)} if count < 2 else {})
    columns = checked_call("basis", function, {"state": states.T.copy()}, shapes, states[:assets].T)
    return np.ascontiguousarray(columns.reshape(paths, -1).T)


class Decision(NamedTuple):
    at: int
    gains: Floats
    margins: Floats  # by which waiting wins, in money of the last date. Below 0, it is exercised.


@dataclass(frozen=True, eq=False)
class Policy:
    """A second rule is for every second date, and the two are extrapolated."""

    problem: StoppingProblem
    rules: tuple[BaseRule, ...]
    own_columns: OwnColumns | None
    mixture: DateMixture | None = None  # from which a run from today draws its paths

    @property
    def finest(self) -> "Policy":
        return replace(self, rules=self.rules[:1])

    def blend(self, cash: Floats) -> Floats:
        """One amount a path, from those of each rule."""
        amounts: Floats = cash[0] + self.problem.schedule.extrapolation * (cash[0] - cash[-1])
        return amounts

    def inputs(self, at: int, states: Floats, framed_by: Floats | None = None) -> Floats:
        if self.own_columns is None:
            return states
        return self.own_columns.beside(self.problem, at, states, framed_by)

    def margins(self, at: int, states: Floats) -> Floats:
        """By how much the first rule prefers waiting, in any states at one station."""
        gains = self.problem.gains(at, states)
        step = self.rules[0], at, self.inputs(at, states), states, gains, gains
        return self.problem.backward.roll(*step, False, False)

    def stopping_share(self, states: Floats) -> float:
        """The share of these states on the first date after today that is exercised early."""
        return float((self.margins(1, states) < 0).mean()) if self.problem.last > 1 else 0.0

    def keys(self, states: Floats, gains: Floats) -> Floats:
        """What orders the states: the price, the best price of several, or else the gain."""
        if self.problem.assets == 1:
            prices: Floats = states[0]
            return prices
        direction = self.problem.product._direction
        return (
            direction * (direction * states[: self.problem.assets]).max(0) if direction else gains
        )

    def walk_back(self, states: Floats, cash: Floats, hedged_from: int) -> Iterator[Decision]:
        """Yield the first rule's decisions on recorded paths, from the last station backwards.

        It leaves in `cash` (rules x paths) what each pays, if it is not exercised where it starts.
        """
        problem = self.problem
        first, gains = problem.last + 1 - len(states), problem.gains(problem.last, states[-1])
        cash[:] = gains
        yield Decision(problem.last, gains, np.where(gains > 0, -gains, np.inf))
        for at in range(problem.last - 1, first - 1, -1):
            now, later = states[at - first], states[at - first + 1]
            gains, inputs = problem.gains(at, now), self.inputs(at, now)
            margins = [
                problem.backward.roll(
                    rule, at, inputs, later, gains, row, at >= hedged_from, at > first
                )
                for rule, row in zip(self.rules, cash, strict=True)
            ]
            yield Decision(at, gains, margins[0])

    def payoff(self, places: Sequence[int], hedged_from: int) -> Payoff | PythonPayoff:
        """For paths that visit the last stations at these steps."""
        problem, first = self.problem, self.problem.last + 1 - len(places)
        if isinstance(problem.product, UserFunction) or self.own_columns:
            return _Recorded(self, places, hedged_from)
        spots = problem.model._spots
        kernels = [
            Stopping(rule, problem.terms, places, spots, first, hedged_from) for rule in self.rules
        ]
        payoff: Payoff = kernels[0]
        if len(kernels) > 1:
            payoff = Extrapolated(kernels[0], kernels[1], problem.schedule.extrapolation)
        return self.mixture.around(payoff, places) if self.mixture else payoff


class Fit(NamedTuple):
    """A policy, and what its fit has shown."""

    policy: Policy
    # Rules x samples of the value of waiting today, in money of the last date. A regression has
    # one for each of its paths from today's state, and a quadrature has just one.
    waiting: Floats
    paying: float  # the share of today's paths that are ever in the money
    stopping: float  # the share of them that is exercised on the first date after today
    method: str  # in words
    states: Floats  # dates x rows x samples, over which the policy is known
    deviations: Floats | None = None  # of the price's next step from those, unless they are paths

    @property
    def finest(self) -> "Fit":
        return self._replace(policy=self.policy.finest, waiting=self.waiting[:1])


class _Recorded(NamedTuple):
    """A policy that calls the user's functions, on one block of paths at a time."""

    policy: Policy
    places: Sequence[int]
    hedged_from: int

    def record(self, first: int, size: int, seed: int) -> tuple[Payoff, Callable[[], Floats]]:
        policy = self.policy
        states = np.empty((len(self.places), policy.problem.width, size))

        def pay() -> Floats:
            cash = np.empty((len(policy.rules), size))
            for _ in policy.walk_back(states, cash, self.hedged_from):
                pass
            return policy.blend(cash)

        return Snapshots(self.places, policy.problem.model._spots, states, first), pay
