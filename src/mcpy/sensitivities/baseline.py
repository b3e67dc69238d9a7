"""What a run has seen of the unbumped price, by which the errors of its Greeks are judged."""

import math
from typing import NamedTuple, Self

from mcpy.base import Estimate
from mcpy.bumps.bump import Bump
from mcpy.estimators.error_bars import error_floor, is_negligible, price_from
from mcpy.estimators.estimator import Estimator
from mcpy.estimators.sample import SampleStatistics
from mcpy.pricing.run import PricingRun

# A Greek is mostly noise if its error is above both this share of itself, and this share of a
# typical payoff over a large move of its field.
NOISY, HARMLESS = 1 / 3, 0.2
ROUNDING = 2e-15  # the relative error that rounding leaves in a price


class Baseline(NamedTuple):
    estimator: Estimator
    price: float
    stderr: float
    warning: str | None
    error_floor: float  # from the paths that the run may have missed
    one_path: float  # what one typical path adds to the price
    typical_payoff: float

    @classmethod
    def of(cls, run: PricingRun, estimator: Estimator, plain: SampleStatistics) -> Self:
        sample = run.controlled(estimator, plain)
        floor = error_floor(estimator, sample)
        price, stderr, warning = price_from(estimator, sample, floor)
        std_dev = estimator.scale * sample.plain_error * math.sqrt(sample.paths)
        typical = max(abs(price), std_dev)
        one_path = std_dev / sample.paths
        return cls(estimator, price, stderr, warning, estimator.scale * floor, one_path, typical)

    def paths_needed(self, bumps: tuple[Bump, ...], estimate: Estimate) -> float:
        """Return roughly how many paths would tell this Greek from noise, or 0 if these do."""
        # A Greek that is near 0 needs only an error that would hardly move the price.
        harmless = HARMLESS * self.typical_payoff / math.prod(each.span for each in bumps)
        is_clear = estimate.stderr <= max(NOISY * abs(estimate.value), harmless)
        if is_clear or self.warning or is_negligible(self.typical_payoff, self.estimator.model):
            return 0
        lower_bound = abs(estimate.value) - 2 * estimate.stderr
        return estimate.paths * (2 * estimate.stderr / max(NOISY * lower_bound, harmless)) ** 2
