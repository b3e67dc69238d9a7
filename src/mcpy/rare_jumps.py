"""The error that comes from counts of jumps which a run sees too seldom, or never.

A sample says nothing of them, and a conditional estimate can look precise while they carry all of
its price. Given its count the price is roughly lognormal, which is enough to size what they pay.
"""

import math

import numpy as np

from mcpy.black import Lognormals, by_count, combined
from mcpy.models import Model
from mcpy.products import Product

CROWD = 100  # jumps of a kind on a path, beyond which no one count matters
MOST_PARTS = 1000


def rare_jump_error(product: Product, model: Model, paths: int, few: float) -> float:
    """The standard error from the counts that fewer than `few` paths are expected to have."""
    law = _by_counts(model, product._dates[-1])
    if law is None:
        return 0.0
    chances, parts = np.exp(law.log_weights), product._by_part(law)
    pulls, seen = parts - chances * (parts.sum() / chances.sum()), chances * paths
    seldom = (seen >= 1) & (seen < few)
    # A count that no path has leaves out its whole pull on the mean.
    return abs(float(pulls[seen < 1].sum())) + math.sqrt((pulls[seldom] ** 2 / seen[seldom]).sum())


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
