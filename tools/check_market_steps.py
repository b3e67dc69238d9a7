"""Measure the bias of a market's default steps, on random pairs of Heston assets.

Usage: python tools/check_market_steps.py [CASES]

The default's steps are run again with Sobol points, and so are eight times as many. The bias is of
first order, so it is 8 / 7 of their difference.
"""

import re
import sys

import numpy as np

import mcpy as mc

PATHS = 2**18


def random_asset(rng: np.random.Generator) -> mc.Heston:
    v0, theta = rng.uniform(0.12, 0.4, 2) ** 2
    kappa, sigma, rho = rng.uniform([0.5, 0.2, -0.9], [5, 1.2, -0.2])
    return mc.Heston(spot=100, v0=v0, kappa=kappa, theta=theta, sigma=sigma, rho=rho, rate=0.03)


def main(cases: int) -> None:
    rng = np.random.default_rng(1)
    print("product  expiry  corr  steps    price  bias, %  its noise  bias / stderr")
    for case in range(cases):
        expiry, corr = rng.choice([0.25, 1, 3]), rng.uniform(0.3, 0.95)
        market = mc.Market(assets={name: random_asset(rng) for name in "AB"}, corr=corr)
        product = (
            mc.Rainbow(strike=100, expiry=expiry, kind="put", on="min"),
            mc.Basket(strike=0, expiry=expiry, weights=[1, -1]),
        )[case % 2]
        default = mc.price(product, market, paths=PATHS, seed=1)
        steps = int(re.findall(r"([\d,]+) steps", default.method)[0].replace(",", ""))
        coarse, fine = (
            mc.price(product, market, paths=PATHS, seed=k, steps=k * steps, sampling="sobol")
            for k in (1, 8)
        )
        bias, noise = (coarse.value - fine.value) * 8 / 7, np.hypot(coarse.stderr, fine.stderr)
        print(
            f"{type(product).__name__:<8}{expiry:7g}{corr:6.2f}{steps:7}{fine.value:9.3f}"
            f"{100 * bias / fine.value:9.2f}{100 * noise * 8 / 7 / fine.value:11.2f}"
            f"{bias / default.stderr:15.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
