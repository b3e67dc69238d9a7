import numpy as np
from numpy.typing import NDArray

from mccore.steppers.stepper import Stepper

def advance(
    stepper: Stepper,
    state: NDArray[np.float64],
    totals: NDArray[np.float64],
    share: float,
    seed: int,
    scale: float,
    cells: int,
) -> NDArray[np.float64]: ...
