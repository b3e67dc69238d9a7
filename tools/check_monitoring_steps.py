"""Measure the bias that the default steps leave in continuously monitored options.

Each option is paid twice on the same paths: with a bridge across each default step, and with one
across each quarter of it. The bias is of first order or better, so it is at most 4/3 of the gap.
Heston's paths are QE's, for speed. This takes about ten minutes.
"""

import math

import numpy as np

import mcpy as mc
from mccore.block import MOMENT_COLUMNS
from mccore.payoffs.extremes import Barrier, Lookback
from mcpy.base.observables import row_index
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
    monitorings = [
        (np.arange(len(fine) + 1) % PARTS == 0, np.repeat(model._bridge(coarse), PARTS, axis=0)),
        (np.ones(len(fine) + 1), model._bridge(fine)),
    ]
    payoffs, row = [], row_index(model, "integrated_variance")
    for direction in (1, -1):
        level = spot * math.exp(direction * reach)
        side = direction if clearance >= 1 else -direction
        for monitoring in ((*each, row, spot, False, direction) for each in monitorings):
            knock_out = Barrier(monitoring, level, False, spot, side, 0)
            payoffs.append(knock_out if clearance else Lookback(monitoring, spot, spot))
    scheme = "qe" if "qe" in model._schemes else "exact"
    options = SimulationOptions(scheme, workers=choose_workers(None))
    grid, design = TimeGrid(fine, np.array([len(fine)])), Design(PATHS, GROUPS)
    simulation = PreparedSimulation.of(model, options, events, PATHS, grid=grid)
    sums = simulation.seeded(design, "pseudo", 1).run(payoffs)
    means = design.means(sums[:, MOMENT_COLUMNS:])
    gaps = (means[::2] - means[1::2]) / means[1::2].mean(axis=1, keepdims=True) * 400 / 3
    found = [f"{gap.mean():+.2f} ± {gap.std() / math.sqrt(GROUPS):.2f}" for gap in gaps]
    return [f"{len(coarse):>4} steps", *found]


if __name__ == "__main__":
    for model, expiry in CASES:
        print(model, expiry)
        for name, clearance in (("far barriers", 1), ("near barriers", 0.1), ("lookbacks", 0)):
            print(f"  {name:<14}", *biases(model, expiry, clearance), sep="  ", flush=True)
