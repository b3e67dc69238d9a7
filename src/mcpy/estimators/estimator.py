"""Decide what to simulate for a product."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

from mcpy.engine.simulation import Column
from mcpy.models import Model
from mcpy.models.capabilities import ConditionallyGaussian
from mcpy.products import PathProduct, Product
from mcpy.products.capabilities import PutCallParity, draws_of
from mcpy.products.compatibility import has_exact_forwards

TAIL_ORDER = 2.5  # a sample variance needs more than the second moment if it is to settle down
# A lognormal of total variance v has that moment e^(1.875 v) and a skewness near e^(1.5 v). A limit
# of TAIL_SLOPE ln(paths / TAIL_PATHS) on the moment's logarithm holds the skewness of the mean
# under 1/7, where intervals still cover 93%. A smaller run is judged as one of SMALL_RUN paths.
TAIL_SLOPE, TAIL_PATHS, SMALL_RUN = 0.625, 50, 1000
PARITY = "by put-call parity"


class Control(NamedTuple):
    """A control variate: a payoff on the run's own paths, whose mean amount is known."""

    product: PathProduct
    mean: float
    rank: int  # among the candidates of its estimator, or among the user's controls
    on_control_path: bool = False
    pilot_beta: float = 0.0  # its coefficient in the pilot run. Most runs fit their own instead.
    scale: float = 1.0  # what turns the mean of a user's control into today's money
    stderr: float = 0.0  # of the mean, if that is itself an estimate
    exact: bool = True  # False if a bias of a user's control would pass to the price
    given_price: float | None = None  # if the user gave one, in place of a formula's

    @property
    def column(self) -> Column:
        return self.product, self.on_control_path


@dataclass(frozen=True)
class Estimator:
    """A price as `scale` times the mean amount of `simulated`, plus the known amount `offset`."""

    product: Product
    model: Model
    conditional: bool
    simulated: PathProduct
    offset: float = 0.0
    route: str = ""  # in words, if it is not the product itself that is simulated
    accuracy: float = 0.0  # of a formula within the kernel
    heavy_tailed: bool = False

    # What the pilot run has found
    controls: Sequence[Control] = ()
    undersampled: bool = False  # does the error rest on few paths?
    residual: float = 0.0  # the largest residual of the controls, if few paths have one
    effective_share: float = 1.0  # of paths that carry the variance, under importance sampling

    # With early exercise
    rebuild: "Callable[[Product, Model], Estimator] | None" = None  # rebuilds it for other terms
    note: str = ""  # in words
    by_policy: bool = False  # does it rest on a fitted exercise policy?
    exercise_value_today: float = -math.inf
    date_bias: float = 0.0  # roughly the share of the price that an American's dates leave out
    bias_warning: str | None = None  # for when that matters

    @classmethod
    def of(cls, product: PathProduct, model: Model, conditional: bool, paths: int) -> "Estimator":
        """Simulate the product or, where a call's own standard error is unreliable, the put."""
        plain = cls.plain(product, model, conditional)
        if not has_heavy_tail(plain.simulated, model, conditional, paths):
            return plain
        return plain.by_parity() or replace(plain, heavy_tailed=True)

    @classmethod
    def plain(cls, product: PathProduct, model: Model, conditional: bool = False) -> "Estimator":
        return cls(
            product, model, conditional, product._simplified(model._spots[0]), note=product._note
        )

    def by_parity(self) -> "Estimator | None":
        product, model = self.simulated, self.model
        if not (isinstance(product, PutCallParity) and has_exact_forwards(product, model)):
            return None
        swap = product._by_parity(model)
        return swap and replace(self, simulated=swap[0], offset=swap[1], route=PARITY)

    @property
    def horizon(self) -> float:
        return self.simulated._dates[-1]

    @property
    def scale(self) -> float:
        """The discount factor times the notional, which turns amounts into today's money."""
        return self.model._discount(self.product._maturity) * self.simulated._notional

    @property
    def is_certain(self) -> bool:
        """Is nothing left that could make two paths differ?"""
        if draws_of(self.simulated):
            return False
        return self.model._total_variance(self.horizon) == 0 or (
            self.conditional and not cast(ConditionallyGaussian, self.model)._varies_conditionally()
        )


def has_heavy_tail(product: PathProduct, model: Model, conditional: bool, paths: int) -> bool:
    """Would so many paths miss much of the payoff's variance?"""
    if not product._grows_with_price or product._bounds(model)[1] < math.inf:
        return False
    return is_heavy_power(product._tail_power, model, product._dates[-1], conditional, paths)


def is_heavy_power(power: float, model: Model, time: float, conditional: bool, paths: int) -> bool:
    """Would so many paths miss much of the variance of this power of the price?"""
    limit = TAIL_SLOPE * math.log(max(paths, SMALL_RUN) / TAIL_PATHS)
    return model._total_variance(time) != 0 and not (
        model._tail_weight(TAIL_ORDER * power, time, conditional) <= limit
    )
