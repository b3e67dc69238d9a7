from numpy.typing import ArrayLike

from mccore.steppers.stepper import Stepper

class Lognormal(Stepper):
    def __init__(
        self, growth: ArrayLike, variance: ArrayLike, scheme: str = "exact", spot: float = 1
    ) -> None: ...
