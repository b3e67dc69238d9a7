"""Cut a run's blocks into batches, and merge their statistics.

A batch's size is a power of two, and it starts at a multiple of that. It is thus one branch of
the tree in which `merge` pairs the blocks, and no choice of sizes changes a bit of the result.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mccore.block import merge
from mcpy.base.arrays import Floats


@dataclass
class Batches:
    """Yields each batch's start and size. The last batch may reach beyond the last block."""

    blocks: int
    most: float  # blocks in a batch, which may be changed during the iteration

    def __iter__(self) -> Iterator[tuple[int, int]]:
        start = 0
        while start < self.blocks:
            size = 1 << (max(int(self.most), 1).bit_length() - 1)
            size = min(size, start & -start or size)
            yield start, size
            start += size


def merged(batches: Iterable[tuple[int, Floats]]) -> Floats:
    """Return what `merge` would make of all the blocks, given each batch's size and statistics."""
    held: dict[int, Floats] = {}  # by size, from the earliest and largest
    for size, sums in batches:
        while size in held:
            size, sums = 2 * size, merge(np.array([held.pop(size), sums]))
        held[size] = sums
    return reduce(lambda later, earlier: merge(np.array([earlier, later])), reversed(held.values()))
