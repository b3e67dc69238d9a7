"""The density of one step's shock: a normal, and any jumps."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # whose parts load when first used
from numpy.typing import ArrayLike

from mcpy.base.arrays import Complexes, Floats

QUIETEST = 0.2  # the least volatility between jumps, as a share of the usual move's
ROUNDING = 1e-15  # of a density from its transform, against its peak
TRUSTED = 16  # the logarithm of how far above that a density must be
MOST_TILTS, MOST_GRIDS = 4, 24

Jumps = Callable[[Complexes, float], Complexes]  # ln E[exp(order jumps)], over a step's length


class Moves(NamedTuple):
    """The sizes of a history's moves, each for a step of one year."""

    deviation: float
    usual: float  # the same but for outliers
    scores: Floats  # each move less the median one, in `usual` deviations

    @classmethod
    def of(cls, shocks: Floats, lengths: Floats) -> "Moves":
        scaled = shocks / np.sqrt(lengths)
        deviation, apart = float(scaled.std()), scaled - np.median(scaled)
        usual = max(1.4826 * float(np.median(abs(apart))), deviation / 10)
        return cls(deviation, usual, apart / usual)


def normal_log_likelihood(shocks: Floats, variances: Floats) -> float:
    return -float((shocks**2 / variances + np.log(2 * math.pi * variances)).sum()) / 2


class Lattice:
    """Densities by the fast Fourier transform, on a grid for each length of step.

    The grids depend on the data alone, so the likelihood is smooth in the parameters, and its cost
    hardly grows with the number of prices.
    """

    def __init__(self, shocks: Floats, lengths: Floats, moves: Moves) -> None:
        # Steps within 2% of each other share a density, or within more if there would be many.
        logs, band = np.log(lengths / lengths.min()), 0.02
        while len(np.unique(np.round(logs / band))) > MOST_GRIDS:
            band *= 1.5
        kinds = np.unique(np.round(logs / band), return_inverse=True)[1]
        self.groups = []
        for kind in range(kinds.max() + 1):
            rows = np.flatnonzero(kinds == kind)
            length = float(lengths[rows].mean())
            width = 6 * abs(shocks).max() + 20 * moves.deviation * math.sqrt(length)
            spacing = max(QUIETEST * moves.usual * math.sqrt(length) / 4, width / 2**18)
            size = scipy.fft.next_fast_len(int(width / spacing))
            self.groups.append((rows, length, spacing, size))

    def log_likelihood(
        self, shocks: Floats, variance: Callable[[float], float], jumps: Jumps
    ) -> float:
        """`variance` gives the normal's, for a step's length."""
        return sum(
            float(_log_density(shocks[rows], spacing, size, variance(length), jumps, length).sum())
            for rows, length, spacing, size in self.groups
        )


def _log_density(
    shocks: Floats, spacing: float, size: int, variance: float, jumps: Jumps, length: float
) -> Floats:
    """A crash may lie where the density is under the transform's rounding. There the law is tilted
    by exp(tilt shock), which brings its bulk to the crash, and the tilt is undone on paper."""
    waves = 2 * math.pi * scipy.fft.rfftfreq(size, spacing)
    waves = waves[waves**2 * variance < 70]

    def log_moments(orders: ArrayLike) -> Complexes:
        points = np.asarray(orders, complex)
        result: Complexes = points**2 * variance / 2 + jumps(points, length)
        return result

    def tilted(tilt: float, at: Floats) -> tuple[Floats, Floats]:
        """The logarithms of the density and of its rounding."""
        moments = log_moments(tilt - 1j * waves)
        density = scipy.fft.irfft(np.nan_to_num(np.exp(moments - moments[0])), size) / spacing
        places = np.clip(at / spacing, -size / 2, size / 2)
        found = scipy.ndimage.map_coordinates(density, [places], order=3, mode="grid-wrap")
        undone, noise = moments[0].real - tilt * at, ROUNDING * density.max()
        return np.log(np.maximum(found, noise)) + undone, np.log(noise) + undone

    with np.errstate(all="ignore"):
        logs, noises = tilted(0, shocks)
        for _ in range(MOST_TILTS):
            if not (lost := np.flatnonzero(logs < noises + TRUSTED)).size:
                break
            furthest = max(shocks[lost], key=abs)
            tilts = furthest / variance * np.geomspace(1e-4, 1, 40)
            bounds = np.nan_to_num(log_moments(tilts).real - tilts * furthest, nan=np.inf)
            more, noise = tilted(tilts[bounds.argmin()], shocks[lost])
            if not (better := noise < noises[lost]).any():
                break
            logs[lost[better]], noises[lost[better]] = more[better], noise[better]
    return logs
