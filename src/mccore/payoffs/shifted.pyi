from numpy.typing import ArrayLike

from mccore.payoffs.payoff import Payoff

class Shifted(Payoff):
    def __init__(self, inner: Payoff, dates: ArrayLike, phase: float) -> None: ...
