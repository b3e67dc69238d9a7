"""Published cases that several tests share."""

from functools import partial

import mcpy as mc
from mcpy.models.equity import Equity

# Broadie and Kaya (2006), tables 1 and 2, and Andersen (2008), case I: a model, a call, its price.
SV1 = (
    mc.Heston(spot=100, v0=0.010201, kappa=6.21, theta=0.019, sigma=0.61, rho=-0.7, rate=0.0319),
    mc.European(strike=100, expiry=1),
    6.80611331,
)
SV2 = (
    mc.Heston(spot=100, v0=0.09, kappa=2, theta=0.09, sigma=1, rho=-0.3, rate=0.05),
    mc.European(strike=100, expiry=5),
    34.99975835,
)
ANDERSEN = (
    mc.Heston(spot=100, v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9),
    mc.European(strike=100, expiry=10),
    13.08467014,
)

# Broadie and Kaya's tables 6 and 7. The further digits are from an independent calculation.
SVJ = (
    mc.Bates(
        spot=100, v0=0.008836, kappa=3.99, theta=0.014, sigma=0.27, rho=-0.79, rate=0.0319,
        jump_rate=0.11, jump_return=-0.12, jump_vol=0.15,
    ),
    mc.European(strike=100, expiry=5),
    20.16415458,
)  # fmt: skip
SVCJ = (
    mc.SVCJ(
        spot=100, v0=0.007569, kappa=3.46, theta=0.008, sigma=0.14, rho=-0.82, rate=0.0319,
        jump_rate=0.47, jump_return=-0.1, jump_vol=0.0001, var_jump_mean=0.05, jump_slope=-0.38,
    ),
    mc.European(strike=100, expiry=1),
    6.86187562,
)  # fmt: skip

# One of each model, with every field in play. The asset of the first eight is traded.
CARRY = {"rate": 0.05, "div": 0.02, "premium": 0.04}
HESTON = {"spot": 100, "v0": 0.06, "kappa": 1.5, "theta": 0.04, "sigma": 0.5, "rho": -0.6, **CARRY}
JUMPS = {"jump_rate": 1.2, "jump_return": -0.1, "jump_vol": 0.15}
OIL = {"spot": 18, "level": 20, "kappa": 0.346574, "vol": 0.2, "premium": 0.04, "rate": 0.04}
ZOO = {
    type(model).__name__: model
    for model in (
        mc.GBM(spot=100, vol=0.3, **CARRY),
        mc.Heston(**HESTON),
        mc.Bates(**HESTON, **JUMPS),
        mc.SVCJ(**HESTON, **JUMPS, var_jump_mean=0.05, jump_slope=-0.8),
        mc.Merton(
            spot=100, vol=0.2, jump_rate=(1.2, 0.3), jump_return=(-0.1, 0.2), jump_vol=(0.15, 0.05),
            **CARRY,
        ),
        mc.MultiGBM(
            spots=[100, 90, 110], vols=[0.3, 0.2, 0.25], divs=[0.02, 0, 0.05], rate=0.05,
            corr=[[1, 0.5, -0.3], [0.5, 1, 0.1], [-0.3, 0.1, 1]], premium=0.04,
        ),
        mc.HullWhiteSV(
            spot=100, v0=0.06, xi=0.9, rho=-0.5, kappa=4, long_run_vol=0.2, vol_premium=0.1, **CARRY
        ),
        mc.Empirical(spot=100, returns=[-0.2, -0.05, 0.03, 0.03, 0.12], period=0.125, **CARRY),
        mc.OU(spot=-1, level=3, kappa=0.8, vol=2, premium=0.4, rate=0.04),
        mc.Dias(**OIL),
        mc.Schwartz(**OIL),
        mc.Marlim(
            **OIL, jump_rate=1.1, jump_size=(0.3, 0.1), jump_sd=(0.1, 0.3), up_probability=0.3
        ),
    )
}  # fmt: skip
SAMPLINGS = ["pseudo", "antithetic", "stratified", "lhs", "sobol"]
EQUITIES = [name for name, model in ZOO.items() if isinstance(model, Equity | mc.MultiGBM)]
SCHEMES = [(name, scheme) for name, model in ZOO.items() for scheme in model._schemes]


def option_on(model, expiry=1, kind="call"):
    """An option near the money."""
    if isinstance(model, mc.MultiGBM):
        return mc.Basket(strike=100, expiry=expiry, kind=kind, weights=[0.5, 0.3, 0.2])
    return mc.European(strike=abs(model.spot), expiry=expiry, kind=kind)


def last_less_mean(paths):
    spot = paths.spot.reshape(len(paths.spot), len(paths.times), -1).sum(axis=2)
    return abs(spot[:, -1] - spot.mean(axis=1))


def products_on(model):
    """One of each product that the model takes, by name, each with a fair probability of paying."""
    dates = [0.25, 0.5, 0.75, 1]
    products = {"Custom": mc.Custom(dates=dates, payoff=last_less_mean)}
    if isinstance(model, mc.MultiGBM):
        rainbow = mc.Rainbow(strike=100, expiry=1, on="min", kind="put")
        return {"Basket": option_on(model), "Rainbow": rainbow, **products}
    signed = isinstance(model, mc.OU)
    low, strike, high = (-2, 0.5, 3) if signed else (model.spot * k for k in (0.85, 1, 1.25))
    vanilla = {"strike": strike, "expiry": 1}
    products |= {
        "European": mc.European(**vanilla),
        "Digital": mc.Digital(**vanilla, kind="put"),
        "Asian": mc.Asian(strike=strike, fixings=dates, past_fixings=[high]),
        "average-strike Asian": mc.Asian(strike=None, fixings=[0, *dates], kind="put"),
        "Barrier": mc.Barrier(**vanilla, barrier=low, style="down-in", monitoring=dates, rebate=1),
        "continuous Barrier": mc.Barrier(
            **vanilla, barrier=high, style="up-out", monitoring="continuous"
        ),
        "Lookback": mc.Lookback(**vanilla, monitoring=dates),
        "continuous Lookback": mc.Lookback(expiry=1, monitoring="continuous"),
        "ForwardStart": mc.ForwardStart(reset=0.5, expiry=1, moneyness=1.05),
    }
    if not signed:
        products["geometric Asian"] = mc.Asian(strike=strike, fixings=dates, average="geometric")
        products["VarianceSwap"] = mc.VarianceSwap(fixings=[0, *dates], strike=0.04)
    return products


def sale_at_a_rising_price(time, spot, start):
    return start + 0.03 * abs(start) * time - spot.reshape(len(spot), -1).mean(axis=1)


def early_on(model):
    """One of each product with early exercise, each of which gains by it."""
    several, dates = isinstance(model, mc.MultiGBM), [0.25, 0.5, 0.75, 1]
    strike = 100 if several else abs(model.spot) * 1.05
    put = {"strike": strike, "kind": "put", "on": "min" if several else None}
    sale = partial(sale_at_a_rising_price, start=strike)
    return {
        "Bermudan": mc.Bermudan(**put, exercise=dates),
        "American": mc.American(**put, expiry=0.5),
        "Exercisable": mc.Exercisable(exercise=[0, *dates], payoff=sale),
    }
