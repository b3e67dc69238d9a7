"""Geometric Brownian motion."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from mccore.steppers.gbm import Lognormal
from mccore.steppers.stepper import Stepper
from mcpy.models.model import Complexes, Floats, Model


@dataclass(frozen=True, kw_only=True)
class GBM(Model):
    """Black and Scholes's lognormal model: dS/S = (rate - div) dt + vol dW.

    Parameters
    ----------
    spot : float
        Today's price, above 0.
    vol : float
        The volatility, per square root of a year: 0.2 for 20%. It may be 0.
    rate, div : float, default 0
        The interest rate and the dividend yield, continuously compounded, per year.
    premium : float, default 0
        The real-world drift less the risk-neutral one. It moves no price.

    Examples
    --------
    >>> import mcpy as mc
    >>> model = mc.GBM(spot=100, vol=0.2, rate=0.05)
    >>> round(mc.analytic.price(mc.European(strike=105, expiry=1), model), 6)
    8.021352
    """

    vol: float

    _schemes: ClassVar[Mapping[str, float]] = {"exact": 8}
    _states: ClassVar[tuple[str, ...]] = ("spot",)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("vol")

    def _stepper(
        self, scheme: str, lengths: Floats, growth: Floats, paths: int, threads: int
    ) -> Stepper:
        return Lognormal(growth, self.vol**2 * lengths)

    def _total_variance(self, time: float) -> float:
        return self.vol**2 * time

    @property
    def _is_lognormal(self) -> bool:
        return True

    def _log_moment(self, order: Complexes, time: float, conditional: bool = False) -> Complexes:
        return order * (order - 1) * (0 if conditional else self._total_variance(time) / 2)

    def _varies_conditionally(self) -> bool:
        return False
