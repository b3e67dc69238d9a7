"""No terms of a contract, and no parameters of a model, should be far slower than the rest."""

import time

import numpy as np
import pytest

import mcpy as mc
from contracts import CALLABLE, QUARTERS

MONTHS = np.arange(1, 13) / 12
ASIAN = mc.Asian(strike=100, fixings=MONTHS)
BASKET = mc.Basket(strike=100, expiry=1, weights=[1 / 3] * 3)
CONTINUOUS = {"monitoring": "continuous"}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


class Draw:
    """Random, realistic models and products."""

    def __init__(self):
        self.even = np.random.default_rng(1).uniform

    def size(self, low, high):
        return float(np.exp(self.even(np.log(low), np.log(high))))

    def variance(self):
        fields = {"v0": self.size(0.005, 0.4), "theta": self.size(0.005, 0.4)}
        fields |= {"kappa": self.size(0.1, 15), "sigma": self.size(0.1, 3)}
        return fields | {"rho": self.even(-0.95, 0.4)}

    def gbm(self):
        return mc.GBM(spot=100, vol=self.size(0.03, 1), rate=0.03, div=self.even(0, 0.08))

    def heston(self):
        return mc.Heston(spot=100, rate=0.03, **self.variance())

    def svcj(self):
        jumps = {"jump_rate": 1, "jump_return": -0.1, "jump_vol": 0.1, "jump_slope": 0}
        return mc.SVCJ(spot=100, var_jump_mean=self.size(0.002, 0.3), **jumps, **self.variance())

    def schwartz(self):
        fields = {"kappa": self.size(0.1, 10), "vol": self.size(0.1, 1)}
        return mc.Schwartz(spot=100, level=self.size(60, 160), rate=0.03, **fields)

    def schwartz_smith(self):
        fields = {"kappa": self.size(0.1, 10), "vol": self.size(0.1, 1)}
        fields |= {"long_vol": self.size(0.03, 0.4), "rho": self.even(-0.8, 0.8)}
        return mc.SchwartzSmith(spot=100, **fields)

    def surface(self):
        strike, expiry = np.linspace(70, 130, 7), np.array([[0.25], [1], [3]])
        x = np.log(strike / 100) / expiry**0.5
        smile = np.sqrt(1 + self.even(-1.2, 0.3) * x + self.even(0.5, 1.5) * x**2)
        vols = self.size(0.1, 0.6) * smile
        return mc.VolSurface(spot=100, strike=strike, expiry=expiry, implied_vol=vols)

    def market(self, asset, **others):
        assets = {name: asset() for name in "ABC"}
        return mc.Market(assets=assets, corr=self.even(-0.3, 0.95), rate=0.03, **others)

    def short_rate(self):
        return mc.HullWhiteRate(kappa=self.size(0.001, 2), vol=self.size(0.002, 0.03))

    def autocallable(self):
        levels = {"call_level": self.even(0.8, 1.2), "knock_in": self.even(0.4, 0.75)}
        return mc.Autocallable(dates=QUARTERS, initial=100, coupon=0.02, **levels, **CONTINUOUS)

    def cliquet(self):
        limits = {"local_cap": self.size(0.005, 0.2), "local_floor": -self.size(0.005, 0.2)}
        return mc.Cliquet(dates=MONTHS, global_floor=0, **limits)

    def double_barrier(self):
        terms = {"lower": 100 - self.size(2, 60), "upper": 100 + self.size(2, 100), "style": "out"}
        return mc.DoubleBarrier(strike=100, expiry=self.size(0.05, 5), **terms, **CONTINUOUS)

    def touch(self):
        terms = {"below": 100 - self.size(1, 60), "style": "touch", "pay_at": "hit"}
        return mc.Touch(expiry=self.size(0.1, 3), **terms, **CONTINUOUS)

    def swing(self):
        return mc.Swing(strike=self.size(70, 140), exercise=MONTHS, rights=int(self.even(1, 11)))

    def storage(self):
        rates = {"inject": self.size(8, 60), "withdraw": self.size(8, 60)}
        return mc.Storage(dates=MONTHS, capacity=100, **rates)


KINDS = {
    "SVCJ": lambda x: (ASIAN, x.svcj()),
    "SchwartzSmith": lambda x: (ASIAN, x.schwartz_smith()),
    "LocalVol": lambda x: (ASIAN, mc.LocalVol(surface=x.surface())),
    "StochasticLocalVol": lambda x: (
        ASIAN, mc.StochasticLocalVol(surface=x.surface(), **x.variance())
    ),
    "a Heston market": lambda x: (BASKET, x.market(x.heston)),
    "random rates": lambda x: (BASKET, x.market(x.gbm, short_rate=x.short_rate())),
    "Autocallable": lambda x: (x.autocallable(), x.gbm()),
    "Cliquet": lambda x: (x.cliquet(), x.heston()),
    "DoubleBarrier": lambda x: (x.double_barrier(), x.gbm()),
    "Touch": lambda x: (x.touch(), x.gbm()),
    "a callable note": lambda x: (CALLABLE, x.gbm()),
    "Swing": lambda x: (x.swing(), x.schwartz()),
    "Storage": lambda x: (x.storage(), x.schwartz()),
}  # fmt: skip


@pytest.mark.parametrize("kind", KINDS)
def test_the_slowest_of_some_random_cases(benchmark, report, size, kind):
    """Milliseconds a price, by the default method, with all its set-up."""
    draw, times = Draw(), []

    def sweep():
        for _ in range(size(15, 1)):
            product, model = KINDS[kind](draw)
            started = time.perf_counter()
            assert mc.price(product, model, paths=size(2**15), seed=1, threads=1).stderr < 10
            times.append(1e3 * (time.perf_counter() - started))

    benchmark.pedantic(sweep, rounds=1)
    report(f"ms, the slowest, {kind}", "the median", 0.2, max(times), np.median(times))
