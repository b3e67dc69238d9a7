"""Payoffs that are linear in the prices. They serve as control variates, and as known payments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from mccore.payoffs import averages
from mccore.payoffs.payoff import Payoff
from mcpy.base import Floats, Form, Observables, Parameter, Unit, forwards_of
from mcpy.market.black import Lognormals
from mcpy.products.capabilities import ConditionalPayoff, KnownMean, RoughFormula


@dataclass(frozen=True, kw_only=True)
class Linear(KnownMean, ConditionalPayoff, RoughFormula):
    """Pays `known`, plus the mean over `dates` of the assets, each times its weight."""

    dates: Annotated[tuple[float, ...], Parameter(Form.OTHER, Unit.DATE)]
    weights: tuple[float, ...] = (1.0,)
    known: float = 0.0

    _is_discontinuous = False

    @property
    def _dates(self) -> tuple[float, ...]:
        return self.dates

    def _payoff(self, model: Observables, indices: Sequence[int]) -> Payoff:
        shares = np.bincount(indices) / len(self.dates)
        return averages.Linear(shares, model._spots, self.weights, self.known)

    def _mean(self, model: Observables) -> float:
        forwards = np.array([forwards_of(model, date) for date in self.dates])
        return self.known + float((forwards @ self.weights).sum()) / len(self.dates)

    def _by_component(self, mixture: Lognormals) -> Floats:
        if len(set(self.dates)) > 1:
            mixture = mixture.averaged()
        return self.weights[0] * mixture.european_parts(0, 1)

    def _bounds(self, model: Observables) -> tuple[float, float]:
        return (-np.inf, np.inf) if any(self.weights) else (self.known, self.known)


def cash(amount: float, date: float = 0.0) -> Linear:
    return Linear(dates=(float(date),), weights=(0.0,), known=amount)
