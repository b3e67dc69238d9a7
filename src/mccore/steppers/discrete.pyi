from numpy.typing import ArrayLike

from mccore.steppers.square_root import SquareRoot

class Taylor(SquareRoot):
    def __init__(
        self,
        process: tuple[float, ...],
        lengths: ArrayLike,
        growth: ArrayLike,
        spot: float,
        milstein: bool,
    ) -> None: ...

class QuadraticExponential(SquareRoot): ...
