from numpy.typing import ArrayLike

from mccore.inversion.tabulate import Table
from mccore.steppers.stepper import Stepper

class Heston(Stepper):
    def __init__(
        self,
        v0: float,
        kappa: float,
        theta: float,
        sigma: float,
        rho: float,
        lengths: ArrayLike,
        growth: ArrayLike,
    ) -> None: ...

class BroadieKaya(Heston): ...

class Tabulated(Heston):
    tables: tuple[Table, ...]
    def __init__(
        self,
        v0: float,
        kappa: float,
        theta: float,
        sigma: float,
        rho: float,
        lengths: ArrayLike,
        growth: ArrayLike,
        paths: int,
        threads: int = 1,
        tables: list[Table] | None = None,
    ) -> None: ...
