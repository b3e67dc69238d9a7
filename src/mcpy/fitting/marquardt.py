"""Least squares within bounds, from several starts in step: Levenberg and Marquardt's method.

SciPy searches from one start at a time. In a calibration most of a step's time is then overhead,
which the starts share here.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcpy.base import Flags, Floats, tracked

FIRST_DAMPING = 1e-3  # as a share of the largest curvature
LEAST_DAMPING = 1e-15  # likewise. It keeps the equations solvable.
LONGEST_STEP = 1.5  # in any one coordinate
TOWARDS_A_BOUND = 0.9  # the most of the way there that one step may go
# A search ends when a step changes the sum of squares, or the point, by less than this share.
LEAST_GAIN, LEAST_MOVE = 1e-8, 1e-9

# Given points (starts x coordinates), return the residuals and their transposed Jacobians.
Residuals = Callable[[Floats], tuple[Floats, Floats]]


class Minima(NamedTuple):
    points: Floats
    sums_of_squares: Floats
    converged: Flags


def minimise(
    residuals: Residuals,
    starts: Floats,
    lows: Floats,
    highs: Floats,
    evaluations: int,
    enough: float,
) -> Minima:
    """Search from each start, strictly inside the bounds. Stop them all once a sum is `enough`."""

    def local_model(at: Floats) -> tuple[Floats, Floats, Floats]:
        errors, slopes = residuals(at)
        gradients = (slopes @ errors[..., None])[..., 0]
        return (errors**2).sum(axis=1), gradients, slopes @ slopes.transpose(0, 2, 1)

    points, identity = starts.copy(), np.eye(starts.shape[1])
    sums, gradients, curvatures = local_model(points)
    scales = curvatures.max(axis=(1, 2), initial=0) + 1e-300
    damping, converged = FIRST_DAMPING * scales, np.full(len(points), not len(identity))
    for _ in tracked(range(evaluations - 1), "Search", evaluations - 1):
        if converged.all() or sums.min() <= enough:
            break
        active = np.flatnonzero(~converged)
        at, gradient, curvature = points[active], gradients[active], curvatures[active]
        # A coordinate is damped further as it nears the bound that it heads for (Coleman and Li).
        room = np.where(gradient > 0, at - lows, highs - at)
        diagonal = damping[active, None] + abs(gradient) / (room + 1e-100)
        damped = curvature + diagonal[..., None] * identity
        step = -np.linalg.solve(damped, gradient[..., None])[..., 0]
        step *= LONGEST_STEP / np.maximum(abs(step).max(axis=1, keepdims=True), LONGEST_STEP)
        step = np.clip(step, TOWARDS_A_BOUND * (lows - at), TOWARDS_A_BOUND * (highs - at))
        predicted = -(step * (2 * gradient + (curvature @ step[..., None])[..., 0])).sum(axis=1)
        found = local_model(at + step)
        gain = sums[active] - found[0]
        # The damping falls where the gain was as predicted, and otherwise rises (Nielsen, 1999).
        ratio = np.clip(gain / np.maximum(predicted, 1e-100), 0, 1)
        factor = np.where(gain > 0, np.maximum(1 / 5, 1 - (2 * ratio - 1) ** 3), 5)
        damping[active] = np.maximum(
            damping[active] * factor, LEAST_DAMPING * curvature.max((1, 2))
        )
        is_flat = np.maximum(abs(gain), abs(predicted)) <= LEAST_GAIN * sums[active]
        converged[active] = is_flat | (abs(step) <= LEAST_MOVE * (1 + abs(at))).all(axis=1)
        for kept, new in zip(
            (points, sums, gradients, curvatures), (at + step, *found), strict=True
        ):
            kept[active[gain > 0]] = new[gain > 0]
    return Minima(points, sums, converged | (sums <= enough))
