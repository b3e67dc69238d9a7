from collections.abc import Sequence

from numpy.typing import ArrayLike

class Payoff:
    @property
    def is_deflated(self) -> bool: ...
    outputs: int

class Blank(Payoff):
    def __init__(self, outputs: int) -> None: ...

class OnSteps(Payoff):
    def __init__(self, inner: Payoff, steps: Sequence[int]) -> None: ...

class OverNumeraire(Payoff):
    def __init__(self, inner: Payoff, factors: ArrayLike, last: int, row: int | None) -> None: ...

class OnControlPath(Payoff):
    def __init__(self, inner: Payoff) -> None: ...
