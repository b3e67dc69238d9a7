"""A one-year cliquet as a Custom payoff, under two models that agree on the plain option.

It pays 100 times the sum of twelve monthly returns, each held between -2% and 2%, or nothing if
that sum is negative. Its price depends on the smile of future months, which GBM does not have.

It shows how to write a `Custom`. For this trade, `mcpy.Cliquet` is shorter and faster.
"""

import numpy as np
from numpy.typing import NDArray

import mcpy as mc

FLOOR, CAP = -0.02, 0.02


def capped_returns(paths: mc.Paths) -> NDArray[np.float64]:
    """One amount for each path, paid at the last date."""
    returns = paths.spot[:, 1:] / paths.spot[:, :-1] - 1
    return 100 * np.maximum(returns.clip(FLOOR, CAP).sum(axis=1), 0)


cliquet = mc.Custom(dates=np.arange(13) / 12, payoff=capped_returns)  # 0 is today
models = [
    mc.Heston(spot=100, v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7, rate=0.03),
    mc.GBM(spot=100, vol=0.1908, rate=0.03),
]

if __name__ == "__main__":
    for model in models:
        call = mc.analytic.price(mc.European(strike=100, expiry=1), model)
        estimate = mc.price(cliquet, model, paths=2**16, seed=1)
        print(f"{type(model).__name__:<7} call {call:.1f}, cliquet {estimate}")
