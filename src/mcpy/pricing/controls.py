"""Find a claim's control variates, and keep those that a trial run shows to be sound."""

from collections.abc import Sequence

import numpy as np

from mcpy.analytic.errors import NoFormulaError
from mcpy.analytic.prices import mean_payoff
from mcpy.claims import FEW, PARITY, Claim
from mcpy.exercise.ruled import Ruled
from mcpy.models.model import Floats
from mcpy.pricing.job import Column, Control
from mcpy.products import Digital, European
from mcpy.products.linear import Linear

LEAST_SEEN = 5  # trial paths, from which to judge how many a run will have
LEAST_GAIN = 0.2  # the share of the variance that makes controls worth their time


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


def vet(
    controls: Sequence[Control], amounts: Floats, theirs: Floats, paths: int, *, forced: bool
) -> tuple[Sequence[Control], bool]:
    """The controls to use, and whether what they leave unexplained is on few paths.

    `amounts` and `theirs` are the trial's. A control that differs from the payoff only on rare
    paths leaves an error that a run cannot measure, so it is used only if `forced`.
    """
    if not controls or not (abs(amounts).max() < 1e200 and abs(theirs).max() < 1e200):
        return [], False
    x = theirs - theirs.mean(axis=1, keepdims=True)
    y, sizes = amounts - amounts.mean(), abs(x).max(axis=1)
    varied = np.flatnonzero(sizes > 1e-9 * abs(theirs).max(axis=1)).tolist()
    if not varied or not y.any():
        return (controls if forced else []), False
    y /= abs(y).max()
    for chosen in [varied] + [[each] for each in varied] * (len(varied) > 1 and not forced):
        basis = (x[chosen] / sizes[chosen, None]).T
        squares = (y - basis @ np.linalg.lstsq(basis, y, rcond=1e-7)[0]) ** 2
        seen = squares.sum() ** 2 / (squares**2).sum() if squares.sum() > 1e-18 else 0
        scarce = seen < LEAST_SEEN or seen * paths / len(y) < 2 * FEW
        if forced or (not scarce and squares.sum() < (1 - LEAST_GAIN) * (y**2).sum()):
            return [controls[each] for each in chosen], bool(scarce)
    return [], False
