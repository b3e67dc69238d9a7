from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mccore.exercise.continuation import Continuation, RegressedContinuation

_Floats: TypeAlias = NDArray[np.float64]
ProblemTerms: TypeAlias = tuple[_Floats, float, int, int, _Floats, _Floats, _Floats, int]

MOST_COLUMNS: int

class BackwardInduction:
    def __init__(self, problem: ProblemTerms) -> None: ...
    def exercise_values(self, at: int, states: _Floats) -> _Floats: ...
    def regress(
        self,
        fitted: RegressedContinuation,
        at: int,
        states: _Floats,
        next_states: _Floats,
        exercise: _Floats,
        cash: _Floats,
        least: float,
    ) -> None: ...
    def roll_back(
        self,
        fitted: Continuation,
        at: int,
        states: _Floats,
        next_states: _Floats,
        exercise: _Floats,
        cash: _Floats,
        hedged: bool = False,
        chooses: bool = False,
    ) -> _Floats: ...
