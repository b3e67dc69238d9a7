"""The error that comes from counts of jumps which a run sees too seldom, or never.

A sample says nothing of them, and a conditional estimate can look precise while they carry all of
its price. Given its count the price is roughly lognormal, which is enough to size what they pay.
"""

import math
from collections.abc import Sequence

import numpy as np

from mcpy.black import Lognormals, by_count, combined
from mcpy.models import Model
from mcpy.products import Product

CROWD = 100  # jumps of a kind on a path, beyond which no one count matters
MOST_PARTS = 1000
SELDOM = 10  # paths, from which a sample measures their error itself


def rare_jump_error(holdings: Sequence[tuple[float, Product]], model: Model, paths: int) -> float:
    """The standard error from the counts that pay most unusually, and that few paths will have.

    `holdings` are the amounts of a product and of its controls, whose payments are summed.
    """
    law = _by_counts(model, holdings[0][1]._dates[-1])
    if law is None:
        return 0.0
    chances = np.exp(law.log_weights)
    parts = np.sum([amount * product._by_part(law) for amount, product in holdings], axis=0)
    pulls, seen = parts - chances * (parts.sum() / chances.sum()), chances * paths
    order = np.argsort(-abs(pulls) / (chances + 1e-300))
    pulls, seen, further = pulls[order], seen[order], np.cumsum(seen[order])
    seldom = (further >= 1) & (further < SELDOM) & (seen > 0)
    # The counts that no path has leave out their whole pull on the mean.
    missed = abs(float(pulls[further < 1].sum()))
    return missed + math.sqrt((pulls[seldom] ** 2 / seen[seldom]).sum())


def _by_counts(model: Model, time: float) -> Lognormals | None:
    calm_variance, kinds = model._rough_jumps(time)
    parts = np.array([[0], [0], [calm_variance]])
    for kind in kinds:
        if kind.expected * max(1 + kind.mean_return, 1) > CROWD:
            parts[2] += kind.total_variance
            continue
        parts = combined(parts, by_count(*kind))
        parts[1] -= kind.expected * kind.mean_return
        if parts.shape[1] > MOST_PARTS:  # keep those that weigh most in a put or in a call
            parts = parts[:, np.argsort(-parts[0] - np.maximum(parts[1], 0))[:MOST_PARTS]]
    return Lognormals(model._forward(time), *parts) if parts.shape[1] > 1 else None
