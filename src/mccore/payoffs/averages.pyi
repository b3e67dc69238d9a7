from numpy.typing import ArrayLike

from mccore.payoffs.payoff import Payoff

class Linear(Payoff):
    def __init__(
        self, shares: ArrayLike, spots: ArrayLike, weights: ArrayLike, known: float
    ) -> None: ...

class Asian(Payoff):
    def __init__(
        self,
        shares: ArrayLike,
        spot: float,
        known: float,
        geometric: bool,
        strike: float | None,
        side: float,
    ) -> None: ...
