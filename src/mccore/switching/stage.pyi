from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

MOVE: np.dtype[np.void]

def column_count(numbers: int, flags: int, hedges: int) -> int: ...

class Stage:
    sources: int
    targets: int
    rows: int
    next_rows: int
    cells: int
    def __init__(
        self,
        first_move: ArrayLike,
        moves: NDArray[np.void],
        targets: int,
        features: Sequence[int] = (),
        numbers: int = 0,
        innovations: Sequence[int] = (),
        axes: Sequence[tuple[int, NDArray[np.float64]]] = (),
        scalings: NDArray[np.float64] | None = None,
        coefficients: NDArray[np.float64] | None = None,
    ) -> None: ...
    def choices(self, rows: NDArray[np.float64], source: int) -> NDArray[np.intc]: ...
