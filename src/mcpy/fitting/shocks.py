"""The density of one step's shock: a normal, and any jumps."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # whose parts load when first used
from numpy.typing import ArrayLike

from mcpy.base import Complexes, Floats

# The least volatility between jumps, as a share of the robust standard deviation. The likelihood
# has no bound as that volatility goes to 0.
LEAST_VOL_SHARE = 0.2
ROUNDING = 1e-15  # of a density from its transform, relative to its peak
TRUSTED = 16  # the logarithm of how far above that rounding a density must be
MOST_TILTS, MOST_GRIDS, MOST_NODES = 4, 24, 2**18  # each trades accuracy against time
MAD_TO_STD_DEV = 1.4826  # a normal's standard deviation, over its median absolute deviation
MOST_SHRINKAGE = 10  # of the robust standard deviation, which many equal prices would make 0
LENGTH_BAND = 0.02  # steps within 2% share a density, or within more if there would be many grids
NEGLIGIBLE = 70  # frequency^2 variance, beyond which the normal's transform is under rounding

Variance = Callable[[float], float]  # of the normal part, over a step's length
Jumps = Callable[[Complexes, float], Complexes]  # ln E[exp(order jumps)], over a step's length


class Dispersion(NamedTuple):
    """The spread of a history's shocks, each scaled to a step of one year."""

    std_dev: float
    robust: float  # a standard deviation that ignores outliers, from the median absolute deviation
    scores: Floats  # each shock less the median, in robust standard deviations

    @classmethod
    def of(cls, shocks: Floats, lengths: Floats) -> "Dispersion":
        scaled = shocks / np.sqrt(lengths)
        std_dev, centred = float(scaled.std()), scaled - np.median(scaled)
        robust = max(MAD_TO_STD_DEV * float(np.median(abs(centred))), std_dev / MOST_SHRINKAGE)
        return cls(std_dev, robust, centred / robust)


def normal_log_likelihood(shocks: Floats, variances: Floats) -> float:
    return -float((shocks**2 / variances + np.log(2 * math.pi * variances)).sum()) / 2


class FourierDensity:
    """Densities by the fast Fourier transform, on a grid for each length of step.

    The grids depend on the data alone, so the likelihood is smooth in the parameters, and its cost
    hardly grows with the number of prices.
    """

    def __init__(self, shocks: Floats, lengths: Floats, dispersion: Dispersion) -> None:
        logs, band = np.log(lengths / lengths.min()), LENGTH_BAND
        while len(np.unique(np.round(logs / band))) > MOST_GRIDS:
            band *= 1.5
        groups = np.unique(np.round(logs / band), return_inverse=True)[1]
        self.groups = []
        for group in range(groups.max() + 1):
            rows = np.flatnonzero(groups == group)
            length = float(lengths[rows].mean())
            # No tail may wrap round onto a shock, and the narrowest normal must be resolved.
            width = 6 * abs(shocks).max() + 20 * dispersion.std_dev * math.sqrt(length)
            narrowest = LEAST_VOL_SHARE * dispersion.robust * math.sqrt(length)
            spacing = max(narrowest / 4, width / MOST_NODES)
            size = scipy.fft.next_fast_len(int(width / spacing))
            self.groups.append((rows, length, spacing, size))

    def log_likelihood(self, shocks: Floats, variance: Variance, jumps: Jumps) -> float:
        return sum(
            float(_log_density(shocks[rows], spacing, size, variance(length), jumps, length).sum())
            for rows, length, spacing, size in self.groups
        )


def _log_density(
    shocks: Floats, spacing: float, size: int, variance: float, jumps: Jumps, length: float
) -> Floats:
    """Return the logarithm of the density at each shock.

    A crash may lie where the density is under the transform's rounding. There an exponential tilt
    moves the bulk of the distribution to the crash, and is then undone analytically.
    """
    frequencies = 2 * math.pi * scipy.fft.rfftfreq(size, spacing)
    frequencies = frequencies[frequencies**2 * variance < NEGLIGIBLE]

    def log_moments(orders: ArrayLike) -> Complexes:
        points = np.asarray(orders, complex)
        result: Complexes = points**2 * variance / 2 + jumps(points, length)
        return result

    def tilted(tilt: float, at: Floats) -> tuple[Floats, Floats]:
        """Return the logarithms of the density and of its rounding error."""
        moments = log_moments(tilt - 1j * frequencies)
        density = scipy.fft.irfft(np.nan_to_num(np.exp(moments - moments[0])), size) / spacing
        indices = np.clip(at / spacing, -size / 2, size / 2)
        found = scipy.ndimage.map_coordinates(density, [indices], order=3, mode="grid-wrap")
        undone, noise = moments[0].real - tilt * at, ROUNDING * density.max()
        return np.log(np.maximum(found, noise)) + undone, np.log(noise) + undone

    with np.errstate(all="ignore"):
        logs, noises = tilted(0, shocks)
        for _ in range(MOST_TILTS):
            if not (lost := np.flatnonzero(logs < noises + TRUSTED)).size:
                break
            furthest = max(shocks[lost], key=abs)
            # Take the tilt that minimises Chernoff's bound, from a geometric grid of them.
            tilts = furthest / variance * np.geomspace(1e-4, 1, 40)
            bounds = np.nan_to_num(log_moments(tilts).real - tilts * furthest, nan=np.inf)
            more, noise = tilted(tilts[bounds.argmin()], shocks[lost])
            if not (better := noise < noises[lost]).any():
                break
            logs[lost[better]], noises[lost[better]] = more[better], noise[better]
    return logs
