"""Find the peak of a log-likelihood, and the standard errors that its curvature gives."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # whose parts load when first used

from mcpy.base.arrays import Floats
from mcpy.base.progress import tracked

Likelihood = Callable[[Floats], float]
Fields = Callable[[Floats], Mapping[str, float]]  # a model's, at a point
STEP = 0.05  # of a difference, in standard errors
SCOUTING, LONGEST = 6, 100  # steps of a climb


class Range(NamedTuple):
    """Where one parameter may lie."""

    scale: float  # very roughly its standard error
    low: float = -math.inf
    high: float = math.inf


class Peak(NamedTuple):
    point: Floats
    ranges: Sequence[Range]


class Curvature(NamedTuple):
    """What the observed information says of a peak."""

    errors: dict[str, float]  # of the fields, and infinite where there is no information
    axes: Floats  # uncorrelated moves of one standard error each, as columns


def ranked_peaks(height: Likelihood, starts: Sequence[Peak]) -> list[Peak]:
    """Climb a little way from each start, and then to the top from the two that got highest.

    The highest peak comes first.
    """

    def climbed(each: Sequence[Peak], most: int) -> list[Peak]:
        ways = tracked(each, "Fitting", len(each))
        peaks = [Peak(climb(height, *way, most), way.ranges) for way in ways]
        return sorted(peaks, key=lambda peak: -height(peak.point))

    scouted = climbed(starts, SCOUTING)
    return climbed(scouted[:2], LONGEST) + scouted[2:]


def climb(
    height: Likelihood, start: Floats, ranges: Sequence[Range], most: int = LONGEST
) -> Floats:
    scales, lows, highs = np.transpose(ranges)
    origin = np.clip(start, lows, highs)
    base = height(origin)

    def point(moves: Floats) -> Floats:
        result: Floats = np.clip(origin + moves * scales, lows, highs)
        return result

    def depth(moves: Floats) -> float:
        return base - height(point(moves))

    found = scipy.optimize.minimize(
        depth, np.zeros(len(origin)), method="L-BFGS-B",
        bounds=list(zip((lows - origin) / scales, (highs - origin) / scales, strict=True)),
        options={"eps": 1e-4, "ftol": 1e-7, "gtol": 1e-3, "maxiter": most},
    )  # fmt: skip
    return point(found.x)


def _width(height: Likelihood, peak: Floats, top: float, axis: int, within: Range) -> float:
    """Roughly how far one parameter alone moves for the height to fall by a half."""
    unit, width = np.eye(len(peak))[axis], within.scale / 16
    room = max(within.low - peak[axis], within.high - peak[axis], key=abs)
    while width < min(abs(room), 1e6 * within.scale):
        if (fall := top - height(peak + math.copysign(width, room) * unit)) > 0.25:
            return width / math.sqrt(2 * fall)
        width *= 2
    return math.inf


def curvature(
    height: Likelihood, peak: Floats, ranges: Sequence[Range], fields: Fields
) -> Curvature:
    """Measure the observed information, and carry it over to the `fields`.

    A parameter at its limit has no curvature to go by, so its own width stands for its error.
    """
    _, lows, highs = np.transpose(ranges)
    top = height(peak)
    widths = np.array([_width(height, peak, top, axis, each) for axis, each in enumerate(ranges)])
    known = np.isfinite(widths)
    steps = STEP * np.where(known, widths, [each.scale for each in ranges])
    moves, free = np.diag(steps), np.flatnonzero(known & (lows < peak - 2 * steps))
    free = free[peak[free] + 2 * steps[free] < highs[free]]
    information = np.eye(len(peak)) * STEP**2
    pairs = list(itertools.combinations_with_replacement(free, 2))
    for i, j in tracked(pairs, "Errors", len(pairs)):
        signs = itertools.product((1, -1), repeat=2)
        bend = sum(a * b * height(peak + a * moves[i] + b * moves[j]) for a, b in signs)
        information[i, j] = information[j, i] = -bend / 4

    found = fields(peak)
    centre = np.array(list(found.values()))
    inwards = np.where(peak - lows > highs - peak, -1e-3, 1e-3)
    slopes = np.array(
        [
            (np.array(list(fields(peak + side * move).values())) - centre) / side
            for side, move in zip(inwards, moves, strict=True)
        ]
    )
    curvatures, directions = np.linalg.eigh(information)
    flat, along = curvatures < 1e-7 * STEP**2, directions.T @ slopes
    errors = np.sqrt((along[~flat] ** 2 / curvatures[~flat, None]).sum(axis=0))
    size = abs(slopes).max(axis=0)
    unknown = (abs(along[flat]) > 0.01 * size).any(axis=0) | (slopes[~known] != 0).any(axis=0)
    return Curvature(
        dict(zip(found, np.where(unknown, np.inf, errors).tolist(), strict=True)),
        moves @ directions / np.sqrt(np.where(flat, STEP**2, curvatures)),
    )
