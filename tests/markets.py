"""Markets and users' own models that several tests share."""

from dataclasses import replace

import numpy as np

import mcpy as mc

RATE = mc.Curve([0.4, 1, 5], [0.03, 0.04, 0.045])
SHARE = mc.GBM(spot=100, vol=mc.Curve([0.3, 2], [0.35, 0.25]), rate=RATE, div=0.01, premium=0.04)
PAYER = mc.GBM(spot=95, vol=0.2, rate=RATE, dividends=[(0.3, 3), (0.75, 2)])
SPX = mc.Heston(spot=100, v0=0.04, kappa=2, theta=0.05, sigma=0.5, rho=-0.7, rate=0.03)
NDX = mc.Heston(spot=100, v0=0.09, kappa=1.5, theta=0.07, sigma=0.4, rho=-0.5, rate=0.03)
JUMPER = mc.Merton(spot=105, vol=0.2, jump_rate=1, jump_return=-0.1, jump_vol=0.1, rate=RATE)
POWER = mc.Schwartz(spot=100, level=110, kappa=4, vol=0.7, premium=0.05)
SPREAD = mc.OU(spot=100, level=90, kappa=0.8, vol=25, futures=mc.Curve([0.5, 1], [104, 96]))
# Schwartz and Smith (2000), table 2.
OIL = mc.SchwartzSmith(
    spot=20, kappa=1.49, vol=0.286, long_vol=0.145, rho=0.3, premium=0.157, long_drift=-0.0125,
    long_premium=-0.024, rate=0.05,
)  # fmt: skip
CRUDE = replace(OIL, spot=100, deviation=0.1, futures=mc.Curve([0.3, 0.8], [104, 97]))
SHORT_RATE = mc.HullWhiteRate(kappa=0.2, vol=0.05, corr=0.4)  # far above any real volatility
QUANTO = mc.Quanto(fx_vol=0.3, corr=-0.5)


def cev_step(state, t, dt, z, vol, beta, rate=0):
    spot = state["spot"]
    move = rate * spot * dt + vol * 100 * (spot / 100) ** beta * np.sqrt(dt) * z[0]
    return {"spot": np.maximum(spot + move, 0)}


def full_truncation(state, t, dt, z, kappa, theta, sigma, rho, rate):
    variance = np.maximum(state["variance"], 0)
    root = np.sqrt(variance * dt)
    shock = rho * z[0] + np.sqrt(1 - rho**2) * z[1]
    return {
        "spot": state["spot"] * np.exp((rate - variance / 2) * dt + root * z[0]),
        "variance": state["variance"] + kappa * (theta - variance) * dt + sigma * root * shock,
    }


def as_process(heston):
    params = {name: getattr(heston, name) for name in ("kappa", "theta", "sigma", "rho", "rate")}
    return mc.Process(
        start={"spot": heston.spot, "variance": heston.v0}, step=full_truncation, normals=2,
        params=params, rate=heston.rate, real_step=full_truncation,
    )  # fmt: skip


CEV = mc.Process(
    start={"spot": 100}, step=cev_step, params={"vol": 0.2, "beta": 0.5, "rate": 0.04}, rate=0.04,
    real_step=cev_step,
)  # fmt: skip

SMILE = mc.VolSurface(
    spot=100, strike=[70, 85, 100, 115, 130], expiry=[[0.4], [0.9]], rate=RATE, div=0.01,
    implied_vol=[[0.33, 0.275, 0.22, 0.19, 0.185], [0.3, 0.26, 0.225, 0.2, 0.188]],
)  # fmt: skip
LOCAL = mc.LocalVol(surface=SMILE, premium=0.04)
MIXED = mc.StochasticLocalVol(surface=SMILE, v0=0.05, kappa=1.5, theta=0.04, sigma=0.4, rho=-0.6)


def market(*assets, **fields):
    return mc.Market(assets=dict(zip("ABCDEFGHIJ", assets, strict=False)), **fields)


# Every price is near 100, so that one set of products suits them all.
OF_ONE = {
    "random rates": market(SHARE, short_rate=SHORT_RATE),
    "dividends and random rates": market(PAYER, short_rate=SHORT_RATE),
    "Heston and random rates": market(SPX, short_rate=SHORT_RATE),
    "commodity and random rates": market(CRUDE, short_rate=SHORT_RATE),
    "quanto on a curve": market(SHARE, rate=0.07, quanto={"A": QUANTO}),
    "quanto Heston": market(SPX, rate=0.07, quanto={"A": QUANTO}),
    "quanto commodity": market(POWER, rate=0.07, quanto={"A": QUANTO}),
    "another rate": market(JUMPER, rate=0.08),
    "SchwartzSmith": CRUDE,
    "futures": replace(POWER, rate=0.04, futures=mc.Curve([0.3, 0.6, 0.9], [115, 95, 105])),
    "CEV": CEV,
    "full truncation": as_process(SPX),
    "LocalVol": LOCAL,
    "StochasticLocalVol": MIXED,
    "LocalVol at another rate": market(LOCAL, rate=0.07),
}
OF_SEVERAL = {
    "shares": market(SHARE, PAYER, JUMPER, corr=0.5),
    "Hestons": market(SPX, NDX, corr=0.8),
    "one Heston apart": market(
        SPX, NDX, replace(SPX, spot=105), corr=[[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]]
    ),
    "commodities": market(POWER, CRUDE, SPREAD, corr=0.6, rate=0.04),
    "everything": market(
        PAYER, SPX, CRUDE, corr=0.4, rate=RATE, quanto={"B": QUANTO}, short_rate=SHORT_RATE
    ),
    "surfaces": market(LOCAL, MIXED, SHARE, corr=0.5, rate=RATE, short_rate=SHORT_RATE),
    "a Process": market(CEV, SHARE, corr=-0.4, rate=0.04),
}
MARKETS = OF_ONE | OF_SEVERAL
