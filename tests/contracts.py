"""Contracts that several tests share, with values that were computed without this project."""

import numpy as np

import mcpy as mc

QUARTERS = [quarter / 4 for quarter in range(1, 13)]
THREE = mc.MultiGBM(spots=[100] * 3, vols=[0.2, 0.25, 0.3], corr=0.5, rate=0.03)
ONE = mc.GBM(spot=100, vol=0.25, rate=0.03, div=0.01)


def contract(terms, **params):
    return mc.Contract(terms=terms, params=params)


def phoenix(c, coupon, dates=QUARTERS):
    owed = 0
    for t in dates:
        worst = (c.spot(t) / 100).min()
        owed = owed + coupon
        c.pay(t, np.where(worst >= 0.8, owed, 0), name="coupons")
        owed = np.where(worst >= 0.8, 0, owed)
        c.end(t, when=worst >= 1, pay=100, name="called")
    c.pay(t, 100 * np.where(worst < 0.6, worst, 1), name="redemption")


def callable_note(c, holder_may_put=False):
    hit = False
    for t in QUARTERS:
        hit = hit | (c.spot(t) < 70)
        c.pay(t, 2.5, name="coupons")
        if t < 3:
            c.option(t, 100, by="issuer", name="called")
            if holder_may_put:
                c.option(t, 90, name="put")
    c.pay(3, np.where(hit, np.minimum(c.spot(3), 100), 100), name="redemption")


# By 10^8 paths under THREE, to within 0.002; and by a grid under ONE.
PHOENIX, PHOENIX_VALUE = contract(phoenix, coupon=2), 93.358
PHOENIX_NOTE = mc.Autocallable(
    dates=QUARTERS, initial=100, coupon=0.02, coupon_level=0.8, memory=True, knock_in=0.6,
    notional=100,
)  # fmt: skip
CALLABLE, CALLABLE_VALUE = contract(callable_note), 101.050


def corridor_survival(model, lower, upper, time):
    """The probability that a GBM stays between two barriers, by the series of eigenfunctions."""
    width, start = np.log(upper / lower), np.log(model.spot / lower)
    tilt = (model.rate - model.div) / model.vol**2 - 0.5
    waves = np.arange(1, 2000) * np.pi / width
    decays = np.exp(-(waves**2 + tilt**2) * model.vol**2 * time / 2)
    integrals = waves * (1 - np.cos(waves * width) * np.exp(tilt * width)) / (waves**2 + tilt**2)
    return 2 / width * np.exp(-tilt * start) * (decays * np.sin(waves * start) * integrals).sum()
