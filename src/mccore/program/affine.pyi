import numpy as np
from numpy.typing import NDArray

def affine_forms(
    nodes: NDArray[np.intc], numbers: NDArray[np.float64]
) -> tuple[NDArray[np.intc], NDArray[np.float64], NDArray[np.float64]]: ...
