"""Decide what to simulate for a product, and turn its moments into an honest error bar."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from mcpy.estimate import Estimate
from mcpy.models import Model
from mcpy.products import Product

TAIL_ORDER = 2.5  # a sample variance needs more than the second moment if it is to settle down
FEW = 25  # paths. An estimate that rests on fewer has a relative error above a fifth.
ROUNDING = 1e-13  # the relative error of the kernels' arithmetic


def _is_heavy_tailed(model: Model, time: float, conditional: bool, paths: int) -> bool:
    order = np.array([TAIL_ORDER])
    if model._total_variance(time) == 0:
        return False
    if not model._has_moment(order, time, conditional)[0]:
        return True
    # A lognormal of total variance v has this moment e^(1.875 v) and a skewness near e^(1.5 v).
    # The limit holds the skewness of the mean under 1/7, where intervals still cover 93%.
    limit = 0.625 * math.log(max(paths, 1000) / 50)
    return not model._log_moment(order + 0j, time, conditional)[0].real <= limit


@dataclass(frozen=True)
class Claim:
    """A product's payoff, as that of `simulated` plus the sure amount `offset`."""

    product: Product
    model: Model
    conditional: bool
    simulated: Product
    offset: float

    @classmethod
    def of(cls, product: Product, model: Model, conditional: bool, paths: int) -> "Claim":
        """Swap a call for its put, by parity, where the call's own error bar would lie."""
        time = product._dates[-1]
        model._check_horizon(time)
        swap = product._by_parity(model._forward(time))
        if swap is None or not _is_heavy_tailed(model, time, conditional, paths):
            swap = product, 0.0
        return cls(product, model, conditional, *swap)

    def settle(
        self, paths: int, mean: float, squares: float, *, seed: int, seconds: float, method: str
    ) -> Estimate:
        """Return the price and its standard error, given the simulated amounts' moments."""
        time, model = self.product._dates[-1], self.model
        stderr = math.sqrt(squares / (paths - 1) / paths)
        variance, share = model._total_variance(time), model._moving_share(time)
        random = variance > 0 and (not self.conditional or model._varies_conditionally())
        starved = random and share < 1 / FEW and share * paths < FEW
        least, most = self.simulated._bounds(model._forward(time))
        if starved or (random and stderr >= min(mean - least, most - mean) / math.sqrt(FEW)):
            # Such a sample says little of what it has not seen. By the rule of three, a 95%
            # interval must leave room for three paths more, which is two errors of 1.5.
            deviation = math.sqrt(variance / max(share, 1e-200))
            rare = self.simulated._rare_payment(deviation)
            stderr = max(stderr, 1.5 * rare / paths)
        if random and mean < most:
            stderr = max(stderr, ROUNDING * mean)

        scale = model._discount(time) * self.simulated._notional
        value, stderr = scale * (mean + self.offset), scale * stderr
        if not math.isfinite(value + stderr):
            raise OverflowError(f"the payoffs of {self.product} overflow under {model}")
        if stderr > (0 if starved else abs(value) / math.sqrt(FEW)):
            fault = "keep any variance" if starved else "pay"
            warnings.warn(
                f"too few of the {paths:,} paths {fault} for {self.product} to be priced well: "
                f"got {value:.3g}, with a rough error of {stderr:.2g}. Use more paths.",
                RuntimeWarning,
                stacklevel=3,
            )
        return Estimate(
            value=value,
            stderr=stderr,
            paths=paths,
            seed=seed,
            seconds=seconds,
            method=method if self.simulated is self.product else f"{method}, by put-call parity",
            exact=True,
        )
