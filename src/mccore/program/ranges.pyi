import numpy as np
from numpy.typing import NDArray

def ranges(
    nodes: NDArray[np.intc], numbers: NDArray[np.float64], prices: NDArray[np.float64]
) -> NDArray[np.float64]: ...
