from collections.abc import Sequence

from numpy.typing import ArrayLike

class Sampler:
    def __init__(
        self,
        sampling: str = "pseudo",
        lengths: ArrayLike = (),
        factors: int = 0,
        leader: int = 0,
        key: Sequence[int] = (),
        replicates: int = 1,
        size: int = 1,
        common_numbers: bool = False,
        random_shift: bool = False,
        proposal: tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
        jump_factors: int = 0,
        paired: bool = False,
        inputs: int = 0,
        from_the_end: bool = False,
    ) -> None: ...
