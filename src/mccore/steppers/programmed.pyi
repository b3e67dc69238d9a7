import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccore.steppers.stepper import Stepper

class Programmed(Stepper):
    def __init__(
        self,
        code: NDArray[np.intc],
        numbers: ArrayLike,
        length_slot: int,
        normals: int,
        today: ArrayLike,
        lengths: ArrayLike,
        faults: tuple[str, ...],
    ) -> None: ...
