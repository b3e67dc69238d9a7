"""Market data, which the repository does not hold. MCPY_DATA names the folder that does.

wti-monthly.csv and wti-daily.csv are the U.S. Energy Information Administration's spot prices from
1986. oil-futures-weekly.csv is the R package NFCP's reconstruction of the futures prices of
Schwartz and Smith (2000). dax-2002-07-05.csv holds Sepp's (2003) 104 implied volatilities, as
QuantLib's tests use them. spx-chain-2022-06-10.csv is an S&P 500 option chain as Cboe exports it.
"""

import os
from pathlib import Path

import numpy as np
import pytest

import mcpy as mc

FOLDER = Path(os.environ.get("MCPY_DATA", Path(__file__).parents[2] / "shared/data")).resolve()
needs_data = pytest.mark.skipif(not FOLDER.is_dir(), reason="MCPY_DATA names no folder")

# The Heston model that fits those quotes best, and their strikes and expiries.
DAX = mc.Heston(spot=4468.17, v0=0.196, kappa=15.7, theta=0.0746, sigma=3.36, rho=-0.51, rate=0.036)
DAX_STRIKES = np.array([34, 36, 38, 40, 42, 44, 45, 46, 48, 50, 52, 54, 56]) * 100.0
DAX_EXPIRIES = np.array([2, 6, 11, 24, 37, 49, 75, 100]) * 7 / 365


def dax_quotes():
    table = np.genfromtxt(FOLDER / "dax-2002-07-05.csv", delimiter=",", names=True)
    return {name: table[name] for name in table.dtype.names} | {"spot": table["spot"][0]}


def quotes_of(model, strikes, expiries):
    """The arguments of `calibrate`, from the model's own prices."""
    terms = {"spot": model.spot, "rate": model.rate, "div": model.div}
    strike, expiry = (each.ravel() for each in np.meshgrid(strikes, expiries))
    vols = []
    for k, t in zip(strike, expiry, strict=True):
        option = {"strike": k, "expiry": t, "kind": "call" if k > model.spot else "put"}
        price = mc.analytic.price(mc.European(**option), model)
        vols.append(mc.analytic.implied_vol(price, **option, **terms))
    return terms | {"strike": strike, "expiry": expiry, "implied_vol": np.array(vols)}
