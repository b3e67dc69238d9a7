"""Contracts that the rows of a book may name:

    mcpy price examples/notes.csv --contracts examples/contracts.py

Each keyword in `params` and `fixed` is a column of the book. The values here fill its empty cells.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

import mcpy as mc


def target_redemption(c: Any, strike: float, target: float, fixings: Sequence[float]) -> None:  # noqa: ANN401
    """A strip of forwards with doubled losses, which ends once its gains reach a target."""
    gained = 0
    for t in fixings:
        move = c.spot(t) - strike
        gain = np.clip(move, 0, target - gained)
        c.pay(t, gain + 2 * np.minimum(move, 0))
        gained = gained + np.maximum(move, 0)
        c.end(t, when=gained >= target)


def parisian_call(c: Any, strike: float, barrier: float, expiry: float, days: int) -> None:  # noqa: ANN401
    """A call that is knocked in by so many days in a row under the barrier."""
    run, hit = 0, np.False_
    for t in np.linspace(0, expiry, round(250 * expiry) + 1)[1:]:
        run = np.where(c.spot(t) < barrier, run + 1, 0)
        hit = hit | (run >= days)
    c.pay(expiry, hit * np.maximum(c.spot(expiry) - strike, 0))


tarf = mc.Contract(
    terms=target_redemption,
    params={"strike": 100, "target": 30},
    fixed={"fixings": [0.25, 0.5, 0.75, 1]},
)
parisian = mc.Contract(
    terms=parisian_call, params={"strike": 100, "barrier": 90}, fixed={"expiry": 1, "days": 5}
)
