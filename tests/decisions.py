"""Problems with states, and their values by dynamic programming on a fine grid."""

import math

import numpy as np
from scipy import stats

import mcpy as mc

OIL = mc.Schwartz(spot=60, level=65, kappa=0.3, vol=0.33, rate=0.04, premium=0.02)
GAS = mc.Schwartz(spot=3, level=3.5, kappa=4, vol=0.9, rate=0.04)
SHARE = mc.GBM(spot=30, vol=0.4, rate=0.14, div=0.02)
MONTHS = [month / 12 for month in range(1, 13)]
RESERVES = stats.lognorm(0.4, scale=100 * math.exp(-0.08))


def field(c, t, state, capex=315):
    if state == "closed":
        return {}
    if t == 15:
        return {"closed": 0 if state == "undeveloped" else -50}
    m = 3.5 * math.exp(-0.15 * t) * (c.spot(t) - 45)
    if state == "undeveloped":
        return {"undeveloped": 0, "open": m - capex}
    if state == "open":
        return {"open": m - 15, "expanded": 1.4 * m - 138, "shut": -13, "closed": -50}
    if state == "expanded":
        return {"expanded": 1.4 * m - 18, "closed": -50}
    return {"shut": -3, "open": m - 35, "closed": -50}


def known_reserves(c, t, state):
    worth = 0.25 * c.draw("reserves", 0, RESERVES) * c.spot(t) - 1300
    return {"waiting": 0, "developed": worth} if state == "waiting" else {}


def unknown_reserves(c, t, state):
    """The reserves show on the next date, when the cash is settled with interest."""
    if state == "waiting":
        return {"waiting": 0, "drilling": 0} if t <= 5 else {}
    if state == "drilling":
        worth = 0.25 * c.draw(f"reserves at {t}", t, RESERVES) * c.spot(t - 0.25) - 1300
        return {"developed": worth / c.bond(t - 0.25, t)}
    return {}


def quarters(years):
    return [quarter / 4 for quarter in range(round(4 * years) + 1)]


def monthly_puts(rights, **terms):
    return mc.Swing(strike=30, exercise=MONTHS, rights=rights, kind="put", **terms)


FIELD = mc.Switching(dates=quarters(15), start="undeveloped", moves=field, params={"capex": 315})
DAILY_SWING = mc.Swing(strike=3, exercise=np.arange(1, 366) / 365, rights=30)
STORE = mc.Storage(
    dates=np.arange(53) / 52, capacity=20, inject=1, withdraw=2, inject_cost=0.02,
    withdraw_cost=0.01,
)  # fmt: skip

# Each has its product, its model, its value, and half a unit in that value's last digit.
VALUES = {
    "oil field": (FIELD, OIL, 503.18, 0.005),
    "known reserves": (
        mc.Switching(dates=quarters(5), start="waiting", moves=known_reserves), OIL, 522.68, 0.005,
    ),
    "unknown reserves": (
        mc.Switching(dates=quarters(5.25), start="waiting", moves=unknown_reserves), OIL, 454.24,
        0.005,
    ),
    "1 right": (monthly_puts(1), SHARE, 3.3389, 5e-5),
    "6 rights": (monthly_puts(6), SHARE, 17.747, 5e-4),
    "12 rights": (monthly_puts(12), SHARE, 28.303, 5e-4),
    "4 to 6 rights": (monthly_puts(6, min_rights=4), SHARE, 3.500, 5e-4),
    "daily swing": (DAILY_SWING, GAS, 35.955, 5e-4),
    "take-or-pay": (
        mc.Swing(strike=20, exercise=np.arange(365) / 365, rights=316, min_rights=217, volume=6),
        mc.Dias(spot=20, level=20, kappa=4, vol=0.7), 2691.3, 0.05,
    ),
    "storage": (STORE, GAS, 16.483, 5e-4),
}  # fmt: skip

TWO_FACTOR_OIL = mc.SchwartzSmith(
    spot=60, kappa=1.49, vol=0.286, long_vol=0.145, rho=0.3, deviation=0.1, rate=0.04
)
POWER_AND_GAS = mc.Market(
    assets={
        "power": mc.Schwartz(spot=30, level=34, kappa=6, vol=1.1, rate=0.03),
        "gas": mc.Schwartz(spot=3.5, level=3.8, kappa=1.5, vol=0.5, rate=0.03),
    },
    corr=[[1, 0.6], [0.6, 1]],
    rate=0.03,
)


def plant(c, t, state, heat_rate, start_cost):
    """It runs at full or at half load, and takes a date to warm up."""
    spread = c.spot(t, "power") - heat_rate * c.spot(t, "gas")
    if state == "off":
        return {"off": 0, "warming": -start_cost}
    half = 0.5 * (c.spot(t, "power") - 1.2 * heat_rate * c.spot(t, "gas"))
    return {"full": spread - 1, "half": half - 1, "off": -2}


PLANT = mc.Switching(
    dates=np.arange(27) / 26, start="off", moves=plant, params={"heat_rate": 8, "start_cost": 6}
)


def random_problem(rng):
    """Return a product and a model of one Gaussian factor, over wide but realistic ranges."""
    spot, years = 10 ** rng.uniform(-1, 3), rng.choice([0.25, 1, 3, 10])
    vol, rate = rng.uniform(0.1, 1.2 / years**0.4), rng.uniform(-0.01, 0.1)
    reversion = {"level": spot * rng.uniform(0.7, 1.4), "kappa": rng.uniform(0.3, 8) / years}
    model = [
        mc.GBM(spot=spot, vol=vol, rate=rate, div=rng.uniform(0, 0.1)),
        mc.Schwartz(spot=spot, vol=vol, rate=rate, **reversion),
        mc.OU(spot=spot, vol=vol * spot, rate=rate, **reversion),
    ][rng.integers(3)]
    count = int(rng.choice([4, 12, 30, 60]))
    dates = (years * (np.arange(count) + rng.integers(2)) / count).tolist()
    strike = spot * math.exp(rng.normal() * min(vol * years**0.5, 0.6) * 0.7)
    match rng.integers(3):
        case 0:
            rights = int(rng.integers(1, count + 1))
            least = int(rng.integers(rights + 1) * rng.integers(2))
            kind = str(rng.choice(["call", "put"]))
            terms = {"rights": rights, "min_rights": least, "kind": kind}
            return mc.Swing(strike=strike, exercise=dates, **terms), model
        case 1:
            capacity, costs = int(rng.integers(2, 16)), spot * rng.uniform(0, 0.03, 2)
            level = int(rng.integers(capacity + 1) * rng.integers(2))
            return mc.Storage(
                dates=dates, capacity=capacity, inject=int(rng.integers(1, 4)), start=level,
                withdraw=int(rng.integers(1, 5)), end=level, inject_cost=costs[0],
                withdraw_cost=costs[1],
            ), model  # fmt: skip
    sizes = spot * rng.uniform(0, [0.25 * count, 0.5, 0.1, 0.03 * count])
    params = dict(zip(["capex", "restart", "upkeep", "closing"], sizes, strict=True), cost=strike)
    return mc.Switching(dates=dates, start="idea", moves=mine, params=params), model


def mine(c, t, state, cost, capex, restart, upkeep, closing):
    margin = c.spot(t) - cost
    return {
        "idea": {"idea": 0, "open": margin - capex},
        "open": {"open": margin, "shut": -upkeep, "closed": -closing},
        "shut": {"shut": -upkeep, "open": margin - restart, "closed": -closing},
        "closed": {},
    }[state]
