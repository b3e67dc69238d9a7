"""The expression graph that tracing records."""

from collections.abc import Hashable, Sequence
from copy import copy
from itertools import chain
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mccore.program.graph import Op
from mcpy.base import Floats
from mcpy.tracing.errors import ContractError

MOST_OPERATIONS = 500_000  # in the user's function
STEEP = 2e-3  # two kinks that are closer than this share of their level count as a jump
ABSENT = -1  # in place of an operand

# An operation, its operands a, b and c, its argument k, and the first date on which it is known.
# mccore/program/graph.pxd says what each operation does. It is kept as a plain int, so that
# the garbage collector has no need to follow the node.
Node = tuple[int, int, int, int, int, float]
Nodes = NDArray[np.intc]  # a row for each node, without its date

_NUMBER = int(Op.NUMBER)


class Graph:
    """Nodes, each after its operands and none twice, and the table of numbers that they read.

    An input is a number that is filled in later, such as a parameter or a discount factor. So one
    graph serves every bump of a Greek.
    """

    def __init__(self, room: float = MOST_OPERATIONS) -> None:
        self.nodes: list[Node] = []
        self.indices: dict[Node, int] = {}
        self.numbers: list[float] = []
        self.slots: dict[Hashable, int] = {}  # in `numbers`, of each constant and input
        self.lifted: dict[float, Any] = {}  # each constant's symbolic value, while tracing
        self.room = room
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def extended(self) -> Self:
        """Return a copy, to which we may add any number of nodes."""
        other = copy(self)
        other.nodes, other.indices = self.nodes.copy(), self.indices.copy()
        other.numbers, other.slots, other.room = self.numbers.copy(), self.slots.copy(), np.inf
        other.lifted = {}
        return other

    def emptied(self) -> Self:
        """Return a copy with the same table of numbers, in which to write the nodes anew."""
        other = self.extended()
        other.nodes, other.indices = [], {}
        other.zero, other.one = other.constant(0.0), other.constant(1.0)
        return other

    def add(self, node: Node) -> int:
        """Return the index of this node, which is added unless it is there already."""
        count = len(self.nodes)
        index = self.indices.setdefault(node, count)
        if index == count:
            self.nodes.append(node)
            if count > self.room:
                raise too_large(self.room)
        return index

    def slot(self, key: Hashable, value: float = np.nan) -> int:
        """Return the place in `numbers` of a constant, or of an input, whose key is a tuple."""
        slot = self.slots.setdefault(key, len(self.numbers))
        if slot == len(self.numbers):
            self.numbers.append(value)
        return slot

    def constant(self, value: float) -> int:
        return self.add((_NUMBER, ABSENT, ABSENT, ABSENT, self.slot(value, value), 0.0))

    def input(self, key: tuple[object, ...], date: float = 0.0) -> int:
        return self.add((_NUMBER, ABSENT, ABSENT, ABSENT, self.slot(key), date))

    def table(self, pieces: Floats) -> int:
        """Return the place in `numbers` of a table, whose rows are those of the core's `Piece`."""
        size = len(self.numbers)
        if (slot := self.slot(pieces.tobytes(), len(pieces))) == size:
            self.numbers += pieces.ravel().tolist()
        return slot

    def arrays(self, times: Sequence[float]) -> tuple[Nodes, NDArray[np.intp]]:
        """Return the nodes as the core takes them, and the index of each one's date in `times`."""
        flat = np.fromiter(chain.from_iterable(self.nodes), float, 6 * len(self.nodes))
        rows = flat.reshape(-1, 6)
        return rows[:, :5].astype(np.intc), np.searchsorted(times, rows[:, 5])


def too_large(limit: float = MOST_OPERATIONS) -> ContractError:
    return ContractError(
        f"the contract passes its limit of {limit:,} operations here. Keep a running "
        "total in place of any sum that starts again on each date, or use fewer dates."
    )
