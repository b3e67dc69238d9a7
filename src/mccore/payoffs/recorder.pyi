import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccore.payoffs.payoff import Payoff

class Recorder(Payoff):
    def __init__(
        self, dates: ArrayLike, steps: int, spot: float, arrays: dict[str, NDArray[np.float64]]
    ) -> None: ...
