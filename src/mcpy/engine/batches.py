"""Cut a run's blocks into batches, and merge their tallies.

A batch's size is a power of two, and it starts at a multiple of that. It is thus one branch of
the tree in which `merge` pairs the blocks, and no choice of sizes moves a bit of the result.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mccore.block import merge
from mcpy.base.arrays import Floats


@dataclass
class Batches:
    """Gives each batch's start and size. `most` may change on the way. The last may overhang."""

    blocks: int
    most: float

    def __iter__(self) -> Iterator[tuple[int, int]]:
        start = 0
        while start < self.blocks:
            size = 1 << (max(int(self.most), 1).bit_length() - 1)
            size = min(size, start & -start or size)
            yield start, size
            start += size


def merged(tallies: Iterable[tuple[int, Floats]]) -> Floats:
    """What `merge` would make of all the blocks, from each batch's size and tally, in order."""
    held: dict[int, Floats] = {}  # by size, from the earliest and largest
    for size, tally in tallies:
        while size in held:
            size, tally = 2 * size, merge(np.array([held.pop(size), tally]))
        held[size] = tally
    return reduce(lambda later, earlier: merge(np.array([earlier, later])), reversed(held.values()))
