"""Find the comparisons whose ramps leave a bias of first order.

A ramp errs equally on either side of its level, so the errors cancel if the payoff is linear in it.
They do not cancel if it is squared, as happens where one condition is asked twice.
"""

from itertools import combinations

import numpy as np

from mccore.program.graph import Op
from mcpy.base import Flags, Floats, Indices
from mcpy.tracing.graph import Nodes

NEAREST, RATIO_DIGITS = 6, 2  # the paths by which two gaps are compared, and to how many decimals
_LINEAR = {int(op) for op in (Op.ADD, Op.SUBTRACT, Op.NOT, Op.OUTPUT)}
_BILINEAR = {int(Op.MULTIPLY), int(Op.OR)}
_DIVIDE, _WHERE, _PAY = int(Op.DIVIDE), int(Op.WHERE), int(Op.PAY)


def enter_nonlinearly(nodes: Nodes, is_needed: Flags, comparisons: Indices) -> Flags:
    """Return whether the output is other than linear in each of these nodes."""
    masks = [0] * (len(nodes) + 1)  # a bit for each comparison that a node depends on
    for bit, node in enumerate(comparisons.tolist()):
        masks[node] = 1 << bit
    found = 0
    needed = np.flatnonzero(is_needed)
    for at, (op, *operands) in zip(needed.tolist(), nodes[needed, :4].tolist(), strict=True):
        a, b, c = (masks[each] for each in operands)
        masks[at] |= a | b | c
        if op in _BILINEAR or op == _WHERE:
            found |= a & (b | c)
        elif op == _PAY:
            found |= b & c
        elif op not in _LINEAR:
            found |= b if op == _DIVIDE else a | b
    return np.array([found >> bit & 1 for bit in range(len(comparisons))], bool)


def share_a_level(gaps: Floats) -> Flags:
    """Return whether each row of gaps is in proportion to another, on some of the paths near 0."""
    nearest = np.sort(np.argsort(np.where(gaps, abs(gaps), np.inf))[:, :NEAREST])
    first, second = np.array(list(combinations(range(NEAREST), 2))).T
    values = np.take_along_axis(gaps, nearest, axis=1)
    with np.errstate(all="ignore"):
        ratios = np.arcsinh(values[:, first] / values[:, second]).round(RATIO_DIGITS)
    keys = (nearest[:, first] * gaps.shape[1] + nearest[:, second]) + 1j * np.nan_to_num(ratios)
    _, kinds, counts = np.unique(keys.ravel(), return_inverse=True, return_counts=True)
    return np.asarray((counts[kinds] > 1).reshape(keys.shape).any(axis=1))
