from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mccore.payoffs.payoff import Payoff
from mccore.random.sampler import Sampler
from mccore.steppers.stepper import Stepper

TILE_PATHS: int
MOMENT_COLUMNS: int

def isa() -> str: ...
def merge(statistics: NDArray[np.float64]) -> NDArray[np.float64]: ...

class CancellationFlag:
    def is_set(self) -> bool: ...
    def set(self) -> None: ...

class Simulation:
    paths: int
    block_paths: int
    blocks: int
    groups: int
    def __init__(
        self,
        stepper: Stepper,
        payoffs: Sequence[Payoff],
        conditional: bool,
        key: Sequence[int],
        paths: int,
        block_paths: int,
        sampler: Sampler | None = None,
        groups: int = 0,
    ) -> None: ...
    def run(
        self, start: int, stop: int, flag: CancellationFlag | None = None
    ) -> NDArray[np.float64]: ...
    def trace(
        self, block: int, recorders: Sequence[Payoff] = (), flag: CancellationFlag | None = None
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]: ...
