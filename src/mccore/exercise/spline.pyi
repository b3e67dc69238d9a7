import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccore.exercise.continuation import Continuation

class SplineContinuation(Continuation):
    pieces: NDArray[np.float64]
    def __init__(
        self, axes: ArrayLike, nodes: int, logarithmic: bool, allowed: ArrayLike
    ) -> None: ...
    def set_date(
        self,
        at: int,
        prices: NDArray[np.float64],
        values: NDArray[np.float64],
        hedges: NDArray[np.float64],
    ) -> None: ...
    def values(
        self,
        at: int,
        prices: NDArray[np.float64],
        exercise: NDArray[np.float64],
        compounding: float,
    ) -> NDArray[np.float64]: ...
