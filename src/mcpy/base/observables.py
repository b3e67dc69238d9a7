"""What a model supplies and a product may ask for. It is all that either knows of the other."""

import difflib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mccore import _checks
from mccore._brief import brief
from mcpy.base.arrays import Floats

# A model with random rates declares a row of this name. It holds the logarithm of the bank account
# times today's discount factor, which would be 0 under deterministic rates.
NUMERAIRE = "_numeraire"
RATE_FACTOR = "_rate_factor"  # and this one, for the short rate less its mean
VARIANCE_SLOPE = "_variance_slope"  # of the last step's variance, in ln spot
MOTION = "_motion"  # the Brownian motion of a price whose mean is unknown, as a hedge for it


class Row(NamedTuple):
    """One variable of a model's state. The kernel keeps it for every path of a tile.

    The prices come first, then the other Markov rows, and then those that are carried. In a market,
    an asset's further rows have names such as "SPX.variance". Users never see a row whose name
    starts with an underscore.
    """

    name: str
    today: float = 0.0
    is_markov: bool = True  # is it in the Markov state, and so a regressor?
    is_variance: bool = False  # if so, the regressor is its square root
    is_count: bool = False
    is_carried: bool = False  # must early exercise keep it, though it is no regressor?
    may_be_negative: bool = False

    @property
    def owner(self) -> str:
        """The name of its asset in a market, and otherwise empty."""
        return self.name.rpartition(".")[0]

    @property
    def own_name(self) -> str:
        return self.name.rpartition(".")[2]

    @property
    def is_hidden(self) -> bool:
        return self.own_name.startswith("_")


class Observables(Protocol):
    """The part of a model that a product may see. `Model` documents each member."""

    @property
    def _signed(self) -> bool: ...

    @property
    def _names(self) -> tuple[str, ...]: ...

    @property
    def _spots(self) -> tuple[float, ...]: ...

    @property
    def _state(self) -> tuple[Row, ...]: ...

    @property
    def _row_indices(self) -> Mapping[str, int]: ...

    def _forward(self, time: float) -> float: ...

    def _discount(self, time: float) -> float: ...

    def _known_variances(self, times: Floats) -> Floats: ...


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


def asset_index(given: object, count: int, names: Sequence[str], field: str = "asset") -> int:
    """Return the index of an asset that the user has given by its name or its index."""
    if not isinstance(given, str):
        return _checks.whole(field, given, 0, count - 1)
    if not names:
        raise ValueError(f"{field} must be an index, as none has a name, got {brief(given)}")
    if given not in names:
        known = {name.lower(): name for name in names}
        near = difflib.get_close_matches(given[:100].lower(), known, 1, 0.75)
        raise ValueError(
            f"{field} must be one of the market's assets, {brief(list(names))}, got {brief(given)}"
            + "".join(f". Did you mean {known[each]!r}?" for each in near)
        )
    return list(names).index(given)


def row_index(model: Observables, name: str) -> int | None:
    """Return the index of a row of the state, or None if the model has no such row."""
    return model._row_indices.get(name)


def motion_rows(model: Observables) -> list[int | None]:
    """Return each asset's row named MOTION, if it has one."""
    rows = {row.name: index for index, row in enumerate(model._state)}
    prefixes = [f"{name}." for name in model._names] or [""] * len(model._spots)
    return [rows.get(prefix + MOTION) for prefix in prefixes]


def markov_rows(model: Observables) -> list[Row]:
    return [row for row in model._state if row.is_markov]


def has_random_rates(model: Observables) -> bool:
    return row_index(model, NUMERAIRE) is not None


def compounding_factors(model: Observables, dates: Sequence[float]) -> Floats:
    """Return what one unit of money on each date grows to by the last, on today's curve."""
    return np.array([model._discount(date) / model._discount(dates[-1]) for date in dates])
