import numpy as np
from numpy.typing import NDArray

FIELDS: tuple[str, ...]

def fill_moments(
    fields: NDArray[np.float64], time: float, nodes: NDArray[np.float64], out: NDArray[np.float64]
) -> int: ...
