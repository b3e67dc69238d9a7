from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

class MT19937(np.random.BitGenerator):
    def __init__(self, seed: int | Sequence[int] | ISeedSequence | None = None) -> None: ...
    @property
    def state(self) -> dict[str, Any]: ...
    @state.setter
    def state(self, value: Mapping[str, Any]) -> None: ...
