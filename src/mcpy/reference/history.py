"""What a product sees of a batch's paths."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcpy.base.arrays import Floats
from mcpy.market.dates import TimeGrid
from mcpy.models import Model
from mcpy.products import Product
from mcpy.products.capabilities import is_continuous
from mcpy.reference.batch import Batch
from mcpy.reference.market import cash_dividends
from mcpy.reference.steps import walk


class History(NamedTuple):
    """Each state has a row for each of the product's dates or, if it watches continuously, for
    today and every step."""

    model: Model
    batch: Batch
    lengths: Floats
    states: dict[str, NDArray[Any]]
    undropped: Floats  # the spots, before any dividend of their date
    seed: int

    @property
    def spots(self) -> Floats:
        """Dates x paths, of a single asset."""
        return self.states["spot"].reshape(-1, self.batch.size)

    @property
    def undrawn(self) -> Floats:
        return self.states["undrawn"]


def follow(
    product: Product, model: Model, batch: Batch, grid: TimeGrid, scheme: str, seed: int
) -> History:
    places = grid.indices[: len(product._dates)].tolist()
    if is_continuous(product):
        places = list(range(len(grid.lengths) + 1))
    names, wanted = (
        [*dict.fromkeys(row.name for row in model._state), *["undrawn"] * batch.conditional],
        set(places),
    )
    cash = cash_dividends(model, np.append(0, np.cumsum(grid.lengths)))
    seen = {}
    for place, _ in enumerate(chain([None], walk(model, batch, grid.lengths, scheme))):
        undropped = batch.spot
        if cash[place]:
            batch.spot = np.maximum(undropped - cash[place], 0)
        if place in wanted:
            seen[place] = batch.snapshot(names)
            seen[place]["undropped"] = undropped if cash[place] else seen[place]["spot"]
    states = {name: np.array([seen[place][name] for place in places]) for name in names}
    before = states["spot"]
    if cash.any():
        before = np.array([seen[place]["undropped"] for place in places])
    return History(model, batch, grid.lengths, states, before, seed)
