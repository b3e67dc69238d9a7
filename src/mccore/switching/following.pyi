from collections.abc import Sequence

from mccore.payoffs.payoff import Payoff
from mccore.switching.stage import Stage

class FollowedMoves(Payoff):
    def __init__(
        self,
        program: Payoff,
        stages: tuple[Stage, ...],
        indices: Sequence[int],
        hedged: bool,
        itemised: bool,
    ) -> None: ...

class HindsightGap(Payoff):
    def __init__(
        self, program: Payoff, stages: tuple[Stage, ...], indices: Sequence[int], path_rows: int
    ) -> None: ...
