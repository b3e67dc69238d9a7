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
def stepped(stepper: Stepper, state: NDArray[np.float64], seed: int) -> NDArray[np.float64]: ...
def reverse(
    stepper: Stepper,
    state: NDArray[np.float64],
    seed: int,
    adjoints: NDArray[np.float64],
    by_bins: NDArray[np.float64],
    scale: float,
) -> NDArray[np.float64]: ...
