"""Greeks without simulation, as differences of a formula that is good to about 1e-12."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial

import numpy as np

from mcpy.analytic.prices import formula_of, price
from mcpy.bumps.bump import Bump, Greek, diagonals
from mcpy.bumps.edits import Position
from mcpy.bumps.kinks import ImmovableError, Points, Regime, regime_beside, regime_of
from mcpy.bumps.names import GREEKS, Names, listed
from mcpy.bumps.stencils import Spacing
from mcpy.models import Model, checked_model
from mcpy.models.capabilities import fitted_members
from mcpy.products import Product, as_of, checked_product

# Seven points, whose step is a share of the scale. A surface's fit is less precise than a formula.
SPACING, FITTED_SPACING = Spacing(0.02, 3), Spacing(0.1, 3)
QUOTE_SPACING = Spacing(0.6, 2)  # a fit stops before it has followed a small move of one quote


def greeks(
    product: Product, model: Model, which: str | Iterable[str] = GREEKS
) -> dict[str, float | list[float]]:
    """Return derivatives of `price` without simulation, wherever that has a formula.

    They are differences of the formula on seven points, and are good to about eight digits. Under a
    surface, which is fitted again for each point, they are good to about three, and the vega of one
    quote to a few per cent of the whole.

    Parameters
    ----------
    product, model
        As for `price`.
    which : str or sequence of str
        As for `mcpy.greeks`. "all" leaves out any field that cannot move and keep the formula.

    Returns
    -------
    dict
        A number under each name, or a list of them where `mcpy.greeks` gives a list.

    Raises
    ------
    ValueError
        If there is no formula.

    Examples
    --------
    Hull's call, with 20 weeks to run:

    >>> import mcpy as mc
    >>> call, model = mc.European(strike=50, expiry=20 / 52), mc.GBM(spot=49, vol=0.2, rate=0.05)
    >>> {name: round(value, 3) for name, value in mc.analytic.greeks(call, model).items()}
    {'delta': 0.522, 'gamma': 0.066, 'vega': 12.105, 'theta': -4.305, 'rho': 8.907}
    """
    product = as_of(checked_product(product), checked_model(model))
    centre, before = price(product, model), regime_of(product, model)
    known, names = Names(product, model), listed(which, model)
    found: dict[str, float | list[float]] = {}
    for name in known.expanded(names):
        greek = known.find(name)
        with suppress(*[ImmovableError] * (name not in names)):
            values = [
                _derivative(known.start, centre, before, greek, each) for each in greek.entries
            ]
            found[greek.name] = values[0] if greek.labels is None else values
    return found


class _Point:
    def __init__(self, before: Regime, position: Position) -> None:
        product, model, quantity = position
        self.regime = regime_beside(before, product, model)
        self.value = quantity * formula_of(product, model).value


def _derivative(
    start: Position, centre: float, before: Regime, greek: Greek, bumps: tuple[Bump, ...]
) -> float:
    """`centre` and `before` are the price and the regime at the `start`."""
    if bumps[0] is not bumps[-1]:
        *both, factor = diagonals(start, bumps)
        along, across = (_derivative(start, centre, before, greek, (each,)) for each in both)
        return factor * (along - across)
    points = Points(bumps[0], partial(_Point, before))
    spacing = FITTED_SPACING if fitted_members(start.model) else SPACING
    spacing = QUOTE_SPACING if greek.is_by_quote else spacing
    if not (stencil := points.stencil(greek.order, spacing)):
        raise ImmovableError(greek.name, points.refusal)
    changes = [points[each].value - centre if each else 0 for each in stencil.changes.tolist()]
    return float(np.dot(stencil.weights, changes))
