import numpy as np
from numpy.typing import NDArray

class Stepper:
    steps: int
    rows: int
    bridge_uniforms: int
    inputs: int
    slots: int
    recorded: int
    def factors(self, conditional: bool) -> tuple[int, int, int]: ...
    def coefficients(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
    def finish(self, sums: NDArray[np.float64]) -> None: ...
