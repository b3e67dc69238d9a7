"""Find an estimator's control variates, and keep those that a pilot run shows to be sound."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mcpy.analytic.errors import NoFormulaError
from mcpy.analytic.prices import mean_payoff
from mcpy.base import Floats
from mcpy.estimators.error_bars import FEW
from mcpy.estimators.estimator import PARITY, Control, Estimator
from mcpy.estimators.importance import paying_share
from mcpy.estimators.sample import COLLINEAR
from mcpy.estimators.tails import LARGEST, looks_heavy
from mcpy.models.capabilities import ControlPath, is_lognormal
from mcpy.products.capabilities import FollowsPolicy, KnownMean
from mcpy.products.vanilla import Vanilla

LEAST_SEEN = 5  # pilot paths that pay, from which to judge how many a run will have
LEAST_GAIN = 0.2  # the share of the variance that makes controls worth their time
RARE = 0.05  # a share of paying paths, or of those that carry a weighted mean, that is too small
CONSTANT = 1e-9  # a relative spread that may be no more than rounding
NO_RESIDUAL = 1e-18  # a relative sum of squared residuals that may be no more than rounding


def candidates(estimator: Estimator, *, integrals: bool) -> list[Control]:
    """Return the controls whose means have a closed form or, if `integrals`, a Fourier integral."""
    product, model = estimator.simulated, estimator.model
    # Where parity is used, the forward's tail is too heavy for a control.
    if estimator.is_certain or estimator.heavy_tailed or estimator.route == PARITY:
        return []
    products = product._controls(model)
    offers = [(each, model) for each in products]
    if isinstance(model, ControlPath) and not isinstance(product, FollowsPolicy):
        own = [product] * isinstance(product, Vanilla)
        offers += [(each, model._control_model) for each in (*own, *products)]
    controls = []
    for rank, (offer, under) in enumerate(offers):
        if isinstance(offer, KnownMean) or is_lognormal(under) or integrals:
            try:
                formula = mean_payoff(offer, under)
            except NoFormulaError:
                continue
            if formula.error == 0:
                controls.append(Control(offer, formula.value, rank, under is not model))
    return controls


def is_well_sampled(control: Control, amounts: Floats, paths: int, *, weighted: bool) -> bool:
    """Will a run find the mean of a user's control, to judge by its amounts in the pilot run?"""
    if not (abs(amounts).max() < LARGEST and np.ptp(amounts) > CONSTANT * abs(amounts).max()):
        return False
    if control.product._has_unknown_tail and looks_heavy(amounts):
        return False
    share = paying_share(amounts)
    return share * min(paths, len(amounts)) >= LEAST_SEEN and (share >= RARE or not weighted)


def with_sound_controls(
    estimator: Estimator, controls: Sequence[Control], amounts: Floats, regressors: Floats,
    paths: int, *, forced: bool,
) -> Estimator:  # fmt: skip
    """Choose among the controls, by regressing the pilot run's `amounts` on their `regressors`.

    A control that differs from the payoff only on rare paths leaves an error that a run cannot
    measure, so it is used only if `forced`.
    """
    rows = np.concatenate([regressors, amounts[None]])
    if not controls or not (largest := abs(rows).max(axis=1)).max() < LARGEST:
        return estimator
    rows -= rows.sum(axis=1, keepdims=True) / len(amounts)
    sizes = abs(rows).max(axis=1)
    varied, size = (sizes > CONSTANT * largest)[:-1].nonzero()[0].tolist(), float(sizes[-1])
    if not varied or not size:
        return replace(estimator, controls=controls) if forced else estimator
    rows /= np.maximum(sizes, 1e-300)[:, None]
    y = rows[-1]
    for chosen in [varied] + [[each] for each in varied] * (len(varied) > 1 and not forced):
        basis = rows[chosen].T
        betas = np.linalg.lstsq(basis, y, rcond=COLLINEAR)[0]
        squares = (y - basis @ betas) ** 2
        # The effective number of paths that carry the residual variance.
        left = float(squares.sum())
        seen = left**2 / float((squares**2).sum()) if left > NO_RESIDUAL else 0
        unseen, few = seen < LEAST_SEEN, seen * paths / len(y) < 2 * FEW
        if forced or (not (unseen or few) and left < (1 - LEAST_GAIN) * (y**2).sum()):
            pairs = zip(chosen, (betas * size / sizes[chosen]).tolist(), strict=True)
            kept = [controls[each]._replace(pilot_beta=b) for each, b in pairs]
            # A product that is its own control leaves nothing, even on paths that no run has seen.
            unseen = unseen and (estimator.simulated, False) not in [each.column for each in kept]
            undersampled = estimator.undersampled or unseen
            residual = size * math.sqrt(squares.max()) if few else 0.0
            return replace(estimator, controls=kept, undersampled=undersampled, residual=residual)
    return estimator
