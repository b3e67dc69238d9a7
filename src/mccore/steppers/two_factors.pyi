from numpy.typing import ArrayLike

from mccore.steppers.stepper import Stepper

class TwoFactors(Stepper):
    def __init__(self, transitions: ArrayLike, today: float) -> None: ...

class ShortRate(TwoFactors):
    def __init__(self, transitions: ArrayLike, levels: ArrayLike) -> None: ...
