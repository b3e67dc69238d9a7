import numpy as np
from numpy.typing import ArrayLike, NDArray

def quantiles(
    distribution: str, parameters: ArrayLike, scores: ArrayLike
) -> NDArray[np.float64]: ...
