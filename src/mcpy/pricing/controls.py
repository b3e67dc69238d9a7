"""Find a claim's control variates, and keep those that a trial run shows to be sound."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcpy.analytic.errors import NoFormulaError
from mcpy.analytic.prices import mean_payoff
from mcpy.claims import FEW, PARITY, Claim
from mcpy.exercise.ruled import Ruled
from mcpy.models.model import Floats
from mcpy.pricing import tails
from mcpy.pricing.importance import paying_share
from mcpy.pricing.job import Column, Control
from mcpy.products import Custom, Digital, European
from mcpy.products.linear import Linear

LEAST_SEEN = 5  # trial paths, from which to judge how many a run will have
LEAST_GAIN = 0.2  # the share of the variance that makes controls worth their time
RARE = 0.05  # a share of paying paths, or of those that carry a weighted mean, that is too small
CONSTANT = 1e-9  # a relative spread that may be no more than rounding
LARGEST = 1e200  # an amount beyond which the claim reports an overflow


def candidates(claim: Claim, *, integrals: bool) -> list[Control]:
    """The controls whose means are known, by a closed form or else if allowed by `integrals`."""
    product, model = claim.simulated, claim.model
    # Parity is there because the forward's tail is too heavy.
    if claim.is_certain or claim.heavy_tailed or claim.route == PARITY:
        return []
    columns = [Column(each) for each in product._controls(claim.outlook)]
    if model._twin and not isinstance(product, Ruled):
        own = [product] if isinstance(product, European | Digital) else []
        columns += [Column(each, True) for each in (*own, *(each.product for each in columns))]
    controls = []
    for rank, column in enumerate(columns):
        law = model._twin if column.on_twin and model._twin else model
        if isinstance(column.product, Linear) or law._is_lognormal or integrals:
            try:
                formula = mean_payoff(column.product, law)
            except NoFormulaError:
                continue
            if formula.error == 0:
                controls.append(Control(column, formula.value, rank))
    return controls


class Vetted(NamedTuple):
    """The controls to use, and what they leave unexplained."""

    controls: Sequence[Control]
    scarce: bool = False  # it is on so few paths that the pilot run cannot tell its size
    residual: float = 0.0  # its largest size, if the pilot run can tell that but the run could not


def is_well_sampled(control: Control, amounts: Floats, paths: int, *, weighted: bool) -> bool:
    """Will a run find the mean of a user's control, to judge by its amounts in the pilot run?"""
    if not (abs(amounts).max() < LARGEST and np.ptp(amounts) > CONSTANT * abs(amounts).max()):
        return False
    if isinstance(control.column.product, Custom) and tails.looks_heavy(amounts):
        return False
    share = paying_share(amounts)
    return share * min(paths, len(amounts)) >= LEAST_SEEN and (share >= RARE or not weighted)


def vet(
    controls: Sequence[Control], amounts: Floats, theirs: Floats, paths: int, *, forced: bool
) -> Vetted:
    """Choose among the controls, given the pilot run's `amounts` and `theirs`.

    A control that differs from the payoff only on rare paths leaves an error that a run cannot
    measure, so it is used only if `forced`.
    """
    if not controls or not (abs(amounts).max() < LARGEST and abs(theirs).max() < LARGEST):
        return Vetted([])
    x = theirs - theirs.mean(axis=1, keepdims=True)
    y, sizes = amounts - amounts.mean(), abs(x).max(axis=1)
    varied = np.flatnonzero(sizes > CONSTANT * abs(theirs).max(axis=1)).tolist()
    if not varied or not y.any():
        return Vetted(controls if forced else [])
    size = float(abs(y).max())
    y /= size
    for chosen in [varied] + [[each] for each in varied] * (len(varied) > 1 and not forced):
        basis = (x[chosen] / sizes[chosen, None]).T
        slopes = np.linalg.lstsq(basis, y, rcond=1e-7)[0]
        squares = (y - basis @ slopes) ** 2
        seen = squares.sum() ** 2 / (squares**2).sum() if squares.sum() > 1e-18 else 0
        scarce, few = bool(seen < LEAST_SEEN), seen * paths / len(y) < 2 * FEW
        if forced or (not (scarce or few) and squares.sum() < (1 - LEAST_GAIN) * (y**2).sum()):
            pairs = zip(chosen, (slopes * size / sizes[chosen]).tolist(), strict=True)
            kept = [controls[each]._replace(slope=slope) for each, slope in pairs]
            return Vetted(kept, scarce, size * math.sqrt(squares.max()) if few else 0.0)
    return Vetted([])
