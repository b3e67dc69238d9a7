import numpy as np
from numpy.typing import ArrayLike, NDArray

class Continuation:
    dates: int
    assets: int
    width: int
    supplied: int
    allowed: NDArray[np.float64]

class RegressedContinuation(Continuation):
    features: int
    groups: int
    bins: int
    edges: NDArray[np.float64]
    scalings: NDArray[np.float64]
    coefficients: NDArray[np.float64]
    def __init__(
        self,
        layout: tuple[int, int, int, int, int, int, bool],
        roots: ArrayLike,
        terms: ArrayLike,
        columns: ArrayLike,
        allowed: ArrayLike,
    ) -> None: ...
    def raw_features(
        self, states: NDArray[np.float64], exercise: NDArray[np.float64], count: int
    ) -> NDArray[np.float64]: ...
