"""Decide what to simulate for a product, and turn its moments into an honest error bar."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from mcpy.estimate import Estimate
from mcpy.models import Model
from mcpy.products import Product
from mcpy.products.product import Outlook
from mcpy.rare_jumps import rare_jump_error

TAIL_ORDER = 2.5  # a sample variance needs more than the second moment if it is to settle down
FEW = 25  # paths. An estimate that rests on fewer has a relative error above a fifth.
ROUNDING = 1e-13  # the relative error of the kernels' arithmetic


def check_pair(product: Product, model: Model) -> None:
    """Refuse a product that this model cannot price."""
    product._check_assets(len(model._spots), model._several)
    model._check_dates(np.array(product._dates))


def _is_heavy_tailed(model: Model, time: float, conditional: bool, paths: int) -> bool:
    if model._total_variance(time) == 0:
        return False
    # A lognormal of total variance v has this moment e^(1.875 v) and a skewness near e^(1.5 v).
    # The limit holds the skewness of the mean under 1/7, where intervals still cover 93%.
    limit = 0.625 * math.log(max(paths, 1000) / 50)
    return not model._tail_weight(TAIL_ORDER, time, conditional) <= limit


@dataclass(frozen=True)
class Claim:
    """A product's payoff, as that of `simulated` plus the sure amount `offset`."""

    product: Product
    model: Model
    conditional: bool
    outlook: Outlook
    simulated: Product
    offset: float = 0.0
    heavy_tailed: bool = False  # even so

    @classmethod
    def of(cls, product: Product, model: Model, conditional: bool, paths: int) -> "Claim":
        """Swap a call for its put, by parity, where the call's own error bar would lie."""
        time = product._dates[-1]
        outlook = Outlook(model._forwards(time), model._signed)
        given = product, model, conditional, outlook
        bounded = product._bounds(outlook)[1] < math.inf
        if bounded or not _is_heavy_tailed(model, time, conditional, paths):
            return cls(*given, product)
        swap = product._by_parity(outlook)
        return cls(*given, *swap) if swap else cls(*given, product, heavy_tailed=True)

    def settle(
        self,
        paths: int,
        mean: float,
        squares: float,
        *,
        seed: int,
        seconds: float,
        method: str,
        exact: bool,
    ) -> Estimate:
        """Return the price and its standard error, given the simulated amounts' moments."""
        stderr, starved = self._honest_error(paths, mean, math.sqrt(squares / (paths - 1) / paths))
        scale = self.model._discount(self.product._dates[-1]) * self.simulated._notional
        value, stderr = scale * (mean + self.offset), scale * stderr
        if not math.isfinite(value + stderr):
            raise OverflowError(f"the payoffs of {self.product} overflow under {self.model}")
        if self.heavy_tailed:
            warnings.warn(
                f"{self.product} has so heavy a tail that {paths:,} paths may miss much of its "
                f"price: got {value:.3g}, and its error of {stderr:.2g} may be too small.",
                RuntimeWarning,
                stacklevel=3,
            )
        elif stderr > (0 if starved else abs(value) / math.sqrt(FEW)):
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
            exact=exact,
        )

    def _honest_error(self, paths: int, mean: float, stderr: float) -> tuple[float, bool]:
        """Allow for what the sample has not seen. Also, did too few paths keep any variance?"""
        time, model, product = self.product._dates[-1], self.model, self.simulated
        variance, share = model._total_variance(time), model._moving_share(time)
        if variance == 0 or (self.conditional and not model._varies_conditionally()):
            return stderr, False
        starved = share < 1 / FEW and share * paths < FEW
        least, most = product._bounds(self.outlook)
        if starved or stderr >= min(mean - least, most - mean) / math.sqrt(FEW):
            # By the rule of three, a 95% interval must leave room for three paths more, which is
            # two errors of 1.5.
            deviation = math.sqrt(variance / max(share, 1e-200))
            stderr = max(stderr, 1.5 * product._rare_payment(self.outlook, deviation) / paths)
        stderr = max(stderr, rare_jump_error(product, model, paths, FEW))
        return max(stderr, ROUNDING * mean) if mean < most else stderr, starved
