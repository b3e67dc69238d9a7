from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

def in_logarithms(
    nodes: NDArray[np.intc],
    dates: NDArray[np.intp],
    numbers: NDArray[np.float64],
    ranges: NDArray[np.float64],
    spots: Sequence[float],
) -> tuple[NDArray[np.intc], NDArray[np.intp], NDArray[np.float64]]: ...
