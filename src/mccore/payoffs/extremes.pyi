from numpy.typing import ArrayLike

from mccore.payoffs.payoff import Payoff

class Watcher(Payoff): ...

class Barrier(Watcher):
    def __init__(
        self,
        watch: tuple[ArrayLike, ArrayLike | None, float, bool, float],
        barrier: float,
        knocks_in: bool,
        strike: float,
        side: float,
        rebate: float,
    ) -> None: ...

class Lookback(Watcher):
    def __init__(
        self,
        watch: tuple[ArrayLike, ArrayLike | None, float, bool, float],
        extreme: float,
        strike: float | None,
    ) -> None: ...
