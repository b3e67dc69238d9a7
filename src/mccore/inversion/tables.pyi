from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccore.inversion.tabulate import Table

LAYOUT: dict[str, Any]

def heights(log_shapes: ArrayLike) -> NDArray[np.float64]: ...
def quantiles(
    k: float, delta: float, s: ArrayLike, counts: ArrayLike, scores: ArrayLike, stored: Table
) -> NDArray[np.float64]: ...
