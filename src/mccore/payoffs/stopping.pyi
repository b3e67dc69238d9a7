from numpy.typing import ArrayLike

from mccore.exercise.backward import ProblemTerms
from mccore.exercise.continuation import Continuation
from mccore.payoffs.payoff import Payoff

class Stopping(Payoff):
    def __init__(
        self,
        fitted: Continuation,
        problem: ProblemTerms,
        steps: ArrayLike,
        spots: ArrayLike,
        first: int,
        hedged_from: int,
    ) -> None: ...

class Extrapolated(Payoff):
    def __init__(self, fine: Stopping, coarse: Stopping, weight: float) -> None: ...
