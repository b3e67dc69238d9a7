from numpy.typing import ArrayLike

from mccore.steppers.stepper import Stepper

class SquareRoot(Stepper):
    def __init__(
        self, process: tuple[float, ...], lengths: ArrayLike, growth: ArrayLike
    ) -> None: ...
