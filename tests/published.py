"""Reference prices, each with the uncertainty of the figure and its source."""

import pytest

import mcpy as mc
from cases import ANDERSEN, SV1, SV2

PUBLISHED = []


def add(name, model, product, value, tolerance):
    PUBLISHED.append(pytest.param(model, product, value, tolerance, id=name))


# Lewis, Heston model reference prices (Wilmott forum; financepress.com 2019)
model = mc.Heston(spot=100, v0=0.04, kappa=4, theta=0.25, sigma=1, rho=-0.5, rate=0.01, div=0.02)
add(
    "lewis-K80-put", model, mc.European(strike=80, expiry=1.0, kind="put"), 7.958878113256768, 1e-12
)
add("lewis-K100-call", model, mc.European(strike=100, expiry=1.0), 16.070154917028834, 1e-12)
model = mc.Heston(spot=100, v0=0.01, kappa=4, theta=0.25, sigma=1, rho=-0.5, rate=0.01, div=0.02)
add(
    "lewis-tinyT-K90-put",
    model,
    mc.European(strike=90, expiry=0.01, kind="put"),
    4.51836035868617e-08,
    1e-12,
)
add(
    "lewis-tinyT-K95-put",
    model,
    mc.European(strike=95, expiry=0.01, kind="put"),
    0.000461954855653851,
    1e-12,
)
add("lewis-tinyT-K100-call", model, mc.European(strike=100, expiry=0.01), 0.467782671512844, 1e-12)

# Andersen (2008) case I parameters (also Glasserman-Kim, Choi-Kwok)
add("andersen-I-K70", ANDERSEN[0], mc.European(strike=70, expiry=10.0), 35.8497697, 1e-08)
add("andersen-I-K100", *ANDERSEN, 1e-08)

# Andersen (2008) case II parameters
model = mc.Heston(spot=100, v0=0.04, kappa=0.3, theta=0.04, sigma=0.9, rho=-0.5)
add("andersen-II-K70", model, mc.European(strike=70, expiry=15.0), 37.1696647, 1e-07)

# Andersen (2008) case II; value from Choi-Kwok (2024) Table 1
add("andersen-II-K100", model, mc.European(strike=100, expiry=15.0), 16.64922292, 1e-08)

# Andersen (2008) case III parameters
model = mc.Heston(spot=100, v0=0.09, kappa=1, theta=0.09, sigma=1, rho=-0.3)
add("andersen-III-K70", model, mc.European(strike=70, expiry=5.0), 38.7720441, 1e-07)
add("andersen-III-K140", model, mc.European(strike=140, expiry=5.0), 9.9830678, 1e-07)

# Broadie-Kaya (2006) Table 1 (Choi-Kwok case III)
add("broadie-kaya-1", *SV1, 1e-08)

# Broadie-Kaya (2006) Table 2
add("broadie-kaya-2", *SV2, 1e-08)

# Smith (2007); Tse-Wan (2013) case 6
model = mc.Heston(spot=100, v0=0.0194, kappa=1.0407, theta=0.0586, sigma=0.5196, rho=-0.6747)
add("smith-2007", model, mc.European(strike=100, expiry=4.0), 15.1679067, 1e-07)

# Fang-Oosterlee (2008) Table 5
model = mc.Heston(spot=100, v0=0.0175, kappa=1.5768, theta=0.0398, sigma=0.5751, rho=-0.5711)
add("fang-oosterlee-T10", model, mc.European(strike=100, expiry=10.0), 22.318945791, 1e-09)

# von Sydow et al. (2018) BENCHOP-SLV Table A3
model = mc.Heston(spot=100, v0=0.114, kappa=2.58, theta=0.043, sigma=1, rho=-0.36)
add("benchop-slv-K100", model, mc.European(strike=100, expiry=1.0), 9.04665011922096, 1e-09)

# QuantLib regression value for its Andersen-Piterbarg-style integrator,
# not a figure from their paper
model = mc.Heston(spot=1, v0=0.0225, kappa=0.1, theta=0.01, sigma=2, rho=0.5)
add(
    "ql-extreme-volvol2-m0",
    model,
    mc.European(strike=1.0, expiry=2.0, kind="put"),
    0.023590088942038945,
    1e-09,
)
add(
    "ql-extreme-volvol2-m-5",
    model,
    mc.European(strike=2.028114981647472, expiry=2.0),
    0.010479611906112223,
    1e-09,
)

# Spanderen (2020) multi-precision Heston values (HestonExponentialFitting)
model = mc.Heston(
    spot=1, v0=0.04, kappa=2.5, theta=0.06, sigma=0.75, rho=-0.6, rate=0.0507, div=0.0469
)
add(
    "spanderen-1d-m0",
    model,
    mc.European(strike=1.0000104110130983, expiry=0.002739726027, kind="put"),
    0.004172613793719457,
    1e-12,
)
add(
    "spanderen-10y-m2.5",
    model,
    mc.European(strike=0.14971806439548016, expiry=10.005479452055, kind="put"),
    0.0013415773288065313,
    1e-12,
)

# von Sydow et al. (2015) BENCHOP problem 1
model = mc.GBM(spot=98, vol=0.01, rate=0.1)
add("benchop-bs-lowvol-S98", model, mc.European(strike=100, expiry=0.25), 0.512978189232598, 1e-11)

# Haug (1998) p. 88
model = mc.GBM(spot=100, vol=0.35, rate=0.06, div=0.06)
add(
    "digital-haug-put", model, mc.Digital(strike=80, expiry=0.75, kind="put", cash=10), 2.671, 5e-05
)
