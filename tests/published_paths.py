"""Reference prices of path-dependent products, with each figure's uncertainty and source."""

import pytest
from numpy import linspace

import mcpy as mc

ON_PATHS = []


def add(name, model, product, value, tolerance):
    ON_PATHS.append(pytest.param(model, product, value, tolerance, id=name))


# Haug (1998) p. 37 / its VBA code
model = mc.GBM(spot=60, vol=0.3, rate=0.08, div=0.04)
product = mc.ForwardStart(reset=0.25, expiry=1.0, moneyness=1.1)
add("fwdstart-haug-call", model, product, 4.4064, 0.0001)

# Clewlow-Strickland (1998) pp. 118-123
model = mc.GBM(spot=100, vol=0.2, rate=0.06, div=0.03)
product = mc.Asian(strike=100, fixings=linspace(0.1, 1.0, 10), average="geometric")
add("asian-geo-clewlow-strickland", model, product, 5.3425606635, 1e-10)

# Cerny-Kyriakou (2011) Table 4
model = mc.GBM(spot=100, vol=0.17801, rate=0.0367)
product = mc.Asian(strike=100, fixings=linspace(0.0, 1.0, 13))
add("asian-cerny-kyriakou-n12-K100", model, product, 4.8819616, 1e-07)

# Fusai-Meucci (2008), Gaussian case
product = mc.Asian(strike=100, fixings=linspace(0.0, 1.0, 51))
add("asian-fusai-meucci-n50-K100", model, product, 4.93736, 0.0002)
product = mc.Asian(strike=100, fixings=linspace(0.0, 1.0, 251))
add("asian-fusai-meucci-n250-K100", model, product, 4.95233, 0.0002)

# Levy (1997) in Clewlow-Strickland, Exotic Options: The State of the Art
model = mc.GBM(spot=90, vol=0.13, rate=0.025, div=0.06)
product = mc.Asian(strike=87, fixings=linspace(0.0, 0.916666666667, 12), kind="put")
add("asian-levy-first0m-n12", model, product, 1.6980019214, 0.003)
product = mc.Asian(
    strike=87, fixings=[0.083333333333, 0.388888888889, 0.694444444444, 1.0], kind="put"
)
add("asian-levy-first1m-n4", model, product, 2.0111495205, 0.003)
product = mc.Asian(strike=87, fixings=linspace(0.083333333333, 1.0, 26), kind="put")
add("asian-levy-first1m-n26", model, product, 2.1346526695, 0.003)

# Haug (1998) p. 72
model = mc.GBM(spot=100, vol=0.25, rate=0.08, div=0.04)
product = mc.Barrier(
    strike=100, expiry=0.5, barrier=95, style="down-in", monitoring="continuous", rebate=3.0
)
add("barrier-haug-down-in-call-K100-v0.25", model, product, 4.0109, 5e-05)
product = mc.Barrier(
    strike=90,
    expiry=0.5,
    kind="put",
    barrier=95,
    style="down-in",
    monitoring="continuous",
    rebate=3.0,
)
add("barrier-haug-down-in-put-K90-v0.25", model, product, 2.9586, 5e-05)
model = mc.GBM(spot=100, vol=0.3, rate=0.08, div=0.04)
product = mc.Barrier(
    strike=90, expiry=0.5, barrier=95, style="down-in", monitoring="continuous", rebate=3.0
)
add("barrier-haug-down-in-call-K90-v0.3", model, product, 9.0093, 5e-05)
product = mc.Barrier(
    strike=90, expiry=0.5, barrier=105, style="up-in", monitoring="continuous", rebate=3.0
)
add("barrier-haug-up-in-call-K90-v0.3", model, product, 15.2098, 5e-05)

# El Babsiri-Noel (1998)
model = mc.GBM(spot=100, vol=0.1, rate=0.05, div=0.02)
product = mc.Barrier(strike=100, expiry=1.0, barrier=110, style="up-in", monitoring="continuous")
add("barrier-babsiri-up-in", model, product, 4.79148, 1e-05)

# von Sydow et al. (2015) BENCHOP problem 1
model = mc.GBM(spot=100, vol=0.15, rate=0.03)
product = mc.Barrier(strike=100, expiry=1.0, barrier=125, style="up-out", monitoring="continuous")
add("barrier-benchop-up-out", model, product, 3.294086516281595, 1e-10)

# Broadie-Glasserman-Kou (1997) Table 2.1, true column
model = mc.GBM(spot=100, vol=0.3, rate=0.1)
product = mc.Barrier(
    strike=100, expiry=0.2, barrier=85, style="down-out", monitoring=linspace(0.004, 0.2, 50)
)
add("barrier-bgk-down-out-m50-H85", model, product, 6.322, 0.001)
product = mc.Barrier(
    strike=100, expiry=0.2, barrier=99, style="down-out", monitoring=linspace(0.004, 0.2, 50)
)
add("barrier-bgk-down-out-m50-H99", model, product, 2.337, 0.001)

# Broadie-Glasserman-Kou (1997) Table 2.2, true column
product = mc.Barrier(
    strike=100, expiry=0.2, barrier=99, style="down-out", monitoring=[0.04, 0.08, 0.12, 0.16, 0.2]
)
add("barrier-bgk-down-out-m5-H99", model, product, 4.489, 0.001)

# Broadie-Glasserman-Kou (1997) Table 2.6, true column
model = mc.GBM(spot=110, vol=0.3, rate=0.1)
product = mc.Barrier(
    strike=100, expiry=0.2, barrier=140, style="up-out", monitoring=linspace(0.004, 0.2, 50)
)
add("barrier-bgk-up-out-m50-H140", model, product, 10.551, 0.001)

# Haug (1998) pp. 61-64
model = mc.GBM(spot=120, vol=0.3, rate=0.1, div=0.06)
product = mc.Lookback(expiry=0.5, monitoring="continuous", extreme=100)
add("lookback-haug-float-call", model, product, 25.3533, 0.0001)

# Broadie-Glasserman-Kou (1999) pp. 70-74
model = mc.GBM(spot=100, vol=0.3, rate=0.1)
product = mc.Lookback(expiry=0.5, kind="put", monitoring="continuous")
add("lookback-bgk-float-put", model, product, 15.3526, 0.0001)

# Haug (1998) pp. 61-64
model = mc.GBM(spot=100, vol=0.1, rate=0.1)
product = mc.Lookback(expiry=0.5, strike=95, monitoring="continuous")
add("lookback-haug-fixed-call-K95", model, product, 13.2687, 0.0001)
model = mc.GBM(spot=100, vol=0.3, rate=0.1)
product = mc.Lookback(expiry=1.0, strike=105, monitoring="continuous")
add("lookback-haug-fixed-call-K105", model, product, 25.9002, 0.0001)
product = mc.Lookback(expiry=1.0, kind="put", strike=105, monitoring="continuous")
add("lookback-haug-fixed-put-K105", model, product, 20.913, 0.0001)

# An independent calculation, not a published figure
product = mc.Lookback(expiry=0.5, kind="put", monitoring=[0.1, 0.2, 0.3, 0.4, 0.5], extreme=100)
add("lookback-bgk-discrete-T0.5-m5", model, product, 10.06425, 1e-05)
product = mc.Lookback(expiry=0.5, kind="put", monitoring=linspace(0.0125, 0.5, 40), extreme=100)
add("lookback-bgk-discrete-T0.5-m40", model, product, 13.23942, 1e-05)

# QuantLib cached finite-difference regression value (not from a paper)
model = mc.Heston(spot=100, v0=0.04, kappa=2.5, theta=0.04, sigma=0.66, rho=-0.8, rate=0.05)
product = mc.Barrier(strike=100, expiry=1.0, barrier=135, style="up-out", monitoring="continuous")
add("heston-barrier-quantlib-up-out", model, product, 9.153, 0.015)

# Kim-Kim-Kim-Wee (2016) Bull. Korean Math. Soc. 53, Tables 1-3 (52 fixings a year, spot excluded)
model = mc.Heston(spot=100, v0=0.09, kappa=1.15, theta=0.0348, sigma=0.39, rho=-0.64, rate=0.05)
product = mc.Asian(strike=110, fixings=linspace(0.019230769231, 0.25, 13), average="geometric")
add("heston-asian-geo-kim-T0.25-K110", model, product, 0.5949, 5e-05)
product = mc.Asian(strike=100, fixings=linspace(0.019230769231, 1.0, 52), average="geometric")
add("heston-asian-geo-kim-T1-K100", model, product, 7.2243, 5e-05)

# Ballestra-Pacelli-Zirilli (2007) section 4, interval 22.48-22.52
model = mc.Heston(spot=120, v0=0.09, kappa=11.35, theta=0.022, sigma=0.618, rho=-0.5, rate=0.05)
product = mc.Asian(strike=100, fixings=linspace(0.083333333333, 1.0, 12))
add("heston-asian-ballestra", model, product, 22.5, 0.02)

# Zeng-Kwok (2013) Table 4, Albrecher-Mayer-Schoutens parameters
model = mc.Heston(
    spot=100, v0=0.0175, kappa=1.5768, theta=0.0398, sigma=0.5751, rho=-0.5711, rate=0.03
)
product = mc.Asian(strike=60, fixings=linspace(0.083333333333, 10.0, 120))
add("heston-asian-zeng-kwok-K60", model, product, 42.599, 0.02)
product = mc.Asian(strike=140, fixings=linspace(0.083333333333, 10.0, 120))
add("heston-asian-zeng-kwok-K140", model, product, 4.9609, 0.02)

# An independent calculation, not a published figure
model = mc.Heston(spot=100, v0=0.010201, kappa=6.21, theta=0.019, sigma=0.61, rho=-0.7, rate=0.0319)
product = mc.VarianceSwap(fixings=[0.0, 0.5, 1.0])
add("varswap-choi-kwok-III-n2", model, product, 0.018113131373484793, 1e-10)
product = mc.VarianceSwap(fixings=linspace(0.0, 1.0, 53))
add("varswap-choi-kwok-III-n52", model, product, 0.01711304038163515, 1e-10)
model = mc.Heston(spot=100, v0=0.04, kappa=4, theta=0.25, sigma=1, rho=-0.5, rate=0.01, div=0.02)
product = mc.VarianceSwap(fixings=linspace(0.0, 1.0, 13))
add("varswap-choi-kwok-IV-n12", model, product, 0.20153506096399387, 1e-10)
product = mc.VarianceSwap(fixings=linspace(0.0, 1.0, 53))
add("varswap-choi-kwok-IV-n52", model, product, 0.19774253844894063, 1e-10)
model = mc.Heston(spot=100, v0=0.010201, kappa=6.21, theta=0.019, sigma=0.61, rho=-0.7, rate=0.0319)
product = mc.ForwardStart(reset=1.0, expiry=2.0, moneyness=1.0)
add("heston-fwdstart-broadie-kaya-call", model, product, 6.9539185, 1e-06)
model = mc.Bates(
    spot=100,
    v0=0.008836,
    kappa=3.99,
    theta=0.014,
    sigma=0.27,
    rho=-0.79,
    rate=0.0319,
    jump_rate=0.11,
    jump_return=-0.12,
    jump_vol=0.15,
)
product = mc.ForwardStart(reset=1, expiry=2, moneyness=1)
add("bates-fwdstart-broadie-kaya", model, product, 6.90090231, 1e-06)
model = mc.SVCJ(
    spot=100,
    v0=0.007569,
    kappa=3.46,
    theta=0.008,
    sigma=0.14,
    rho=-0.82,
    rate=0.0319,
    jump_rate=0.47,
    jump_return=-0.1,
    jump_vol=0.0001,
    var_jump_mean=0.05,
    jump_slope=-0.38,
)
product = mc.ForwardStart(reset=1, expiry=2, moneyness=1)
add("svcj-fwdstart-broadie-kaya", model, product, 7.06250869, 1e-06)
