from collections.abc import Sequence

from mccore.steppers.stepper import Stepper

class Joint(Stepper):
    def __init__(
        self,
        parts: Sequence[tuple[Stepper, Sequence[int], int, bool]],
        spots: Sequence[float],
        numeraire: int = 0,
        pays: bool = False,
    ) -> None: ...
