from numpy.typing import ArrayLike

from mccore.steppers.stepper import Stepper

class Paying(Stepper):
    def __init__(self, inner: Stepper, cash: ArrayLike, spot: float) -> None: ...
