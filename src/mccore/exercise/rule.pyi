import numpy as np
from numpy.typing import ArrayLike, NDArray

class BaseRule:
    stations: int
    assets: int
    width: int
    supplied: int
    allowed: NDArray[np.float64]

class Rule(BaseRule):
    features: int
    groups: int
    bins: int
    edges: NDArray[np.float64]
    pivots: NDArray[np.float64]
    coefficients: NDArray[np.float64]
    def __init__(
        self,
        layout: tuple[int, int, int, int, int, int, bool],
        roots: ArrayLike,
        terms: ArrayLike,
        columns: ArrayLike,
        allowed: ArrayLike,
    ) -> None: ...
    def survey(
        self, states: NDArray[np.float64], gains: NDArray[np.float64], count: int
    ) -> NDArray[np.float64]: ...
