import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccore.steppers.stepper import Stepper

class Resumed(Stepper):
    def __init__(
        self,
        inner: Stepper,
        first: int,
        last: int,
        spots: ArrayLike,
        history: NDArray[np.float64],
        repeats: int = 1,
    ) -> None: ...
