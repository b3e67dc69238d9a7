"""Random calls and puts with early exercise, over the whole range that the product promises."""

import numpy as np

import mcpy as mc

SPOT = 100


def random_trade(number):
    """Return the option and the model with this number. Half are under GBM, and half revert."""
    rng = np.random.default_rng([2026, number])

    def spread(low, high):
        """Half of the draws are even in the value, and half in its logarithm."""
        even, logarithmic = rng.uniform(low, high), np.exp(rng.uniform(np.log(low), np.log(high)))
        return float(rng.choice([even, logarithmic]))

    def rate():
        """One in four is near 0, where early exercise fades out."""
        return float(rng.uniform(-0.02, 0.02 if rng.random() < 0.25 else 0.15))

    strike = SPOT * 5 ** (rng.uniform(-1, 1) * rng.choice([1, 0.25]))
    expiry, vol, kind = spread(0.05, 30), spread(0.03, 1.5), str(rng.choice(["call", "put"]))
    if rng.random() < 0.7:
        option = mc.American(strike=strike, expiry=expiry, kind=kind)
    else:
        count = int(rng.choice([2, 4, 12, 40]))
        dates = expiry * np.arange(1, count + 1) / count
        option = mc.Bermudan(strike=strike, exercise=dates, kind=kind)

    terms = {"spot": SPOT, "vol": vol, "rate": rate()}
    if number % 2 == 0:
        div = rng.choice([rate(), 0, terms["rate"]], p=[0.7, 0.15, 0.15])
        return option, mc.GBM(**terms, div=div)
    terms |= {"level": SPOT * 2 ** rng.uniform(-1, 1), "kappa": 100 * 1000 ** -rng.random()}
    if number % 8 == 1:
        return option, mc.OU(**terms | {"vol": SPOT * vol})
    return option, mc.Schwartz(**terms)
