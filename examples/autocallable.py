"""A three-year autocallable note under Heston's model, as a Custom payoff.

Each year, if the index is at or above today's level, the note ends and repays 100 with a coupon of
8 for every year that it has run. If it lasts to the end it repays 100, unless the index has fallen
under 60% of today's level: then the holder bears the whole fall.

It shows how to write a `Custom`. For this trade, `mcpy.Autocallable` is shorter and faster.
"""

import numpy as np
from numpy.typing import NDArray

import mcpy as mc

START, COUPON, PROTECTION = 100, 8, 0.6


def autocallable(paths: mc.Paths) -> NDArray[np.float64]:
    """One amount for each path and date, each of which is discounted from its own date."""
    performance = paths.spot / START
    above = performance >= 1
    called = above & (above.cumsum(axis=1) == 1)
    amounts = called * (100.0 + COUPON * np.arange(1, len(paths.times) + 1))
    last = performance[:, -1]
    amounts[:, -1] += ~above.any(axis=1) * np.where(last < PROTECTION, 100 * last, 100)
    return amounts


note = mc.Custom(dates=[1, 2, 3], payoff=autocallable)
model = mc.Heston(spot=START, v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7, rate=0.03)

if __name__ == "__main__":
    print("price", mc.price(note, model, tol=0.01, seed=1))
    for name, greek in mc.greeks(note, model, ["delta", "vega"], paths=2**16, seed=1).items():
        print(name, greek)
