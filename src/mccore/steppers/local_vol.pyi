from numpy.typing import ArrayLike

from mccore.steppers.stepper import Stepper

TABLE_CELLS: int
LARGEST_CURVATURE: float

class LocalVolatility(Stepper):
    def __init__(self, tables: ArrayLike, steps: ArrayLike, variance: float) -> None: ...

class StochasticLocalVolatility(LocalVolatility):
    def __init__(
        self, tables: ArrayLike, steps: ArrayLike, variance: float, process: tuple[float, ...]
    ) -> None: ...
