from numpy.typing import ArrayLike

from mccore.payoffs.payoff import Payoff

class Monitor(Payoff): ...

class Barrier(Monitor):
    def __init__(
        self,
        monitoring: tuple[ArrayLike, float, bool, float],
        barrier: float,
        knocks_in: bool,
        strike: float,
        side: float,
        rebate: float,
    ) -> None: ...

class Lookback(Monitor):
    def __init__(
        self,
        monitoring: tuple[ArrayLike, float, bool, float],
        extreme: float,
        strike: float | None,
    ) -> None: ...
