from typing import Any

from numpy.typing import ArrayLike, NDArray

from mccore.payoffs.payoff import Payoff

class Recorder(Payoff):
    def __init__(
        self,
        dates: ArrayLike,
        steps: int,
        spots: ArrayLike,
        spot: NDArray[Any],
        others: dict[int, tuple[NDArray[Any], int]],
        first: int = 0,
    ) -> None: ...

class Snapshots(Payoff):
    def __init__(
        self, step_indices: ArrayLike, spots: ArrayLike, states: NDArray[Any], first: int = 0
    ) -> None: ...
