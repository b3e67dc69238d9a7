"""Reference prices of options that may be exercised early, with their uncertainty and source."""

import numpy as np
import pytest

import mcpy as mc

BERMUDANS, AMERICANS = [], []


def evenly(count, expiry):
    return np.arange(1, count + 1) * expiry / count


def add(cases, name, model, product, value, tolerance):
    cases.append(pytest.param(model, product, value, tolerance, id=name))


def best_of(assets, spot):
    """Andersen and Broadie's (2004) model and call."""
    model = mc.MultiGBM(
        spots=[spot] * assets, vols=[0.2] * assets, corr=np.eye(assets), rate=0.05, divs=0.1
    )
    return model, mc.Bermudan(strike=100, exercise=evenly(9, 3), on="max")


def first_put(spot=36, vol=0.2, expiry=1):
    """Longstaff and Schwartz's (2001) model and put."""
    put = mc.Bermudan(strike=40, exercise=evenly(50 * expiry, expiry), kind="put")
    return mc.GBM(spot=spot, vol=vol, rate=0.06), put


# Longstaff and Schwartz (2001), table 1, by finite differences
for *terms, value in [
    (36, 0.2, 1, 4.478),
    (36, 0.4, 1, 7.101),
    (40, 0.2, 1, 2.314),
    (40, 0.4, 1, 5.312),
    (44, 0.2, 2, 1.69),
]:
    add(BERMUDANS, "ls2001-S{}-v{}-T{}".format(*terms), *first_put(*terms), value, 0.0005)

# Fang and Oosterlee (2009), test 1
TEN_DATES = (
    mc.GBM(spot=100, vol=0.2, rate=0.1),
    mc.Bermudan(strike=110, exercise=evenly(10, 1), kind="put"),
    10.479520123,
)
add(BERMUDANS, "fang-oosterlee-gbm", *TEN_DATES, 2e-7)

# Andersen and Broadie (2004), table 2.
# On five assets, the middle of Broadie and Cao's (2008) bounds.
for *terms, value, tolerance in [
    (2, 90, 8.075, 0.003),
    (2, 100, 13.902, 0.003),
    (2, 110, 21.345, 0.003),
    (5, 90, 16.6365, 0.0165),
    (5, 100, 26.1395, 0.0245),
]:
    add(BERMUDANS, "maxcall-d{}-S{}".format(*terms), *best_of(*terms), value, tolerance)

# Clarke and Parrott's American puts, plus Fang and Oosterlee's (2011) errors for 20 dates, table 4
for spot, value in (8, 1.99046), (10, 0.51863), (12, 0.081766):
    model = mc.Heston(spot=spot, v0=0.0625, kappa=5, theta=0.16, sigma=0.9, rho=0.1, rate=0.1)
    put = mc.Bermudan(strike=10, exercise=evenly(20, 0.25), kind="put")
    add(BERMUDANS, f"clarke-parrott-S{spot}", model, put, value, 0.0002)

# Fang and Oosterlee (2011), table 5
model = mc.Heston(spot=100, v0=0.0348, kappa=1.15, theta=0.0348, sigma=0.39, rho=-0.64, rate=0.04)
put = mc.Bermudan(strike=100, exercise=evenly(20, 0.25), kind="put")
add(BERMUDANS, "fang-oosterlee-heston", model, put, 3.2047434, 0.0015)

# By binomial trees of 19,999 and 20,000 steps
AT_THE_MONEY = (
    mc.GBM(spot=100, vol=0.2, rate=0.05),
    mc.American(strike=100, expiry=1, kind="put"),
    6.0904,
)

# QuantLib 1.44's finite differences, from tools/american_references.py
CARRY = {"rate": 0.06, "div": 0.01}
for (spot, vol), values in {
    (85, 0.15): (15.0, 15.0, 15.08091),
    (85, 0.5): (17.83527, 24.0274, 35.40506),
    (100, 0.15): (2.50077, 4.21129, 6.33619),
    (100, 0.5): (9.35755, 17.33672, 30.81685),
    (120, 0.15): (0.01221, 0.44672, 2.10723),
    (120, 0.5): (3.39542, 11.1917, 26.04796),
}.items():
    for expiry, value in zip((0.25, 1, 5), values, strict=True):
        model = mc.GBM(spot=spot, vol=vol, **CARRY)
        put = mc.American(strike=100, expiry=expiry, kind="put")
        add(AMERICANS, f"GBM-S{spot}-v{vol}-T{expiry}", model, put, value, 1e-4 * value)

HESTONS = {
    "mild": {"v0": 0.04, "kappa": 2, "theta": 0.04, "sigma": 0.3, "rho": -0.5},
    "wild": {"v0": 0.09, "kappa": 1, "theta": 0.16, "sigma": 0.9, "rho": -0.7},
    "stalled": {"v0": 0.04, "kappa": 0.5, "theta": 0.04, "sigma": 1, "rho": -0.7},
}
for (name, spot), values in {
    ("mild", 85): (15.0, 15.54818),
    ("mild", 100): (3.43237, 7.66345),
    ("mild", 120): (0.23009, 3.23947),
    ("wild", 85): (15.01445, 18.7572),
    ("wild", 100): (5.28384, 13.36879),
    ("wild", 120): (1.53236, 9.46684),
    ("stalled", 85): (15.0, 15.00003),
    ("stalled", 100): (2.83515, 4.90285),
    ("stalled", 120): (0.64915, 2.94989),
}.items():
    for expiry, value in zip((0.25, 2), values, strict=True):
        model = mc.Heston(spot=spot, **HESTONS[name], **CARRY)
        put = mc.American(strike=100, expiry=expiry, kind="put")
        uncertainty = 1e-3 if name == "stalled" else 3e-4  # what a finer grid changes
        add(AMERICANS, f"Heston-{name}-S{spot}-T{expiry}", model, put, value, uncertainty * value)
