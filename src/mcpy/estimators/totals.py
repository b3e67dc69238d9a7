"""Add up the estimates of a book's trades, whose errors are correlated.

All runs of a book have one seed, so replicate r has the same random numbers in each. The sum of
the trades' deviations in each replicate is then the deviation of their total.
"""

import math
import time
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from mcpy.base import Estimate, Floats


def noise_of(estimates: Iterable[Estimate]) -> Floats:
    """Return the deviations of the sum, scaled so that their norm is its standard error.

    Each estimate's deviations are scaled to its own standard error, which may have a floor or count
    a bias. Errors that no replicate shows are added up in one further entry, at the end.
    """
    sums, unseen = np.zeros(0), 0.0
    for each in (each for each in estimates if each.stderr):
        noise = vars(each).get("_noise", sums[:0])
        if not 0 < (size := abs(noise).max(initial=0)) < np.inf:
            unseen += each.stderr
            continue
        if len(noise) > len(sums):
            sums = np.pad(sums, (0, len(noise) - len(sums)))
        sums[: len(noise)] += noise / size * (each.stderr / np.linalg.norm(noise / size))
    return np.append(sums, unseen)


def total(parts: Mapping[Hashable, Estimate], started: float | None = None) -> Estimate:
    """Return the sum, which keeps its `parts`. `started` is a reading of `time.perf_counter`."""
    estimates = list(parts.values())
    noise, count = noise_of(estimates), len(estimates)
    freedoms = [vars(each)["_freedom"] or each.paths - 1 for each in estimates if each.stderr]
    own_time = sum(each.seconds for each in estimates)
    return Estimate(
        value=math.fsum(each.value for each in estimates), stderr=math.hypot(*noise),
        paths=max(each.paths for each in estimates), seed=estimates[0].seed,
        seconds=own_time if started is None else time.perf_counter() - started,
        method=f"the sum of {count:,} position{'s' * (count > 1)} on common random numbers",
        exact=all(each.exact for each in estimates), _freedom=min(freedoms, default=None),
        _parts=dict(parts), _noise=noise,
    )  # fmt: skip


def difference(first: Estimate, second: Estimate) -> Estimate:
    """Return one estimate of a book less another, such as its profit in a scenario."""
    stderr = math.hypot(*(noise := noise_of([first, -second])))
    return replace(
        first, value=first.value - second.value, stderr=stderr, _noise=noise, _parts=None
    )
