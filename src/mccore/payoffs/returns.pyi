from numpy.typing import ArrayLike

from mccore.payoffs.payoff import Payoff

class ForwardStart(Payoff):
    def __init__(
        self, reset: int, expiry: int, spot: float, moneyness: float, side: float
    ) -> None: ...

class AtReset(Payoff):
    def __init__(
        self,
        reset: int,
        variance_row: int,
        spot: float,
        offset: float,
        width: float,
        coefficients: ArrayLike,
    ) -> None: ...

class VarianceSwap(Payoff):
    def __init__(self, fixed: ArrayLike, spot: float, scale: float, strike: float) -> None: ...
