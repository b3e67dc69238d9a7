"""Arrange a run's paths into the independent units from which its error is measured."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Half as many would cut the error by up to a third. But the errors of evenly spread points are
# skewed: on a call at a vol of 80%, 95% intervals cover 92% with 32, and 94% with 64.
REPLICATES = 64
LARGEST_SET = 2**30
BATCHES = 1024  # of independent paths or pairs, where the error needs a regression or a pairing
REPLICATED = ("stratified", "lhs", "sobol")


class Design(NamedTuple):
    """The kernel sums path p into group p % `groups`, and `fold` groups in a row make one unit."""

    paths: int
    groups: int  # 0 if each path is a unit and no sums are needed
    fold: int = 1

    @property
    def units(self) -> int:
        return self.groups // self.fold or self.paths

    def sizes(self) -> NDArray[np.float64]:
        """The paths in each unit."""
        whole, rest = divmod(self.paths // self.fold, self.units)
        return self.fold * (float(whole) + (np.arange(self.units) < rest))

    def means(self, sums: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each unit's mean, given rows of the groups' sums."""
        means: NDArray[np.float64] = sums.reshape(len(sums), -1, self.fold).sum(2) / self.sizes()
        return means


def choose_design(sampling: str, paths: int, *, batches: int = 0, down: bool = False) -> Design:
    """At least so many paths, or at most if `down`. Independent ones may need some `batches`."""

    def rounded(step: int) -> int:
        return paths // step if down else -(-paths // step)

    if sampling == "antithetic":
        pairs = max(rounded(2), 2)
        return Design(2 * pairs, 2 * min(pairs, batches or BATCHES), 2)
    if sampling not in REPLICATED:
        return Design(paths, min(paths, batches))
    if sampling == "sobol":
        size = min(1 << (max(paths // REPLICATES, 1).bit_length() - 1), LARGEST_SET)
        size *= 1 + (rounded(size) == 2 * REPLICATES and size < LARGEST_SET)
        return Design(size * rounded(size), rounded(size))
    if paths > REPLICATES * LARGEST_SET:
        return Design(LARGEST_SET * rounded(LARGEST_SET), rounded(LARGEST_SET))
    sets = min(paths, REPLICATES)
    return Design(sets * rounded(sets), sets)
