from numpy.typing import ArrayLike

from mccore.steppers.stepper import Stepper

class LognormalVariance(Stepper):
    def __init__(
        self, process: tuple[float, ...], lengths: ArrayLike, growth: ArrayLike, milstein: bool
    ) -> None: ...
