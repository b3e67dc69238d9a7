"""Measure the bias that the default steps leave under LocalVol and StochasticLocalVol.

PYTHONPATH=tests python tools/check_local_steps.py [LOG2 OF THE PATHS]

It prices options on Sobol points, and prints each expiry's worst error in volatility points
against the surface itself, with that option's standard error. MCPY_DATA must hold the market data.
"""

import sys
import warnings

import numpy as np

import market
import mcpy as mc
from surfaces import VARIANCE, clark_surface, dax_surface, errors_in_points

VARIANCES = {
    "local": None,
    "mild": {"v0": 0.1, "kappa": 2, "theta": 0.08, "sigma": 0.6, "rho": -0.6},
    "Clark's": VARIANCE,
    "the DAX's": {name: getattr(market.DAX, name) for name in VARIANCE},
}
SCORES = np.linspace(-2.5, 1.5, 9)  # of the strikes, on a surface other than the DAX's


def main(paths: int) -> None:
    warnings.filterwarnings("ignore", ".*quotes are|the surface misses")
    chain = mc.VolSurface.from_quotes(mc.read_quotes(market.FOLDER / "spx-chain-2022-06-10.csv"))
    for name, surface, days in (
        ("DAX", dax_surface(), 365 * np.unique(dax_surface().expiry)),
        ("S&P 500", chain, [3, 7, 35, 120, 371, 1652]),
        ("Heston", clark_surface(), [7, 30, 150, 365, 1000]),
    ):
        for label, variance in VARIANCES.items():
            kind = mc.StochasticLocalVol if variance else mc.LocalVol
            model, cells = kind(surface=surface, **variance or {}), []
            for expiry in np.divide(days, 365):
                forward = surface.forward(expiry)
                strikes = forward * np.exp(SCORES * surface.vol(forward, expiry) * expiry**0.5)
                strikes = market.DAX_STRIKES if name == "DAX" else strikes
                errors, stderrs = errors_in_points(model, strikes, expiry, paths=paths)
                at = abs(errors).argmax()
                cells.append(f"{365 * expiry:.0f}d {errors[at]:+.2f}±{stderrs[at]:.2f}")
            print(f"{name:<8}{label:<10}", *cells, flush=True)


if __name__ == "__main__":
    main(2 ** int(sys.argv[1]) if sys.argv[1:] else 2**20)
