"""What a model supplies and a product may ask for. It is all that either knows of the other."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from mcpy.base.arrays import Floats

# A model with random rates declares a row of this name. It holds the logarithm of the bank account
# times today's discount factor, which would be 0 under deterministic rates.
NUMERAIRE = "numeraire"


class Row(NamedTuple):
    """One variable of a model's state. The kernel keeps it for every path of a tile."""

    name: str
    today: float = 0.0
    is_markov: bool = True  # is it in the Markov state? Such rows come first, and are regressors
    is_variance: bool = False  # if so, the regressor is its square root
    is_count: bool = False


class Observables(Protocol):
    """The part of a model that a product may see. `Model` documents each member."""

    _signed: ClassVar[bool]

    @property
    def _spots(self) -> tuple[float, ...]: ...

    @property
    def _state(self) -> tuple[Row, ...]: ...

    def _forward(self, time: float) -> float: ...

    def _discount(self, time: float) -> float: ...


class MultiAsset(ABC):
    """The capability of a model whose prices have an axis for the assets, even if it has one."""

    @abstractmethod
    def _forwards(self, time: float) -> Floats:
        """The forward price of each asset."""

    @abstractmethod
    def _asset_variances(self, time: float) -> Floats:
        """The total variance of each asset."""


def forwards_of(model: Observables, time: float) -> Floats:
    if isinstance(model, MultiAsset):
        return model._forwards(time)
    return np.array([model._forward(time)])


def row_index(model: Observables, name: str) -> int | None:
    """Return the index of a row of the state, or None if the model has no such row."""
    return next((index for index, row in enumerate(model._state) if row.name == name), None)


def markov_rows(model: Observables) -> list[Row]:
    return [row for row in model._state if row.is_markov]


def has_random_rates(model: Observables) -> bool:
    return row_index(model, NUMERAIRE) is not None


def compounding_factors(model: Observables, dates: Sequence[float]) -> Floats:
    """Return what one unit of money on each date grows to by the last, on today's curve."""
    return np.array([model._discount(date) / model._discount(dates[-1]) for date in dates])
