"""The user's own payoff."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from numpy.typing import ArrayLike

from mccore import _checks
from mccore.payoffs.payoff import Payoff
from mcpy.black import Floats
from mcpy.callbacks import checked_call
from mcpy.paths import Paths
from mcpy.products.linear import Linear
from mcpy.products.product import Outlook, Product, Setting


@dataclass(frozen=True, kw_only=True)
class Custom(Product):
    """Any payoff that NumPy can work out from the paths.

    Parameters
    ----------
    dates : sequence of float
        Those that it looks at, in years and in rising order. They may start at 0, which is today.
    payoff : function
        It gets the `Paths` of one block, some hundreds or thousands of them. It returns one amount
        for each path, paid at the last date, or one for each path and date, each paid at its own.
        A path's amounts must depend on that path alone. It is called many times, from several
        threads at once, and also on trial paths that are not part of the price.

    Examples
    --------
    The square of the price, whose true value is 104.08:

    >>> import mcpy as mc
    >>> square = mc.Custom(dates=[1], payoff=lambda paths: paths.spot[:, -1] ** 2)
    >>> round(mc.price(square, mc.GBM(spot=10, vol=0.2), paths=2**16, seed=1).value, 2)
    104.08
    """

    dates: Sequence[float]
    payoff: Callable[[Paths], ArrayLike]

    _in_python: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check_dates("dates")
        if not callable(self.payoff):
            raise _checks.wrong_type("payoff", "a function of the paths", self.payoff)

    @property
    def _dates(self) -> tuple[float, ...]:
        return tuple(self.dates)

    def _check_assets(self, assets: int, several: bool) -> None:
        """Any will do."""

    def _payoff(self, setting: Setting) -> Payoff:
        raise TypeError("a Custom has no kernel: it is paid by `_pay`")

    def _pay(self, paths: Paths, growths: Floats) -> Floats:
        """What each path pays, carried to the last date by the `growths` of money from each."""
        size = len(paths.spot)
        shapes = {"(paths,)": (size,), "(paths, dates)": (size, len(growths))}
        amounts = checked_call("payoff", self.payoff, {"paths": paths}, shapes, paths.spot)
        carried: Floats = amounts if amounts.ndim == 1 else (amounts * growths).sum(1)
        return carried

    def _controls(self, outlook: Outlook) -> list[Product]:
        assets = len(outlook.forwards)
        return [Linear(dates=(self.dates[-1],), weights=(1 / assets,) * assets)]

    def _clearance(self, spot: float, signed: bool) -> float:
        return 0.0

    def _bounds(self, outlook: Outlook) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def _grows_with_price(self) -> bool:
        return False  # a trial run looks at its tail
