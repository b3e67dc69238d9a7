from numpy.typing import ArrayLike

from mccore.steppers.stepper import Stepper

class Reverting(Stepper):
    def __init__(
        self, shift: ArrayLike, decay: ArrayLike, variance: ArrayLike, spot: float | None = None
    ) -> None: ...

class RevertingJumps(Stepper):
    def __init__(
        self,
        diffusion: Reverting,
        lengths: ArrayLike,
        kappa: float,
        rate: float,
        up_probability: float,
        sizes: ArrayLike,
        std_devs: ArrayLike,
        single: bool,
    ) -> None: ...
