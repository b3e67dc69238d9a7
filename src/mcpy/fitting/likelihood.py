"""Maximise a log-likelihood, and find standard errors from the observed information."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # whose parts load when first used

from mcpy.base import Floats, tracked

LogLikelihood = Callable[[Floats], float]
Fields = Callable[[Floats], Mapping[str, float]]  # a model's fields, at a point of the search
Ranges = Sequence["Range"]  # one for each parameter
STEP = 0.05  # of a second difference, in standard errors. It trades truncation against rounding.
SLOPE_STEP = 1e-3  # of a field's first difference, as a share of that step
SCREENING, MOST_ITERATIONS = 6, 100  # iterations from every start, and then from the best two
WIDEST = 1e6  # times a parameter's scale. If the likelihood has not fallen by then, it is flat.
# An eigenvalue of the information below the first is taken as 0. A field is then unidentified if
# it moves along that eigenvector by more than the second, as a share of its largest slope.
SINGULAR, MOST_LOADING = 1e-7, 0.01


class Range(NamedTuple):
    """Where one parameter may lie."""

    scale: float  # very roughly its standard error
    low: float = -math.inf
    high: float = math.inf


class Candidate(NamedTuple):
    """A starting point or a local maximum, with the ranges in which it is searched for."""

    point: Floats
    ranges: Ranges


class Curvature(NamedTuple):
    """The standard errors that the observed information gives at a maximum."""

    errors: dict[str, float]  # of the fields, and infinite where there is no information
    axes: Floats  # uncorrelated moves of one standard error each, as columns


def local_maxima(loglik: LogLikelihood, starts: Sequence[Candidate]) -> list[Candidate]:
    """Search briefly from each start, and fully from the best two. Return the highest first."""

    def improved(candidates: Sequence[Candidate], iterations: int) -> list[Candidate]:
        each = tracked(candidates, "Fitting", len(candidates))
        found = [Candidate(maximise(loglik, *one, iterations), one.ranges) for one in each]
        return sorted(found, key=lambda one: -loglik(one.point))

    screened = improved(starts, SCREENING)
    return improved(screened[:2], MOST_ITERATIONS) + screened[2:]


def maximise(
    loglik: LogLikelihood, start: Floats, ranges: Ranges, iterations: int = MOST_ITERATIONS
) -> Floats:
    """The search moves in units of each range's scale, so that one set of tolerances serves."""
    scales, lows, highs = np.transpose(ranges)
    origin = np.clip(start, lows, highs)
    base = loglik(origin)

    def point(moves: Floats) -> Floats:
        result: Floats = np.clip(origin + moves * scales, lows, highs)
        return result

    def loss(moves: Floats) -> float:
        return base - loglik(point(moves))

    found = scipy.optimize.minimize(
        loss, np.zeros(len(origin)), method="L-BFGS-B",
        bounds=list(zip((lows - origin) / scales, (highs - origin) / scales, strict=True)),
        options={"eps": 1e-4, "ftol": 1e-7, "gtol": 1e-3, "maxiter": iterations},
    )  # fmt: skip
    return point(found.x)


def _width(loglik: LogLikelihood, peak: Floats, top: float, axis: int, within: Range) -> float:
    """Return roughly how far one parameter must move for the log-likelihood to fall by 1/2."""
    unit, width = np.eye(len(peak))[axis], within.scale / 16
    room = max(within.low - peak[axis], within.high - peak[axis], key=abs)
    while width < min(abs(room), WIDEST * within.scale):
        if (fall := top - loglik(peak + math.copysign(width, room) * unit)) > 0.25:
            return width / math.sqrt(2 * fall)
        width *= 2
    return math.inf


def curvature(loglik: LogLikelihood, peak: Floats, ranges: Ranges, fields: Fields) -> Curvature:
    """Measure the observed information, and carry it over to the `fields` by the delta method."""
    _, lows, highs = np.transpose(ranges)
    top = loglik(peak)
    widths = np.array([_width(loglik, peak, top, axis, each) for axis, each in enumerate(ranges)])
    known = np.isfinite(widths)
    steps = STEP * np.where(known, widths, [each.scale for each in ranges])
    moves, free = np.diag(steps), np.flatnonzero(known & (lows < peak - 2 * steps))
    free = free[peak[free] + 2 * steps[free] < highs[free]]
    # A parameter at its limit has no curvature to go by, so its own width stands for its error.
    information = np.eye(len(peak)) * STEP**2
    pairs = list(itertools.combinations_with_replacement(free, 2))
    for i, j in tracked(pairs, "Errors", len(pairs)):
        signs = itertools.product((1, -1), repeat=2)
        difference = sum(a * b * loglik(peak + a * moves[i] + b * moves[j]) for a, b in signs)
        information[i, j] = information[j, i] = -difference / 4

    found = fields(peak)
    centre = np.array(list(found.values()))
    inwards = np.where(peak - lows > highs - peak, -SLOPE_STEP, SLOPE_STEP)
    moved = np.array([list(fields(each).values()) for each in peak + inwards[:, None] * moves])
    slopes = (moved - centre) / inwards[:, None]
    curvatures, directions = np.linalg.eigh(information)
    flat, loadings = curvatures < SINGULAR * STEP**2, directions.T @ slopes
    errors = np.sqrt((loadings[~flat] ** 2 / curvatures[~flat, None]).sum(axis=0))
    size = abs(slopes).max(axis=0)
    unknown = (abs(loadings[flat]) > MOST_LOADING * size).any(axis=0)
    unknown |= (slopes[~known] != 0).any(axis=0)
    errors[unknown] = np.inf
    axes = moves @ directions / np.sqrt(np.where(flat, STEP**2, curvatures))
    return Curvature(dict(zip(found, errors.tolist(), strict=True)), axes)
