from numpy.typing import ArrayLike

from mccore.steppers.stepper import Stepper

class Resampled(Stepper):
    def __init__(self, returns: ArrayLike, periods: ArrayLike, shift: ArrayLike) -> None: ...
