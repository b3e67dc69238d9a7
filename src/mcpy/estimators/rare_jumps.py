"""The error that comes from counts of jumps which a run sees too seldom, or never.

A sample says nothing of them, and a conditional estimate can look precise while they carry all of
its price. Given its count the price is roughly lognormal, which is enough to size what they pay.
"""

import math
from collections.abc import Sequence

import numpy as np

from mcpy.market.black import Lognormals, by_count, combined
from mcpy.models import Model
from mcpy.models.capabilities import rough_jumps
from mcpy.products.capabilities import RoughFormula
from mcpy.products.product import PathProduct

MANY_JUMPS = 100  # jumps of a kind on a path, beyond which no one count matters
MOST_COMPONENTS = 1000  # combinations of counts, whose number multiplies with each kind of jump
SELDOM = 10  # paths. A sample with more of the unusual counts measures their error itself.


def rare_jump_error(
    holdings: Sequence[tuple[float, PathProduct]], model: Model, paths: int
) -> float:
    """Return the standard error from the counts that pay most unusually, and that few paths have.

    `holdings` are the amounts of a product and of its controls, whose payments are summed.
    """
    mixture = _by_counts(model, holdings[0][1]._dates[-1])
    if mixture is None:
        return 0.0
    probabilities = np.exp(mixture.log_weights)
    parts = np.zeros_like(probabilities)  # each count's contribution to the mean
    for amount, product in holdings:
        if isinstance(product, RoughFormula):
            parts += amount * product._by_component(mixture)
    effects = parts - probabilities * (parts.sum() / probabilities.sum())
    order = np.argsort(-abs(effects) / (probabilities + 1e-300))
    effects, seen = effects[order], probabilities[order] * paths
    cumulative = np.cumsum(seen)
    seldom = (cumulative >= 1) & (cumulative < SELDOM) & (seen > 0)
    # The counts that no path has leave out their whole effect on the mean.
    missed = abs(float(effects[cumulative < 1].sum()))
    return missed + math.sqrt((effects[seldom] ** 2 / seen[seldom]).sum())


def _by_counts(model: Model, time: float) -> Lognormals | None:
    diffusion_variance, kinds = rough_jumps(model, time)
    if not kinds:
        return None
    parts = np.array([[0], [0], [diffusion_variance]])
    for kind in kinds:
        if kind.expected * max(1 + kind.mean_return, 1) > MANY_JUMPS:
            parts[2] += kind.total_variance
            continue
        parts = combined(parts, by_count(*kind))
        parts[1] -= kind.expected * kind.mean_return
        if parts.shape[1] > MOST_COMPONENTS:  # keep those that weigh most in a put or in a call
            parts = parts[:, np.argsort(-parts[0] - np.maximum(parts[1], 0))[:MOST_COMPONENTS]]
    return Lognormals(model._forward(time), *parts) if parts.shape[1] > 1 else None
