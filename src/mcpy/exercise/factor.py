"""The one Gaussian factor behind a price, on the dates of a stopping problem."""

import math
from typing import NamedTuple

import numpy as np

from mcpy.base import Floats
from mcpy.exercise.problem import StoppingProblem


class Factor(NamedTuple):
    """The log price, or the price itself if it may be negative, with no cash dividend."""

    means: Floats  # on each date
    std_devs: Floats  # on each date
    steps: Floats  # the standard deviation of each step
    decays: Floats  # the share of a shock that survives each step
    # How far a call or a put is out of the money on each date, in standard deviations. It is
    # infinite where exercise is not considered, and None for any other product.
    distances: Floats | None

    @classmethod
    def of(cls, problem: StoppingProblem) -> "Factor":
        (shifts, scales, powers), signed = problem.means[:, 0].T, problem.model._signed
        variances, decays = problem.variances, scales if signed else powers
        steps = np.maximum(variances[1:] - decays**2 * variances[:-1], 0)
        drifts = shifts if signed else np.log(scales + 1e-300) - steps / 2
        path = [problem.model._spots[0] if signed else math.log(problem.model._spots[0])]
        for drift, decay in zip(drifts.tolist(), decays.tolist(), strict=True):
            path.append(drift + decay * path[-1])
        means, std_devs, distances = np.array(path), np.sqrt(variances), None
        strike, side, schedule = problem.strike, problem.terms.side, problem.schedule
        if side and problem.terms.direction and (signed or strike > 0):
            gaps = side * ((strike if signed else math.log(strike)) - means)
            scores = (gaps / np.maximum(std_devs, 1e-100)).clip(-1e10, 1e10)
            distances = np.where(schedule.considered & (schedule.times > 0), scores, np.inf)
        return cls(means, std_devs, np.sqrt(steps), decays, distances)
