"""What a program's graph tells of its payoff, which decides how it is best simulated."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mccore.program.graph import Op, assemble, reachable
from mccore.program.logarithms import in_logarithms
from mccore.program.ranges import ranges
from mcpy.base import Flags, Floats
from mcpy.tracing.graph import ABSENT, STEEP
from mcpy.tracing.lowering import Code, Program

COMPARISONS = Op.LESS, Op.LESS_EQUAL, Op.EQUAL
KINKS = Op.MAXIMUM, Op.MINIMUM
WINDOWS = Op.OPEN_LOW, Op.OPEN_HIGH, Op.OPEN_TOUCH
# Operations that are linear in all their operands at once, and those that are so in each alone.
_ADDITIVE = Op.ADD, Op.SUBTRACT, Op.OUTPUT
_PRODUCTS = Op.MULTIPLY, Op.OR, Op.NOT
MOST_LEVELS = 4  # that are followed through any one node
LEVEL_ROUNDING = 1e-12  # levels this close, relative to their size, are one


class Level(NamedTuple):
    """The payoff has a jump or a kink where a node crosses this value."""

    node: int
    value: float
    is_jump: bool


def windows_of(program: Program) -> tuple[int, int]:
    """Return how many assets are monitored continuously, and in how many directions."""
    ops = program.nodes[:, 0]
    opened = program.nodes[(ops >= Op.OPEN_LOW) & (ops <= Op.OPEN_TOUCH)].tolist()
    below = any(op == Op.OPEN_LOW or a != ABSENT for op, a, *_ in opened)
    above = any(op == Op.OPEN_HIGH or b != ABSENT for op, _, b, *_ in opened)
    return len({node[4] for node in opened}), below + above


def is_linear_in_touches(program: Program) -> bool:
    """May each barrier's flag be replaced by its probability, with no change to the mean?

    Given the prices on the dates, bridges over different times are independent. So it may, if flags
    are multiplied together only where their windows do not overlap, and enter in no other way.
    """
    nodes = program.graph.nodes
    spans: dict[int, tuple[float, float]] = {}  # of the windows that each node depends on

    def overlap(x: int, y: int) -> bool:
        return x in spans and y in spans and spans[x][0] < spans[y][1] and spans[y][0] < spans[x][1]

    for index in np.flatnonzero(program.needed).tolist():
        op, a, b, c, _, date = nodes[index]
        if op == Op.READ_EXTREME:
            return False
        if op == Op.READ_TOUCH:
            spans[index] = nodes[a][5], date
        elif found := [spans[each] for each in (a, b, c) if each in spans]:
            is_linear = (
                op in _ADDITIVE
                or (op in _PRODUCTS and not overlap(a, b))
                or (op == Op.DIVIDE and b not in spans)
                or (op == Op.WHERE and not (overlap(a, b) or overlap(a, c)))
                or (op == Op.PAY and not overlap(b, c))
            )
            if not is_linear:
                return False
            spans[index] = min(found)[0], max(end for _, end in found)
    return True


@dataclass(frozen=True, eq=False)
class Analysis:
    """A program with its numbers filled in, under a model of so many assets."""

    program: Program
    numbers: Floats
    assets: int
    signed: bool  # may a price be negative?

    @cached_property
    def ranges(self) -> Floats:
        """A row for each node: its least value, its greatest, and its growth with the prices."""
        return self.within(np.tile([-np.inf if self.signed else 0, np.inf], (self.assets, 1)))

    def within(self, prices: Floats) -> Floats:
        """Return the `ranges` if each asset's price stays between the two in its row."""
        return ranges(self.program.nodes, self.numbers, prices)

    @cached_property
    def is_random(self) -> Flags:
        flags: Flags = self.ranges[:, 0] < self.ranges[:, 1]
        return flags

    def using(self, *ops: int) -> Flags:
        """Return a flag for each node that the outputs need, and that does one of these."""
        wanted = np.zeros(len(Op), bool)
        wanted[list(ops)] = True
        flags: Flags = self.program.needed & wanted[self.program.nodes[:, 0]]
        return flags

    def in_logarithms(self, spots: Sequence[float]) -> tuple[Code | None, Floats]:
        """Return code that compares prices in logs, if that saves exponentials, and the numbers."""
        program = self.program
        if self.signed or not (self.using(*COMPARISONS) & self.is_random).any():
            return None, self.numbers
        nodes, dates, numbers = in_logarithms(
            program.nodes, program.dates, self.numbers, self.ranges, spots
        )
        code = assemble(nodes, dates)[0]
        saves = (code[:, 0] == Op.SPOT).sum() < (program.code[:, 0] == Op.SPOT).sum()
        return (code, numbers) if saves else (None, self.numbers)

    @property
    def has_jumps(self) -> bool:
        """Does the payoff jump, or all but jump? A barrier's flag is not counted."""
        if (self.using(*COMPARISONS) & self.is_random).any() or self.has_hidden_jumps:
            return True
        return any(
            a.node == b.node and 0 < b.value - a.value < STEEP * abs(a.value)
            for a, b in pairwise(sorted(self.levels))
        )

    @property
    def has_hidden_jumps(self) -> bool:
        """Does it jump with no comparison, by a floor or by x / |x|?"""
        nodes = self.program.nodes
        signs = self.using(Op.DIVIDE) & (nodes[nodes[:, 2], 0] == Op.ABSOLUTE)
        return bool(((self.using(Op.FLOOR) | signs) & self.is_random).any())

    def narrowest_features(self) -> dict[int, float]:
        """Return the least distance between two levels of each node, or over which it turns.

        A normal distribution function turns from -1 to 1, and so does a logistic one.
        """
        arguments = self.program.nodes[self.using(Op.NORMAL_CDF, Op.EXP) & self.is_random, 1]
        turns = [Level(node, x, False) for node in arguments.tolist() for x in (-1.0, 1.0)]
        found: dict[int, float] = {}
        for a, b in pairwise(sorted([*self.levels, *turns])):
            if a.node == b.node and (gap := b.value - a.value) > LEVEL_ROUNDING * abs(a.value):
                found[a.node] = min(gap, found.get(a.node, gap))
        return found

    def thresholds(self, size: int) -> list[int]:
        """Return the random comparisons, barriers and kinks among the first so many nodes.

        A kink that leads only to comparisons is left out, as they stand for it.
        """
        nodes, compares = self.program.nodes.copy(), self.using(*COMPARISONS)
        nodes[compares, 1:4] = ABSENT
        kinks = self.using(*KINKS, Op.ABSOLUTE) & reachable(nodes, self.program.outputs)
        found = (compares | kinks | self.using(Op.READ_TOUCH)) & self.is_random
        return [int(node) for node in np.flatnonzero(found[:size])]

    @property
    def has_unknown_tail(self) -> bool:
        """Can something unbounded have a tail that no power of the prices describes?"""
        divisors = self.program.nodes[self.using(Op.DIVIDE), 2]
        others = self.using(Op.EXP, Op.POWER, Op.STATE) & self.is_random
        return bool(others.any() or self.is_random[divisors].any())

    @cached_property
    def levels(self) -> list[Level]:
        """Each level at which the payoff jumps or bends, followed back towards the prices."""
        nodes, is_random = self.program.graph.nodes, self.is_random.tolist()
        fixed = self.ranges[:, 0].tolist()
        pending: list[Level] = []
        for index in np.flatnonzero(self.using(*COMPARISONS, *KINKS, Op.ABSOLUTE)).tolist():
            op, a, b, *_ = nodes[index]
            if op == Op.ABSOLUTE:
                pending.append(Level(a, 0.0, False))
            elif is_random[a] != is_random[b]:
                moving, still = (a, b) if is_random[a] else (b, a)
                pending.append(Level(moving, fixed[still], op in COMPARISONS))
        for index in np.flatnonzero(self.using(Op.OPEN_TOUCH)).tolist():
            known = (each for each in nodes[index][1:3] if each != ABSENT and not is_random[each])
            pending += [Level(index, fixed[each], True) for each in known]
        found: dict[int, list[Level]] = {}
        while pending:  # from the last node back
            level = pending.pop()
            seen = found.setdefault(level.node, [])
            is_new = len(seen) < MOST_LEVELS and level not in seen
            if is_new and is_random[level.node] and math.isfinite(level.value):
                seen.append(level)
                pending += self._upstream(level, is_random, fixed)
        return [level for each in found.values() for level in each]

    def _upstream(self, level: Level, is_random: list[bool], fixed: list[float]) -> Iterator[Level]:
        op, a, b, *_ = self.program.graph.nodes[level.node]
        _, value, is_jump = level
        if op in (*KINKS, Op.READ_EXTREME):
            yield from (Level(each, value, is_jump) for each in (a, b) if each != ABSENT)
        elif op == Op.LOG and value < math.log(np.finfo(float).max):
            yield Level(a, math.exp(value), is_jump)
        elif Op.ADD <= op <= Op.DIVIDE and is_random[a] != is_random[b]:
            moving, other = (a, fixed[b]) if is_random[a] else (b, fixed[a])
            if op == Op.ADD:
                yield Level(moving, value - other, is_jump)
            elif op == Op.SUBTRACT:
                yield Level(moving, other + value if moving == a else other - value, is_jump)
            elif op == Op.MULTIPLY and other:
                yield Level(moving, value / other, is_jump)
            elif op == Op.DIVIDE and moving == a:
                yield Level(moving, value * other, is_jump)

    def sides_today(self) -> list[int]:
        """Return the side, 1 or -1, of each comparison and kink settled today, or 0 at a kink."""
        nodes, is_kink = self.program.nodes, self.using(*KINKS)
        settled = (is_kink | self.using(*COMPARISONS)) & ~self.is_random[nodes[:, 1:3]].any(axis=1)
        a, b = self.ranges[nodes[settled, 1:3], 0].T
        sides = np.where(is_kink[settled], 1 * (a > b) - (a < b), 2 * self.ranges[settled, 1] - 1)
        return [int(side) for side in sides]

    def holdings(self, node: int) -> tuple[dict[tuple[float, int], float], float] | None:
        """Return a linear node as amounts of the spots by (date, asset), and a constant."""
        nodes, fixed, is_random = self.program.graph.nodes, self.ranges[:, 0], self.is_random
        weights, spots, constant = {node: 1.0}, {}, 0.0
        for index in range(node, -1, -1):
            if not (weight := weights.pop(index, 0)):
                continue
            op, a, b, _, asset, date = nodes[index]
            if not is_random[index]:
                constant += weight * float(fixed[index])
                continue
            if op == Op.SPOT:
                spots[date, asset] = weight
                continue
            if op in (Op.ADD, Op.SUBTRACT):
                parts = [(a, 1.0), (b, 1.0 if op == Op.ADD else -1.0)]
            elif op == Op.MULTIPLY and is_random[a] != is_random[b]:
                parts = [(a, float(fixed[b]))] if is_random[a] else [(b, float(fixed[a]))]
            elif op == Op.DIVIDE and not is_random[b] and fixed[b]:
                parts = [(a, 1 / float(fixed[b]))]
            else:
                return None
            for operand, factor in parts:
                weights[operand] = weights.get(operand, 0) + weight * factor
        return spots, constant
