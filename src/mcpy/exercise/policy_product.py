"""A product with its exercise policy, which is priced like any other product."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mccore.payoffs.payoff import Payoff
from mcpy.base.arrays import Floats
from mcpy.base.observables import Observables
from mcpy.exercise.policy import NEVER, Policy
from mcpy.market.black import Lognormals
from mcpy.products.capabilities import FollowsPolicy, RoughFormula
from mcpy.products.early import EarlyExercise, EarlyOption
from mcpy.products.linear import Linear
from mcpy.products.product import PathProduct, PythonPayoff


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

    def _payoff(self, model: Observables, steps: Sequence[int]) -> Payoff | PythonPayoff:
        return self.policy.payoff(steps, self.hedged_from)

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
        if isinstance(product, EarlyOption) and product.kind == "put" and not model._signed:
            return 0.0, product.strike * float(self.policy.problem.compounding.max())
        return 0.0, math.inf

    @property
    def _grows_with_price(self) -> bool:
        return self.may_be_heavy

    def _rare_payment(self, model: Observables, std_dev: float) -> float:
        return self._held._rare_payment(model, std_dev)

    def _by_component(self, mixture: Lognormals) -> Floats:
        if isinstance(held := self._held, RoughFormula):
            return held._by_component(mixture)
        return np.zeros_like(mixture.log_growths)
