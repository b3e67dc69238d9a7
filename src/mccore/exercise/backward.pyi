from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mccore.exercise.rule import BaseRule, Rule

_Floats: TypeAlias = NDArray[np.float64]

MOST_COLUMNS: int

class Backward:
    def __init__(self, course: tuple[int, float, int, int, _Floats, _Floats]) -> None: ...
    def gains(self, at: int, states: _Floats) -> _Floats: ...
    def regress(
        self,
        rule: Rule,
        at: int,
        states: _Floats,
        later: _Floats,
        gains: _Floats,
        cash: _Floats,
        least: float,
    ) -> None: ...
    def roll(
        self,
        rule: BaseRule,
        at: int,
        states: _Floats,
        later: _Floats,
        gains: _Floats,
        cash: _Floats,
        hedged: bool,
        chooses: bool,
    ) -> _Floats: ...
