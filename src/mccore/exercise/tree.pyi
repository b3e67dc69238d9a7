import numpy as np
from numpy.typing import NDArray

MOST_FEATURES: int
MOST_HEDGES: int

class RegressionTree:
    features: int
    hedges: int
    def evaluate(
        self, features: NDArray[np.float64], wanted: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...

def fit_tree(records: NDArray[np.float64], numbers: int, flags: int) -> RegressionTree: ...
