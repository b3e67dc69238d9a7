import numpy as np
from numpy.typing import ArrayLike, NDArray

Complexes = NDArray[np.complex128]

class Riccati:
    def __init__(
        self, kappa: float, sigma: float, rho: float, conditional: bool = False
    ) -> None: ...
    def solve(
        self,
        orders: ArrayLike,
        lengths: ArrayLike,
        sizes: ArrayLike | None = None,
        starts: ArrayLike | None = None,
    ) -> Complexes: ...
    def is_finite(self, orders: ArrayLike, time: float) -> NDArray[np.bool_]: ...
