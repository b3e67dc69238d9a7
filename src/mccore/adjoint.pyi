from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccore.block import CancellationFlag
from mccore.program.sweeps import Sweeps
from mccore.random.sampler import Sampler
from mccore.steppers.stepper import Stepper

class Reading(IntEnum):
    ROW = ...
    EXPONENTIAL = ...
    DIVIDEND = ...
    CONDITIONAL_VARIANCE = ...

class AdjointSimulation:
    blocks: int
    width: int
    unit_blocks: int
    columns: NDArray[np.intp]
    def __init__(
        self,
        stepper: Stepper,
        programs: Sequence[Sweeps],
        observations: ArrayLike,
        wanted: ArrayLike,
        conditional: bool,
        key: Sequence[int],
        sampler: Sampler,
        sizes: Sequence[int],
        block_paths: int,
        lanes: int,
    ) -> None: ...
    def run(
        self, start: int, stop: int, flag: CancellationFlag | None = None
    ) -> NDArray[np.float64]: ...
    def trace(self, block: int, flag: CancellationFlag | None = None) -> NDArray[np.float64]: ...
