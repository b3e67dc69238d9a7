"""The user's own payoff."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccore.payoffs.payoff import Payoff
from mcpy.base import Floats, _checks
from mcpy.base.callbacks import checked_call
from mcpy.base.observables import NUMERAIRE, Observables, compounding_factors, has_random_rates
from mcpy.base.paths import Paths, path_layout, paths_of, recorder_of
from mcpy.market.days import as_given
from mcpy.market.past import Past
from mcpy.products.capabilities import CriticalLevels, UserFunction
from mcpy.products.linear import Linear
from mcpy.products.product import DATES, PathProduct, PythonPayoff

PROBED_PATHS = 64  # on which a payoff is tried, to see whether it reads an unknown past state


@dataclass(frozen=True, kw_only=True)
class Custom(CriticalLevels, UserFunction):
    """Any payoff that NumPy can work out from the paths.

    Parameters
    ----------
    dates : sequence of float
        The observation dates, in rising order. They may start at 0, which is today.
        On calendar dates before today, the paths have the prices of the model's `history`.
    payoff : function
        It gets the `Paths` of one block, some hundreds or thousands of them. It returns one amount
        for each path, paid at the last date, or one for each path and date, each paid at its own.
        A path's amounts must depend on that path alone. It is called many times, from several
        threads at once, and also on the paths of pilot runs, which are not part of the price.

    Examples
    --------
    The square of the price, whose true value is 104.08:

    >>> import mcpy as mc
    >>> square = mc.Custom(dates=[1], payoff=lambda paths: paths.spot[:, -1] ** 2)
    >>> round(mc.price(square, mc.GBM(spot=10, vol=0.2), paths=2**16, seed=1).value, 2)
    104.08
    """

    dates: Annotated[Sequence[float], DATES]
    payoff: Callable[[Paths], ArrayLike]

    _grows_with_price, _has_unknown_tail = False, True

    def _validate(self) -> None:
        if not callable(self.payoff):
            raise _checks.wrong_type("payoff", "a function of the paths", self.payoff)

    def _remainder(self, past: Past) -> "Custom":
        times, assets = [each for each in self.dates if each < 0], range(len(past.closes))
        closes = np.array([[past.fixing(as_given(time), at) for at in assets] for time in times])
        return self._from_today(payoff=_WithPast(self, closes))

    def _for_one_asset(self) -> Self:
        return replace(self, payoff=_WithoutAssetAxis(self.payoff))

    @property
    def _dates(self) -> tuple[float, ...]:
        return tuple(self.dates)

    def _payoff(self, model: Observables, indices: Sequence[int]) -> PythonPayoff:
        return _OnRecordedPaths(self, model, indices, compounding_factors(model, self.dates))

    def _cash_flows(self, paths: Paths) -> Floats:
        """Return one amount for each path, paid on the last date, or one for each path and date."""
        size = len(paths.spot)
        shapes = {"(paths,)": (size,), "(paths, dates)": (size, len(self.dates))}
        return checked_call("payoff", self.payoff, {"paths": paths}, shapes, paths.spot)

    def _controls(self, model: Observables) -> list[PathProduct]:
        assets = len(model._spots)
        return [Linear(dates=(self.dates[-1],), weights=(1 / assets,) * assets)]

    def _clearance(self, spot: float, signed: bool) -> float:
        return 0.0

    def _bounds(self, model: Observables) -> tuple[float, float]:
        return -math.inf, math.inf


@dataclass(frozen=True, eq=False, repr=False)
class _WithPast:
    """A payoff that sees the past closes before each path. No other state is known for them."""

    timed: Custom
    closes: Floats  # dates x assets

    def __call__(self, paths: Paths) -> Floats:
        if len(paths._arrays) > 1:  # A comparison would hide a NaN, so try a number in its place.
            unknown, zero = (self._flows(paths, each, PROBED_PATHS) for each in (np.nan, 0.0))
            if not np.array_equal(unknown, zero):
                others = ", ".join(name for name in paths._arrays if name != "spot")
                raise ValueError(
                    f"payoff must not read {others} on a past date, as a history has only closes"
                )
        return self._flows(paths, np.nan, len(paths.spot))

    def _flows(self, paths: Paths, past_state: float, size: int) -> Floats:
        count = len(self.closes)

        def joined(later: NDArray[Any], earlier: ArrayLike) -> NDArray[Any]:
            shape = len(later[:size]), count, *later.shape[2:]
            return np.concatenate([np.broadcast_to(earlier, shape), later[:size]], axis=1)

        arrays = {name: joined(each, past_state) for name, each in paths._arrays.items()}
        arrays["spot"] = joined(paths.spot, self.closes.reshape(count, *paths.spot.shape[2:]))
        states = {name: arrays.pop(name) for name in paths.states or ()}
        whole: dict[str, Any] = {"times": np.array(self.timed.dates), **arrays}
        flows = self.timed._cash_flows(replace(paths, states=states or None, **whole))
        return flows[:, count:] if flows.ndim > 1 else flows

    def __repr__(self) -> str:
        return repr(self.timed.payoff)


@dataclass(frozen=True, repr=False)
class _WithoutAssetAxis:
    payoff: Callable[[Paths], ArrayLike]

    def __call__(self, paths: Paths) -> ArrayLike:
        arrays: dict[str, Any] = {x: y[:, :, 0] for x, y in paths._arrays.items() if y.ndim > 2}
        states = {name.rpartition(".")[2]: each for name, each in (paths.states or {}).items()}
        return self.payoff(replace(paths, assets=None, states=states or None, **arrays))

    def __repr__(self) -> str:
        return repr(self.payoff)


class _OnRecordedPaths(NamedTuple):
    product: Custom
    model: Observables
    indices: Sequence[int]
    compounding: Floats  # from each date to the last
    outputs: int = 1

    def record(self, first: int, size: int, seed: int) -> tuple[Payoff, Callable[[], Floats]]:
        layout = path_layout(self.model, size, len(self.indices))
        arrays = {name: np.empty(*each) for name, each in layout.items()}
        paths = paths_of(self.model, np.array(self.product.dates), seed, arrays)
        if has_random_rates(self.model):
            arrays[NUMERAIRE] = np.empty((size, len(self.indices)))

        def pay() -> Floats:
            flows, factors = self.product._cash_flows(paths), self.compounding
            if NUMERAIRE in arrays:
                factors = factors * np.exp(-arrays[NUMERAIRE])
            return (flows * factors).sum(1) if flows.ndim > 1 else flows * factors[..., -1]

        return recorder_of(self.model, self.indices, arrays, first), pay
