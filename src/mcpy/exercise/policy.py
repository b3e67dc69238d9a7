"""A fitted exercise policy, and the product that follows it on new paths."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mccore.exercise.continuation import Continuation
from mccore.payoffs.payoff import Payoff
from mccore.payoffs.recorder import Snapshots
from mccore.payoffs.stopping import Extrapolated, Stopping
from mcpy.base import Floats, Observables
from mcpy.exercise.basis import UserBasis
from mcpy.exercise.importance import DateMixture
from mcpy.exercise.problem import StoppingProblem
from mcpy.market.black import Lognormals
from mcpy.products.capabilities import FollowsPolicy, RoughFormula, UserFunction
from mcpy.products.early import EarlyExercise, EarlyOption
from mcpy.products.linear import Linear
from mcpy.products.product import PathProduct, PythonPayoff

NEVER = 2**31 - 1  # as the first date to be hedged, so that none is


@dataclass(frozen=True, eq=False)
class Policy:
    """Exercise where the excess, which is the continuation value less the exercise value, is < 0.

    An American has a second continuation value, for a Bermudan on every second date, and the cash
    flows of the two Bermudans are extrapolated.
    """

    problem: StoppingProblem
    continuations: tuple[Continuation, ...]
    user_basis: UserBasis | None = None
    mixture: DateMixture | None = None  # the importance sampling of a run from today

    @property
    def finest(self) -> "Policy":
        return replace(self, continuations=self.continuations[:1])

    def extrapolate(self, cash: Floats) -> Floats:
        """Return one cash flow for each path, from those of each Bermudan."""
        amounts: Floats = cash[0] + self.problem.schedule.extrapolation * (cash[0] - cash[-1])
        return amounts

    def inputs(self, at: int, states: Floats, fitting: Floats | None = None) -> Floats:
        """Return the states and any of the user's columns. `fitting` is as for `UserBasis`."""
        return self.user_basis.appended(at, states, fitting) if self.user_basis else states

    def excess(self, at: int, states: Floats) -> Floats:
        """Return the finest Bermudan's excess, in any states on one date."""
        values, inputs = self.problem.exercise_values(at, states), self.inputs(at, states)
        backward = self.problem.backward
        return backward.roll_back(self.continuations[0], at, inputs, states, values, values)

    def stopping_share(self, states: Floats) -> float:
        """Return the share of these states that is exercised early, on the date after today."""
        return float((self.excess(1, states) < 0).mean()) if self.problem.last > 1 else 0.0

    def walk_back(
        self, states: Floats, cash: Floats | None = None, hedged_from: int = NEVER
    ) -> Iterator[tuple[int, Floats, Floats]]:
        """Yield each date of recorded paths from the last, with its exercise values and excess.

        The excess is the finest Bermudan's. `cash` (Bermudans x paths) is filled with each path's
        cash flow, given that it is not exercised on the date where it starts.
        """
        problem, roll_back = self.problem, self.problem.backward.roll_back
        first = problem.last + 1 - len(states)
        cash = np.empty((len(self.continuations), states.shape[2])) if cash is None else cash
        values = problem.exercise_values(problem.last, states[-1])
        cash[:] = values * problem.deflators(states[-1])
        yield problem.last, values, np.where(values > 0, -values, np.inf)
        for at in reversed(range(first, problem.last)):
            now, later = states[at - first], states[at - first + 1]
            values, inputs = problem.exercise_values(at, now), self.inputs(at, now)
            excesses = [
                roll_back(each, at, inputs, later, values, row, at >= hedged_from, at > first)
                for each, row in zip(self.continuations, cash, strict=True)
            ]
            yield at, values, excesses[0]

    def payoff(self, indices: Sequence[int], hedged_from: int) -> Payoff | PythonPayoff:
        """Return the payoff of paths that reach the last few dates at these step indices."""
        problem, first = self.problem, self.problem.last + 1 - len(indices)
        if isinstance(problem.product, UserFunction) or self.user_basis:
            return _RecordedPayoff(self, indices, hedged_from)
        terms = problem.terms, indices, problem.model._spots, first, hedged_from
        fine, *coarse = (Stopping(each, *terms) for each in self.continuations)
        payoff = Extrapolated(fine, coarse[0], problem.schedule.extrapolation) if coarse else fine
        return self.mixture.around(payoff, indices) if self.mixture else payoff


class FittedPolicy(NamedTuple):
    """A policy, and what its fit has shown."""

    policy: Policy
    # Bermudans x samples of today's continuation value. A regression has one sample for each of its
    # paths from today's state, and a quadrature has just one.
    continuation_today: Floats
    paying: float  # the share of today's paths that are ever in the money
    stopping: float  # the share of them that is exercised on the first date after today
    method: str  # in words
    states: Floats  # dates x rows x samples, over which the policy is known
    std_devs: Floats | None = None  # of the price's next step from each state, if they are a grid

    @property
    def finest(self) -> "FittedPolicy":
        policy, samples = self.policy.finest, self.continuation_today[:1]
        return self._replace(policy=policy, continuation_today=samples)


class _RecordedPayoff(NamedTuple):
    """The payoff of a policy that calls the user's functions, on one block of paths at a time."""

    policy: Policy
    indices: Sequence[int]
    hedged_from: int
    outputs: int = 1

    def record(self, first: int, size: int, seed: int) -> tuple[Payoff, Callable[[], Floats]]:
        policy = self.policy
        states = np.empty((len(self.indices), policy.problem.width, size))

        def pay() -> Floats:
            cash = np.empty((len(policy.continuations), size))
            for _ in policy.walk_back(states, cash, self.hedged_from):
                pass
            return policy.extrapolate(cash)

        return Snapshots(self.indices, policy.problem.model._spots, states, first), pay


@dataclass(frozen=True, eq=False)
class PolicyProduct(FollowsPolicy, RoughFormula):
    """Pays the policy's cash flow, compounded to the last date. It is not exercised today."""

    policy: Policy
    hedged_from: int = 0
    may_be_heavy: bool = False  # are its cash flows unhedged, or heavy-tailed in the fit?

    @property
    def original(self) -> EarlyExercise:
        return self.policy.problem.product

    @property
    def _is_hedged(self) -> bool:
        return self.hedged_from < NEVER

    @property
    def _reduces_own_variance(self) -> bool:
        return self._is_hedged or self.policy.mixture is not None

    @property
    def _brief(self) -> str:
        return self.original._brief

    @property
    def _dates(self) -> tuple[float, ...]:
        return tuple(self.policy.problem.times)

    def _check_assets(self, assets: int, several: bool) -> None:
        self.original._check_assets(assets, several)

    def _payoff(self, model: Observables, indices: Sequence[int]) -> Payoff | PythonPayoff:
        return self.policy.payoff(indices, self.hedged_from)

    @property
    def _held(self) -> PathProduct:
        return self.original._only_at(self._dates[-1])

    def _controls(self, model: Observables) -> list[PathProduct]:
        assets = len(model._spots)
        forward = Linear(dates=self._dates[-1:], weights=(1 / assets,) * assets)
        return [] if self._reduces_own_variance else [forward]

    def _bounds(self, model: Observables) -> tuple[float, float]:
        product, mixture = self.original, self.policy.mixture
        if mixture and mixture.is_negligible:
            return 0.0, 0.0
        if isinstance(product, EarlyOption):
            return 0.0, self._held._bounds(model)[1] * float(self.policy.problem.compounding.max())
        return 0.0, math.inf

    @property
    def _grows_with_price(self) -> bool:
        return self.may_be_heavy

    def _rare_payment(self, model: Observables, std_dev: float) -> float:
        return self._held._rare_payment(model, std_dev)

    def _by_component(self, mixture: Lognormals) -> Floats:
        if isinstance(held := self._held, RoughFormula):
            return held._by_component(mixture)
        return np.zeros_like(mixture.log_means)
