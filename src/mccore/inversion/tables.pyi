import numpy as np
from numpy.typing import NDArray

from mccore.inversion.tabulate import Table

LAYOUT: dict[str, float]

class Family:
    patches: int
    key: tuple[float, bool, float]
    def __init__(self, k: float, of_x: bool, delta: float = 0) -> None: ...
    def log_quantiles(
        self, heights: NDArray[np.float64], scores: NDArray[np.float64]
    ) -> NDArray[np.float64]: ...
    def cdf(
        self, heights: NDArray[np.float64], log_ratios: NDArray[np.float64]
    ) -> NDArray[np.float64]: ...
    def quantiles(
        self, weights: NDArray[np.float64], scores: NDArray[np.float64], stored: Table
    ) -> NDArray[np.float64]: ...
