"""Reference prices, each with the uncertainty of the figure and its source."""

import math

import pytest

import mcpy as mc
from cases import ANDERSEN, OIL, SV1, SV2, SVCJ, SVJ

PUBLISHED = []
ON_SEVERAL = []


def add(name, model, product, value, tolerance):
    cases = ON_SEVERAL if isinstance(model, mc.MultiGBM) else PUBLISHED
    cases.append(pytest.param(model, product, value, tolerance, id=name))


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

# Broadie and Kaya (2006), tables 6 and 7
add("bates-broadie-kaya", *SVJ, 5e-5)
add("svcj-broadie-kaya", *SVCJ, 1e-6)

# MathWorks, the example for optByBatesNI
model = mc.Bates(
    spot=80, v0=0.04, kappa=1, theta=0.05, sigma=0.2, rho=-0.7, rate=0.03, div=0.02,
    jump_rate=2, jump_return=0.02, jump_vol=0.08,
)  # fmt: skip
add("bates-mathworks", model, mc.European(strike=80, expiry=183 / 365), 5.3484, 5e-5)

# An independent calculation, not a published figure
for spot, value in (90, 11.3029316), (100, 6.58991097):
    model = mc.Bates(
        spot=spot, v0=0.04, kappa=2, theta=0.04, sigma=0.25, rho=-0.5, rate=0.03,
        jump_rate=0.2, jump_return=math.expm1(-0.42), jump_vol=0.4,
    )  # fmt: skip
    add(f"bates-S{spot}", model, mc.European(strike=100, expiry=0.5, kind="put"), value, 1e-8)

# Haug (1998) p. 9: jumps make up a share of a total volatility of 25%
for strike, expiry, rate, share, value in [
    (80, 0.5, 1, 0.25, 23.63),
    (100, 0.1, 1, 0.75, 2.70),
    (110, 0.1, 10, 0.5, 0.57),
    (120, 0.5, 1, 0.75, 2.09),
]:
    model = mc.Merton(
        spot=100, vol=0.25 * math.sqrt(1 - share), rate=0.08,
        jump_rate=rate, jump_return=0, jump_vol=0.25 * math.sqrt(share / rate),
    )  # fmt: skip
    add(f"merton-haug-K{strike}", model, mc.European(strike=strike, expiry=expiry), value, 0.005)

# Andersen and Andreasen's (2000) case, from Surkov (2009), table 2.2
model = mc.Merton(
    spot=100, vol=0.15, rate=0.05, div=0.02, jump_rate=0.1, jump_return=math.expm1(-1), jump_vol=0.4
)
add("merton-surkov", model, mc.European(strike=100, expiry=10, kind="put"), 18.00362936, 1e-6)

# Independent calculations, not published figures
call = mc.European(strike=18, expiry=5)
add("dias-oil", mc.Dias(**OIL), call, 1.32125511, 1e-6)
add("schwartz-oil", mc.Schwartz(**OIL), call, 1.17500547, 1e-6)
add("marlim-oil", mc.Marlim(**OIL, jump_rate=0.25), call, 2.62277586, 1e-6)

# Stulz's (1982) formula, from Haug (1998) p. 58
model = mc.MultiGBM(spots=[100, 105], vols=[0.11, 0.16], corr=0.63, rate=0.05, divs=[0.06, 0.09])
add("stulz-max", model, mc.Rainbow(strike=98, expiry=0.5, on="max"), 8.0701, 1e-4)
add("stulz-min", model, mc.Rainbow(strike=98, expiry=0.5, on="min"), 2.9340, 1e-4)

# Hurd and Zhou's (2010) spread and the basket of Krekel and others (2004), from Choi (2018)
model = mc.MultiGBM(spots=[100, 96], vols=[0.2, 0.1], corr=0.5, rate=0.1, divs=0.05)
add("spread", model, mc.Basket(strike=4, expiry=1, weights=[1, -1]), 6.6530651, 1e-7)
model = mc.MultiGBM(spots=[100] * 4, vols=[0.05, 0.05, 0.05, 1], corr=0.5)
add("basket", model, mc.Basket(strike=100, expiry=5, weights=[0.25] * 4), 19.459095, 1e-7)

# Stulz (1982) formula, N. Firth's spreadsheet
model = mc.MultiGBM(
    spots=[100, 100], vols=[0.3, 0.3], corr=[[1.0, 0.9], [0.9, 1.0]], rate=0.05, divs=[0, 0]
)
add("stulz-firth-max-call", model, mc.Rainbow(strike=100, expiry=1.0, on="max"), 17.565, 0.001)

# Stulz (1982) formula, N. Firth's spreadsheet
model = mc.MultiGBM(
    spots=[100, 100], vols=[0.5, 0.7], corr=[[1.0, 0.0], [0.0, 1.0]], rate=0.05, divs=[0, 0]
)
add("stulz-firth-min-call", model, mc.Rainbow(strike=100, expiry=1.0, on="min"), 4.981, 0.001)

# Dempster-Hong / Hurd-Zhou (2010) case, digits from Choi (2018) Table 4
model = mc.MultiGBM(
    spots=[100, 96], vols=[0.2, 0.1], corr=[[1.0, 0.5], [0.5, 1.0]], rate=0.1, divs=[0.05, 0.05]
)
add(
    "spread-hurd-zhou-K0",
    model,
    mc.Basket(strike=0.0, expiry=1.0, weights=[1, -1]),
    8.5132252,
    1e-07,
)

# Choi (2018) Table 5
model = mc.MultiGBM(
    spots=[200, 100], vols=[0.15, 0.3], corr=[[1.0, 0.9], [0.9, 1.0]], rate=0, divs=[0, 0]
)
add(
    "spread-choi-rho0.9", model, mc.Basket(strike=100, expiry=1.0, weights=[1, -1]), 5.479272, 1e-07
)

# Krekel et al. (2004) case, converged digits from Choi (2018) Tables 6-8
model = mc.MultiGBM(
    spots=[100, 100, 100, 100],
    vols=[0.4, 0.4, 0.4, 0.4],
    corr=[[1.0, 0.5, 0.5, 0.5], [0.5, 1.0, 0.5, 0.5], [0.5, 0.5, 1.0, 0.5], [0.5, 0.5, 0.5, 1.0]],
    rate=0,
    divs=[0, 0, 0, 0],
)
add(
    "basket-krekel-K50",
    model,
    mc.Basket(strike=50, expiry=5.0, weights=[0.25, 0.25, 0.25, 0.25]),
    54.3101761,
    1e-07,
)

# Krekel et al. (2004) case, converged digits from Choi (2018) Tables 6-8
model = mc.MultiGBM(
    spots=[100, 100, 100, 100],
    vols=[0.4, 0.4, 0.4, 0.4],
    corr=[[1.0, 0.5, 0.5, 0.5], [0.5, 1.0, 0.5, 0.5], [0.5, 0.5, 1.0, 0.5], [0.5, 0.5, 0.5, 1.0]],
    rate=0,
    divs=[0, 0, 0, 0],
)
add(
    "basket-krekel-K150",
    model,
    mc.Basket(strike=150, expiry=5.0, weights=[0.25, 0.25, 0.25, 0.25]),
    15.1640103,
    1e-07,
)

# Krekel et al. (2004) case, converged digits from Choi (2018) Tables 6-8
model = mc.MultiGBM(
    spots=[100, 100, 100, 100],
    vols=[0.4, 0.4, 0.4, 0.4],
    corr=[
        [1.0, 0.95, 0.95, 0.95],
        [0.95, 1.0, 0.95, 0.95],
        [0.95, 0.95, 1.0, 0.95],
        [0.95, 0.95, 0.95, 1.0],
    ],
    rate=0,
    divs=[0, 0, 0, 0],
)
add(
    "basket-krekel-rho0.95",
    model,
    mc.Basket(strike=100, expiry=5.0, weights=[0.25, 0.25, 0.25, 0.25]),
    33.9186874,
    1e-07,
)
