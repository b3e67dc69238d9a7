import numpy as np
from numpy.typing import NDArray

from mccore.switching.stage import Stage

class SwitchingInduction:
    def __init__(self, paths: int, states: int) -> None: ...
    def step_back(
        self, stage: Stage, rows: NDArray[np.float64], next_rows: NDArray[np.float64]
    ) -> None: ...
