import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccore.exercise.continuation import Continuation
from mccore.payoffs.payoff import Payoff

class Stopping(Payoff):
    def __init__(
        self,
        fitted: Continuation,
        problem: tuple[
            NDArray[np.float64], float, int, int, NDArray[np.float64], NDArray[np.float64]
        ],
        steps: ArrayLike,
        spots: ArrayLike,
        first: int,
        hedged_from: int,
    ) -> None: ...

class Extrapolated(Payoff):
    def __init__(self, fine: Stopping, coarse: Stopping, weight: float) -> None: ...
