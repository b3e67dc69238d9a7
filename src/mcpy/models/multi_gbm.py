"""Several correlated lognormal assets."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np

from mccore.steppers.correlated import Correlated
from mccore.steppers.gbm import Lognormal
from mccore.steppers.joint import Joint
from mccore.steppers.stepper import Stepper
from mcpy.base import Floats, _checks, brief
from mcpy.base.parameters import Form, is_list
from mcpy.market.curves import Curve, accrued, check_exponent, checked_rate, over_steps
from mcpy.market.past import checked_history
from mcpy.models.capabilities import (
    AlwaysLognormal,
    ConditionalMeans,
    ExactBridge,
    Separable,
    linear_means,
)
from mcpy.models.correlation import checked_corr, factor_of
from mcpy.models.drivers import constant_variances
from mcpy.models.gbm import GBM
from mcpy.models.model import Parametric, StepperRequest
from mcpy.models.parameters import CORRELATIONS, PREMIUM, SPOT, VOLATILITY, YIELD

MIXED_PER_STEP = 80  # other assets, whose shocks take as long to mix in as one asset takes to step
_SPOTS = SPOT._replace(form=Form.LIST)
_PREMIUMS = PREMIUM._replace(form=Form.NUMBER_OR_LIST)
_YIELDS = YIELD._replace(
    form=Form.CURVES, check=lambda name, given: tuple(checked_rate(name, each) for each in given)
)


@dataclass(frozen=True, kw_only=True)
class MultiGBM(Separable, Parametric, AlwaysLognormal, ExactBridge, ConditionalMeans):
    """Correlated lognormal assets: dS_i/S_i = (rate - divs_i) dt + vols_i dW_i.

    W_i and W_j have correlation corr[i][j], as in McDonald, "Monte Carlo Valuation", section 9.
    Its schemes are those of `GBM`. It takes `Basket`, `Rainbow`, `Autocallable`, `Contract`,
    `Custom`, `Exercisable`, and a `Bermudan` or an `American` with `on` or `weights`. For
    assets under other models, see `Market`.

    Parameters
    ----------
    spots : sequence of float
        Today's prices, above 0.
    vols : sequence of float
        The volatilities, per square root of a year. One number serves every asset, here and in
        `divs` and `premium`.
    corr : matrix or float
        The correlations, or the one that every pair has. The matrix must be symmetric and positive
        semidefinite, so it may be singular.
    divs : sequence of float or Curve, default 0
        The dividend yields, continuously compounded, per year.
    rate : float or Curve, default 0
        The interest rate, continuously compounded, per year.
    premium : float or sequence of float, default 0
        The real-world drifts less the risk-neutral ones.
    today, history : optional
        As for `GBM`, with a list of prices for each date.

    Examples
    --------
    >>> import mcpy as mc
    >>> model = mc.MultiGBM(spots=[100, 96], vols=[0.2, 0.1], corr=[[1, 0.5], [0.5, 1]], rate=0.1)
    >>> mc.simulate(model, [0.5, 1, 2], paths=1000, seed=1).spot.shape
    (1000, 3, 2)
    """

    spots: Annotated[Sequence[float], _SPOTS]
    vols: Annotated[Sequence[float], VOLATILITY._replace(form=Form.LIST)]
    corr: Annotated[Sequence[Sequence[float]], CORRELATIONS]
    divs: Annotated[Sequence[float | Curve], _YIELDS] = 0.0  # type: ignore[assignment]
    premium: Annotated[float | Sequence[float], _PREMIUMS] = 0.0  # type: ignore[assignment]

    _schemes = GBM._schemes

    def __post_init__(self) -> None:
        self._check_labels()
        self._store("spots", _SPOTS.checked("spots", self.spots))
        for name in ("vols", "divs"):
            self._store(name, self._for_each_asset(name))
        super().__post_init__()

    def _validate(self) -> None:
        self._for_each_asset("premium")
        self._store("corr", checked_corr(self.corr, len(self.spots), "spots"))

    def _check_labels(self) -> None:
        """Assets are paired by position, so pandas labels must not put them in two orders."""
        orders: list[tuple[str, list[object]]] = []
        for name in ("spots", "vols", "corr", "divs", "premium"):
            orders += [(name, list(axis)) for axis in getattr(getattr(self, name), "axes", ())]
        if self.history is not None:
            self._store("history", closes := checked_history("history", self.history))
            orders.append(("history", list(closes.labels)))
        for (other, first), (name, labels) in itertools.combinations(orders, 2):
            if labels != first and set(labels) == set(first):
                order = f"the order of {other}, {brief(first)}"
                raise ValueError(f"{name} must list the assets in {order}, got {brief(labels)}")

    def _for_each_asset(self, name: str) -> list[Any]:
        given, assets = getattr(self, name), len(self.spots)
        _checks.refuse_units(name, "a number or a list of them", given)
        values = list(given) if is_list(given) else [given] * assets
        if len(values) != assets:
            allowed = f"one number, or one for each of the {assets} spots"
            raise ValueError(f"{name} must be {allowed}, got {len(values)}")
        return values

    def _subset(self, assets: Sequence[int]) -> Self:
        fields: dict[str, Any] = {
            name: [values[at] for at in assets]
            for name in ("spots", "vols", "divs", "premium")
            if isinstance(values := getattr(self, name), tuple)
        }
        corr = np.array(self.corr)[np.ix_(assets, assets)].tolist()
        return replace(self, corr=corr, history=None, **fields)

    def _alone(self) -> GBM | None:
        if len(self.spots) > 1:
            return None
        return GBM(
            spot=self.spots[0], vol=self.vols[0], div=self.divs[0], rate=self.rate,
            premium=self._for_each_asset("premium")[0], today=self.today,
        )  # fmt: skip

    def _check_dates(self, dates: Floats) -> None:
        super()._check_dates(dates)
        for div in self.divs:
            check_exponent("divs", div, dates[-1])

    @property
    def _spots(self) -> tuple[float, ...]:
        return tuple(self.spots)

    def _forwards(self, time: float) -> Floats:
        yields = np.array([accrued(div, time) for div in self.divs])
        forwards: Floats = np.exp(accrued(self.rate, time) - yields) * self.spots
        return forwards

    def _forward(self, time: float) -> float:
        return float(self._forwards(time)[0])

    @cached_property
    def _factor(self) -> Floats:
        return factor_of(np.array(self.corr))

    def _carry(self, lengths: Floats) -> Floats:
        """The risk-neutral growth of each ln forward, as steps x assets."""
        yields = np.column_stack([over_steps(div, lengths) for div in self.divs])
        return over_steps(self.rate, lengths)[:, None] - yields

    def _price_means(self, times: Floats) -> Floats:
        return linear_means(0, np.exp(self._carry(np.diff(times))))

    def _stepper(self, request: StepperRequest) -> Stepper:
        lengths = request.lengths
        growth = self._carry(lengths)
        if request.real_world:
            growth += np.outer(lengths, self.premium)
        parts = [
            (Lognormal(growth[:, at], vol**2 * lengths, request.scheme, spot), [at], 1, False)
            for at, (spot, vol) in enumerate(zip(self.spots, self.vols, strict=True))
        ]
        return Correlated(Joint(parts, self.spots), [self._factor], np.zeros(len(lengths)))

    def _path_cost(self, scheme: str, lengths: Floats) -> float:
        assets = len(self.spots)
        return super()._path_cost(scheme, lengths) * assets * (1 + (assets - 1) / MIXED_PER_STEP)

    def _bridge(self, lengths: Floats) -> Floats:
        return np.outer(lengths, [each for vol in self.vols for each in (vol**2, 0)])

    def _known_variances(self, times: Floats) -> Floats:
        return constant_variances(np.square(self.vols), times)

    def _total_variance(self, time: float) -> float:
        return max(self.vols) ** 2 * time

    def _asset_variances(self, time: float) -> Floats:
        return np.square(self.vols) * time
