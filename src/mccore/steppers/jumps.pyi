from numpy.typing import ArrayLike

from mccore.steppers.stepper import Stepper

class Jumping(Stepper):
    def __init__(
        self,
        diffusion: Stepper,
        lengths: ArrayLike,
        rates: ArrayLike,
        returns: ArrayLike,
        vols: ArrayLike,
        single: bool,
    ) -> None: ...
