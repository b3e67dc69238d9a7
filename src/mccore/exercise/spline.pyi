import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccore.exercise.rule import BaseRule

class SplineRule(BaseRule):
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
        self, at: int, prices: NDArray[np.float64], gains: NDArray[np.float64], factor: float
    ) -> NDArray[np.float64]: ...
