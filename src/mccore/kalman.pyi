import numpy as np
from numpy.typing import NDArray

def filter_series(
    series: NDArray[np.float64],
    loadings: NDArray[np.float64],
    noises: NDArray[np.float64],
    transitions: NDArray[np.float64],
    prior: float,
) -> tuple[NDArray[np.float64], NDArray[np.float64], float]: ...
