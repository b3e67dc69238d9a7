"""Measure the bias that the default steps leave in continuously monitored options.

Each option is paid twice on the same paths: with a bridge across each default step, and with one
across each quarter of it. The bias is of first order or better, so it is at most 4/3 of the gap.
Heston's paths are QE's, for speed. This takes about ten minutes.

The probability that several assets all stay above a barrier is compared with that on 512 steps.
"""

import math

import numpy as np

import mcpy as mc
from mccore.block import MOMENT_COLUMNS
from mccore.payoffs.payoff import OnSteps
from mcpy.engine.design import Design
from mcpy.engine.options import SimulationOptions
from mcpy.engine.simulation import PreparedSimulation
from mcpy.engine.time_grid import EventDates, draft_grid
from mcpy.market.dates import TimeGrid
from mcpy.models import Model
from mcpy.parallel.workers import choose_workers

PATHS, GROUPS, PARTS = 2**20, 256, 4
OIL = {"spot": 18, "level": 20, "kappa": 0.35, "vol": 0.2}
CASES: list[tuple[Model, float]] = [
    (mc.Heston(spot=100, v0=0.010201, kappa=6.21, theta=0.019, sigma=0.61, rho=-0.7), 1),
    (mc.Heston(spot=100, v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9), 2),
    (mc.Heston(spot=100, v0=0.06, kappa=1, theta=0.03, sigma=0.4, rho=0.5), 0.5),
    (mc.Merton(spot=100, vol=0.1, jump_rate=0.3, jump_return=-0.25, jump_vol=0.2), 1),
    (mc.Merton(spot=100, vol=0.2, jump_rate=2, jump_return=-0.05, jump_vol=0.15), 0.5),
    (mc.Marlim(**OIL, jump_rate=0.25), 3),
    (mc.Schwartz(**OIL), 5),
]
SEVERAL = [(3, 0.5, 70), (5, 0.7, 90), (2, 0.99, 95), (2, -0.8, 85)]


def biases(model: Model, expiry: float, clearance: float) -> list[str]:
    """Return the bias in percent, with its standard error.

    The options are knock-outs `clearance` standard deviations away, or lookbacks if that is 0.
    """
    spot, reach = model._spots[0], clearance * math.sqrt(model._total_variance(expiry))
    terms = {"expiry": expiry, "monitoring": "continuous"}
    option = mc.Barrier(strike=spot, barrier=spot * math.exp(reach), style="up-out", **terms)
    events = EventDates.of([option if clearance else mc.Lookback(**terms)], model)
    coarse = draft_grid(model, SimulationOptions("exact"), events, PATHS)[0].lengths
    fine = np.repeat(coarse / PARTS, PARTS)
    payoffs = []
    for direction, style in (1, "up-out"), (-1, "down-out"):
        kind = "call" if (direction > 0) == (clearance >= 1 or not clearance) else "put"
        product = mc.Lookback(strike=spot, kind=kind, **terms)
        if clearance:
            level = spot * math.exp(direction * reach)
            product = mc.Barrier(strike=spot, kind=kind, barrier=level, style=style, **terms)
        for lengths, stride in (coarse, PARTS), (fine, 1):
            payoff = product._bridged_payoff(model, [len(lengths)], model._bridge(lengths))
            payoffs.append(OnSteps(payoff, range(0, len(fine) + 1, stride)))
    scheme = "qe" if "qe" in model._schemes else "exact"
    options = SimulationOptions(scheme, workers=choose_workers(None))
    grid, design = TimeGrid(fine, np.array([len(fine)])), Design(PATHS, GROUPS)
    simulation = PreparedSimulation.of(model, options, events, PATHS, grid=grid)
    sums = simulation.seeded(design, "pseudo", 1).run(payoffs)
    means = design.means(sums[:, MOMENT_COLUMNS:])
    gaps = (means[::2] - means[1::2]) / means[1::2].mean(axis=1, keepdims=True) * 400 / 3
    found = [f"{gap.mean():+.2f} ± {gap.std() / math.sqrt(GROUPS):.2f}" for gap in gaps]
    return [f"{len(coarse):>4} steps", *found]


def joint_bias(assets: int, corr: float, level: float) -> str:
    """Return the bias in percent of a no-touch on several assets, with its standard error."""
    model = mc.MultiGBM(spots=[100] * assets, vols=0.25, corr=corr)
    no_touch = mc.Contract(terms=lambda c: c.pay(1, ~c.touched(0, 1, below=level).any()))
    coarse = mc.price(no_touch, model, paths=8 * PATHS, seed=1)
    fine = mc.price(no_touch, model, paths=2 * PATHS, seed=2, steps=512)
    stderr = 100 * math.hypot(coarse.stderr, fine.stderr) / fine.value
    return f"{100 * (coarse.value / fine.value - 1):+.2f} ± {stderr:.2f}"


if __name__ == "__main__":
    for case in SEVERAL:
        print("assets, corr and barrier:", *case, joint_bias(*case), flush=True)
    for model, expiry in CASES:
        print(model, expiry)
        for name, clearance in (("far barriers", 1), ("near barriers", 0.1), ("lookbacks", 0)):
            print(f"  {name:<14}", *biases(model, expiry, clearance), sep="  ", flush=True)
