"""Build the quantile tables of X + Y: choose the strips that pay, fit them, and check them.

A table covers (ln shape, normal score) with patches, each a polynomial of degree 7 both ways
through Chebyshev points. A patch that is absent or fails its check holds NaN, and a draw that
lands on it is inverted directly. So tables decide the speed of a run, and never its distribution.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccore._reuse import store_of
from mccore._threads import Threads
from mccore.inversion.tables import LAYOUT, Family
from mccore.special.vector import normal_cdf

# A draw has up to two parts, whose errors add, and a check can miss a patch's worst point.
TOLERANCE = 2e-8
BREAK_EVEN = 600  # direct inversions that cost as much as building a strip
MOST_STRIPS = 8192  # in one run: at most 84 MB

_SIDE, _REACH = int(LAYOUT["side"]), LAYOUT["reach"]
_NODES = -np.cos(np.linspace(0, np.pi, _SIDE)) / 2
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
# The error peaks midway between nodes. These check points meet every gap once, in each direction.
_CHECK_UP = (_NODES[1:] + _NODES[:-1]) / 2
_CHECK_ALONG = _CHECK_UP[[4, 0, 5, 3, 1, 6, 2]]


class Table(NamedTuple):
    first: int
    coefficients: NDArray[np.float64]  # strip, patch, power of the height, power of the score


def _scores(patches: int, offsets: NDArray[np.float64]) -> NDArray[np.float64]:
    """The normal score at each offset within each patch."""
    centres = np.arange(patches, dtype=np.float64)[:, None] + 0.5
    return (centres + offsets) * (2 * _REACH / patches) - _REACH


def fit_strip(family: Family, strip: int, tolerance: float = TOLERANCE) -> NDArray[np.float64]:
    """The patches of one strip, with NaN in any whose CDF error is above the tolerance."""
    count = family.patches
    scores = np.append(_scores(count, _NODES[:-1]), _REACH)  # patches share their edges
    columns = np.add.outer(np.arange(count) * (_SIDE - 1), np.arange(_SIDE))
    exact = family.log_quantiles(strip + 0.5 + _NODES, scores)[:, columns]
    rows = np.einsum("ai,ipj->paj", _TO_POWERS, exact)
    patches: NDArray[np.float64] = np.einsum("paj,bj->pab", rows, _TO_POWERS)

    up, along = (np.vander(offsets, _SIDE, True) for offsets in (_CHECK_UP, _CHECK_ALONG))
    fitted = np.einsum("pab,ca,cb->pc", patches, up, along, order="C")
    reached = family.cdf(np.tile(strip + 0.5 + _CHECK_UP, (count, 1)), fitted)
    error = np.abs(reached - normal_cdf(_scores(count, _CHECK_ALONG))).max(axis=1)
    patches[~(error <= tolerance)] = np.nan
    return patches


def _blank(family: Family, strips: Sequence[int]) -> Table:
    first, end = (strips[0], strips[-1] + 1) if strips else (0, 0)
    # Each row of a patch fills one cache line, if it starts on one.
    room = np.full(((end - first) * family.patches * _SIDE + 1) * _SIDE, np.nan)
    skip = -room.ctypes.data % 64 // 8
    return Table(
        first, room[skip : skip - _SIDE].reshape(end - first, family.patches, _SIDE, _SIDE)
    )


def build(
    families: Sequence[Family], strips: Sequence[Sequence[int]], threads: int = 1
) -> list[Table]:
    """For each family, a table of its strips, which come in rising order."""
    tables = list(map(_blank, families, strips))
    tasks = [(index, strip) for index, wanted in enumerate(strips) for strip in wanted]
    kept = store_of("strips")

    def fill(task: tuple[int, int]) -> None:
        index, strip = task
        if (patches := kept.get(key := (families[index].key, strip))) is None:
            patches = fit_strip(families[index], strip)
        tables[index].coefficients[strip - tables[index].first] = patches
        if len(kept) < MOST_STRIPS:
            kept[key] = patches

    with Threads(threads if threads > 1 else 0) as pool:
        list(pool.map(fill, tasks))
    return tables


def worthwhile(demand: NDArray[np.float64]) -> list[list[int]]:
    """For each table, the strips to build, given the draws expected on each (tables x strips)."""
    chosen: list[list[int]] = [[] for _ in demand]
    room = MOST_STRIPS
    for table in np.argsort(-demand.sum(axis=1), kind="stable"):
        strips = np.flatnonzero(demand[table] > BREAK_EVEN).tolist()
        if strips and (span := strips[-1] - strips[0] + 1) <= room:
            chosen[table] = strips
            room -= span
    return chosen
