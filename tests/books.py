"""A desk's book of mixed trades on real dates, some of them in mid-life."""

import datetime

import numpy as np

import mcpy as mc

TODAY = datetime.date(2027, 1, 4)
SPOTS = {"SPX": 100.0, "SX5E": 50.0, "NKY": 380.0, "GOLD": 26.0}
DAYS = mc.schedule("2025-12-31", "2027-01-03", "1D", "XNYS", "preceding")


def smile(spot, vol):
    scores, times = np.linspace(-2, 2, 7), np.array([[0.25], [0.5], [1], [2], [3]])
    return mc.VolSurface(
        spot=spot, strike=spot * np.exp(scores * vol * times**0.5), expiry=times, rate=0.03,
        implied_vol=vol * (1 - 0.08 * scores + 0.015 * scores**2) + 0 * times, div=0.01,
    )  # fmt: skip


KINDS = {
    "GBM": lambda spot, vol: mc.GBM(spot=spot, vol=vol, rate=0.03, div=0.01, premium=0.04),
    "Heston": lambda spot, vol: mc.Heston(
        spot=spot, v0=vol**2, kappa=2, theta=vol**2, sigma=0.5, rho=-0.7, rate=0.03, div=0.01
    ),
    "LocalVol": lambda spot, vol: mc.LocalVol(surface=smile(spot, vol)),
}


def market(kind):
    moves = np.random.default_rng(1).normal(0, 0.008, (len(DAYS), len(SPOTS)))
    closes = list(SPOTS.values()) * np.exp(moves[::-1].cumsum(axis=0)[::-1])
    vols = zip(SPOTS.items(), (0.18, 0.22, 0.25, 0.15), strict=True)
    return mc.Market(
        assets={name: KINDS[kind](spot, vol) for (name, spot), vol in vols}, corr=0.5, today=TODAY,
        history=dict(zip(DAYS, closes.tolist(), strict=True)),
    )  # fmt: skip


def position(rng):
    first, second = rng.choice(list(SPOTS), 2, replace=False).tolist()
    spot, asset, kind = SPOTS[first], first, str(rng.choice(["call", "put"]))
    start = DAYS[rng.integers(len(DAYS))]
    end = mc.schedule(TODAY, TODAY + datetime.timedelta(int(rng.integers(30, 730))), "9Y", "XNYS")[
        0
    ]
    terms = {"strike": round(spot * rng.uniform(0.85, 1.15), 1), "kind": kind}
    match rng.choice(7, p=[0.35, 0.1, 0.15, 0.15, 0.1, 0.1, 0.05]):
        case 0:
            product = mc.European(expiry=end, **terms)
        case 1:
            product = mc.Digital(expiry=end, cash=spot / 10, **terms)
        case 2:
            product = mc.Asian(fixings=mc.schedule(start, end, "1M", "XNYS"), **terms)
        case 3:
            product = mc.Barrier(
                expiry=end, barrier=0.75 * spot, style="down-out", monitoring="continuous",
                start_date=start, **terms,
            )  # fmt: skip
        case 4:
            product = mc.American(expiry=end, **terms | {"kind": "put"})
        case 5:
            asset = [first, second]
            product = mc.Autocallable(
                dates=mc.schedule(start, end, "3M", "XNYS"), coupon=0.02, coupon_level=0.8,
                initial=[1.1 * SPOTS[each] for each in asset], memory=True, knock_in=0.6,
                notional=spot / 5,
            )  # fmt: skip
        case _:
            asset = [first, second]
            product = mc.Basket(expiry=end, weights=[0.5, 0.5 * spot / SPOTS[second]], **terms)
    size = round(4e5 / spot * rng.uniform(0.2, 1.8))
    return mc.Position(product, size * rng.choice([1, -1], p=[0.75, 0.25]), asset)


def mixed_book(trades, seed=1):
    rng = np.random.default_rng(seed)
    return mc.Portfolio(position(rng) for _ in range(trades))
