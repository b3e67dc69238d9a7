"""Measure how often a fit's 95% intervals hold the true fields, on simulated histories.

Usage: python tools/check_fit_coverage.py [HISTORIES [CASE ...]]
"""

import sys
import warnings

import numpy as np

import mcpy as mc

# A model, the number of prices, and how many there are in a year.
CASES = {
    "merton-monthly": (
        mc.Merton(spot=100, vol=0.21, jump_rate=1.2, jump_return=-0.03, jump_vol=0.1), 1000, 12,
    ),
    "merton-crashes": (
        mc.Merton(spot=100, vol=0.15, jump_rate=0.5, jump_return=-0.15, jump_vol=0.1), 600, 12,
    ),
    "merton-daily": (
        mc.Merton(spot=100, vol=0.18, jump_rate=10, jump_return=-0.01, jump_vol=0.03), 1260, 252,
    ),
    "merton-clear": (
        mc.Merton(spot=100, vol=0.2, jump_rate=8, jump_return=-0.04, jump_vol=0.06), 2520, 252,
    ),
    "marlim-monthly": (
        mc.Marlim(spot=20, level=20, kappa=0.7, vol=0.25, jump_rate=1, jump_size=0.2, jump_sd=0.1),
        600, 12,
    ),
    "marlim-clear": (
        mc.Marlim(spot=20, level=24, kappa=2, vol=0.4, jump_rate=2, jump_size=0.4, jump_sd=0.1),
        1500, 52,
    ),
    "schwartz": (mc.Schwartz(spot=20, level=20, kappa=0.5, vol=0.3), 480, 12),
    "dias": (mc.Dias(spot=20, level=20, kappa=0.5, vol=0.3, age=100), 480, 12),
    "ou": (mc.OU(spot=0, level=0, kappa=1, vol=1), 240, 12),
}  # fmt: skip


def measure(name: str, histories: int) -> None:
    model, count, yearly = CASES[name]
    paths = mc.simulate(model, np.arange(count) / yearly, paths=histories, seed=1, measure="real")
    covered, messages = [], []
    for prices in paths.spot:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = mc.fit(type(model), prices, period=1 / yearly)
        misses = {each: getattr(found.model, each) - getattr(model, each) for each in found.stderr}
        covered.append([abs(misses[each]) <= 1.96 * error for each, error in found.stderr.items()])
        messages.append(" ".join(str(each.message) for each in caught))
    silent = np.array([not each for each in messages])
    ridges = np.mean(["ridge" in each for each in messages])
    print(f"{name}: {1 - silent.mean():.0%} of {histories} fits warn, {ridges:.0%} of a ridge")
    for field, column in zip(found.stderr, np.transpose(covered), strict=True):
        print(f"  {field:<15}{column.mean():.0%} of all, {column[silent].mean():.0%} of the silent")


if __name__ == "__main__":
    for case in sys.argv[2:] or CASES:
        measure(case, int(sys.argv[1]) if sys.argv[1:] else 200)
