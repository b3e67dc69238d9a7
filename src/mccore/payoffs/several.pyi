from numpy.typing import ArrayLike

from mccore.payoffs.payoff import Payoff

class Several(Payoff):
    def __init__(
        self, date: int, spots: ArrayLike, weights: ArrayLike, strike: float, side: float
    ) -> None: ...

class OnSum(Several): ...
class OnLargest(Several): ...
