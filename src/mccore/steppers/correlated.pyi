from numpy.typing import ArrayLike

from mccore.steppers.stepper import Stepper

class Correlated(Stepper):
    def __init__(
        self,
        inner: Stepper,
        factors: ArrayLike,
        kinds: ArrayLike,
        means: ArrayLike | None = None,
        coupled: int = 0,
    ) -> None: ...
