import numpy as np
from numpy.typing import ArrayLike, NDArray

class Sweeps:
    size: int
    registers: int
    slots: int
    outputs: int
    by_state: bool
    def __init__(
        self, code: NDArray[np.intc], numbers: ArrayLike, wanted: ArrayLike, by_state: bool
    ) -> None: ...
