"""The core of every model. `capabilities.py` has all that a model may add to it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mccore.steppers.stepper import Stepper
from mcpy.base import Floats, MultiAsset, Row, _checks, forwards_of
from mcpy.base.terms import Terms
from mcpy.market.curves import Curve, accrued, check_exponent
from mcpy.models.parameters import INTEREST_RATE, PREMIUM

EXACT_SCHEMES = ("exact", "broadie-kaya")


class StepperRequest(NamedTuple):
    """The simulation for which a model builds its stepper."""

    scheme: str
    lengths: Floats  # of the steps
    real_world: bool
    paths: int  # which share the cost of any precomputation
    threads: int
    is_monitored: bool = False  # does a product need Brownian bridges that are not exact?
    coupled: int = 0  # as for `Correlated`, in a run that measures the bias of its steps


@dataclass(frozen=True, kw_only=True)
class Model(Terms, ABC):
    """The dynamics of one or more prices. The underscored members are for mcpy."""

    rate: Annotated[float | Curve, INTEREST_RATE] = 0.0

    # Each scheme's rough nanoseconds a path and step, the default first. The costs size blocks
    # and default runs, so changing one changes what a seed gives.
    _schemes: ClassVar[Mapping[str, float]]
    _signed: ClassVar[bool] = False  # can a price be negative?
    _knows_forwards: ClassVar[bool] = True  # if not, `_forward` is only rough
    _names: ClassVar[tuple[str, ...]] = ()  # of its assets, if they have any

    @property
    def _members(self) -> tuple["Model", ...]:
        """The models of which it is made: a market's assets, or else itself."""
        return (self,)

    @property
    def _rate(self) -> float | Curve:
        """The rate that discounts."""
        return self.rate

    @property
    @abstractmethod
    def _spots(self) -> tuple[float, ...]:
        """Today's price of each asset."""

    @property
    def _state(self) -> tuple[Row, ...]:
        """The rows of the stepper's state, in its order: the prices, and then any others."""
        return tuple([Row("spot", spot) for spot in self._spots])

    @abstractmethod
    def _forward(self, time: float) -> float:
        """The risk-neutral mean price of the first asset.

        After a cash dividend it is only a lower bound, as a price below the cash drops by less.
        """

    def _discount(self, time: float) -> float:
        """Today's price of one unit of money at `time`."""
        return math.exp(-accrued(self._rate, time))

    @abstractmethod
    def _stepper(self, request: StepperRequest) -> Stepper:
        """The kernel that moves the state along the steps."""

    def _path_cost(self, scheme: str, lengths: Floats) -> float:
        """The rough nanoseconds that a path takes."""
        return self._schemes[scheme] * max(len(lengths), 1)

    def _check_dates(self, dates: Floats) -> None:
        """Refuse dates, in rising order, that the model cannot reach."""
        check_exponent("rate", self._rate, dates[-1])

    def _discounted_at(self, rate: float | Curve) -> Self:
        """The model with another `rate`, and no other change to its fields."""
        return self._replaced("rate", rate)

    def _refresh(self) -> None:
        """Drop whatever was worked out from a user's function whose variables have changed."""

    def _check_greek(self, field: str) -> None:
        """Refuse, or warn of, a derivative by this field that would not mean what it seems to."""

    def _advanced(self, time: float) -> Self:
        """The model once `time` has passed. The dates of dividends and of quotes come nearer."""
        return self

    @property
    def _longest_advance(self) -> float:
        """The scale of a time over which `_advanced` changes the model little."""
        return math.inf

    def _known_variances(self, times: Floats) -> Floats:
        """Times x assets x (a variance that is not random, and its integral), or else NaN."""
        return np.full((len(times), len(self._spots), 2), np.nan)

    @abstractmethod
    def _total_variance(self, time: float) -> float:
        """Roughly the variance of ln spot or, if `_signed`, of the spot itself.

        It sizes bumps and error floors. It must be exact where that variable is normal, and 0 only
        where nothing is random.
        """

    @abstractmethod
    def _tail_weight(self, order: float, time: float, conditional: bool) -> float:
        """Roughly ln E[(spot / forward)^order], which tells whether an error bar can be trusted.

        It may be infinite. If `conditional`, it is for the conditional estimator's mean price.
        """


@dataclass(frozen=True, kw_only=True)
class Parametric(Model):
    """A model whose equation we know, so that it has a forward price and a real-world drift."""

    premium: Annotated[float, PREMIUM] = 0.0

    def forward(self, time: ArrayLike) -> Any:  # noqa: ANN401
        """Return the forward price for delivery at `time`: the risk-neutral mean of the price.

        Parameters
        ----------
        time : float or array_like
            In years from today.

        Returns
        -------
        float or ndarray
            In the shape of `time`. Several assets add a last axis. A cash dividend counts in full,
            though a price below it would pay less.

        Examples
        --------
        >>> import mcpy as mc
        >>> print(mc.GBM(spot=100, vol=0.2, rate=0.05, div=0.01).forward([1, 2]).round(2))
        [104.08 108.33]
        """
        return forward_prices(self, time)

    def _check_dates(self, dates: Floats) -> None:
        super()._check_dates(dates)
        check_exponent("premium", float(np.abs(self.premium or 0).max()), dates[-1])


def forward_prices(model: Model, time: object) -> float | Floats:
    """Check a user's times, and return the forward prices in their shape."""
    times = _checks.array("time", time, 0, _checks.LONGEST_TIME)
    model._check_dates(np.array([times.max(initial=0)]))
    axes = (len(model._spots),) * isinstance(model, MultiAsset)
    found = [forwards_of(model, each) for each in times.ravel().tolist()]
    prices = np.reshape(found, times.shape + axes)
    return prices if prices.ndim else float(prices)


def span(kappa: float, time: ArrayLike) -> Floats:
    """(1 - exp(-kappa time)) / kappa, which is the time itself at kappa = 0."""
    time = np.asarray(time, dtype=float)
    result: Floats = time * special.exprel(-kappa * time)
    return result
