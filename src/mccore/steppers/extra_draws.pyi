from numpy.typing import ArrayLike

from mccore.steppers.stepper import Stepper

class WithExtraDraws(Stepper):
    def __init__(self, inner: Stepper, sides: int, factor: ArrayLike, inputs: int) -> None: ...
