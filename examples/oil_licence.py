"""The option to develop a field, after Dias (2004). docs/single-decision.md walks through it.

A licence lets its holder develop the field at the start of any quarter for five years, or give it
up. Money is in millions of dollars, and oil in dollars a barrel. The figures are made up.
"""

import math

import numpy as np
from numpy.typing import NDArray

import mcpy as mc

BARRELS = 300  # millions
QUALITY = 0.25  # what a developed barrel in the ground is worth, as a share of the oil price
COST = 1300


def developed(time: float, oil: NDArray[np.float64]) -> NDArray[np.float64]:
    """The net present value of going ahead at that date, for each oil price."""
    return BARRELS * QUALITY * oil - COST


licence = mc.Exercisable(exercise=np.arange(21) / 4, payoff=developed)  # 0 is today

market = {"spot": 18, "rate": 0.04, "premium": 0.04}
reversion = {"level": 20, "kappa": math.log(2) / 2}  # half of any gap closes in two years
models = [
    mc.GBM(**market, vol=0.2, div=0.06),
    mc.Dias(**market, **reversion, vol=0.2),
    mc.Schwartz(**market, **reversion, vol=0.2),
    # About once in four years, the price doubles or halves.
    mc.Marlim(**market, **reversion, vol=0.2, jump_rate=0.25),
]

if __name__ == "__main__":
    print(f"Going ahead today is worth {developed(0, np.array(18.0)):.0f}.\n")
    print(f"{'model':<10}{'licence':<18}{'probability':<13}{'years':<7}trigger in a year")
    for model in models:
        value = mc.price(licence, model, paths=2**16, seed=1)
        when = mc.timing(licence, model, paths=2**16, seed=1)
        print(
            f"{type(model).__name__:<10}{value!s:<18}{when.probability.value:<13.0%}"
            f"{when.expected_time.value:<7.1f}{when.boundary[4]:.1f}"
        )
