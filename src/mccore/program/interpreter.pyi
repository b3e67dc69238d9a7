from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccore.exercise.tree import RegressionTree
from mccore.payoffs.payoff import Payoff

class Interpreter(Payoff):
    windows_row: int
    def __init__(
        self,
        code: NDArray[np.intc],
        numbers: ArrayLike,
        indices: Sequence[int],
        spots: Sequence[float],
        may_be_negative: Sequence[bool],
        monitoring: tuple[ArrayLike, ArrayLike, int, bool] | None = None,
        policy: tuple[RegressionTree, ...] = (),
        resumed: int = -1,
        table: NDArray[np.float64] | None = None,
        code_in_logs: NDArray[np.intc] | None = None,
    ) -> None: ...
