"""A product with its rule, which is priced like any other."""

import math
from dataclasses import dataclass

from mccore.payoffs.payoff import Payoff
from mcpy.black import Floats, Lognormals
from mcpy.exercise.policy import Policy
from mcpy.products import Product
from mcpy.products.early import Early, EarlyOption
from mcpy.products.linear import Linear
from mcpy.products.product import NO_BIAS, Bias, Outlook, Setting

NEVER = 2**31 - 1  # a station from which nothing is hedged


@dataclass(frozen=True, eq=False)
class Ruled(Product):
    """It is not exercised today, and pays what its policy takes later, carried to the last date."""

    policy: Policy
    hedged_from: int = 0
    wild: bool = False  # did the fit's paths show a heavy tail?
    date_bias: Bias = NO_BIAS

    @property
    def original(self) -> Early:
        return self.policy.course.product

    @property
    def is_hedged(self) -> bool:
        return self.hedged_from < NEVER

    @property
    def is_tuned(self) -> bool:
        """Does it reduce its own variance, so that a pilot run has nothing to add?"""
        return self.is_hedged or self.policy.mixture is not None

    @property
    def _brief(self) -> str:
        return self.original._brief

    @property
    def _bias(self) -> Bias:
        return self.date_bias

    @property
    def _dates(self) -> tuple[float, ...]:
        return tuple(self.policy.course.schedule.times.tolist())

    def _check_assets(self, assets: int, several: bool) -> None:
        self.original._check_assets(assets, several)

    def _payoff(self, setting: Setting) -> Payoff:
        raise TypeError("a Ruled product is paid by its policy")

    @property
    def _held(self) -> Product:
        return self.original._only_at(self._dates[-1])

    def _controls(self, outlook: Outlook) -> list[Product]:
        assets = len(outlook.forwards)
        forward = Linear(dates=self._dates[-1:], weights=(1 / assets,) * assets)
        return [] if self.is_tuned else [forward]

    def _bounds(self, outlook: Outlook) -> tuple[float, float]:
        product, mixture = self.original, self.policy.mixture
        if mixture and mixture.is_negligible:
            return 0.0, 0.0
        if isinstance(product, EarlyOption) and product.kind == "put" and not outlook.signed:
            return 0.0, product.strike * float(self.policy.course.growths.max())
        return 0.0, math.inf

    @property
    def _grows_with_price(self) -> bool:
        return self.wild

    def _rare_payment(self, outlook: Outlook, deviation: float) -> float:
        return self._held._rare_payment(outlook, deviation)

    def _by_part(self, law: Lognormals) -> Floats:
        return self._held._by_part(law)
