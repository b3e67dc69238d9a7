"""What a product sees of a batch's paths."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcpy.base import Floats
from mcpy.base.observables import NUMERAIRE
from mcpy.market.dates import TimeGrid
from mcpy.models import Model
from mcpy.products import Product, is_continuous
from mcpy.reference.batch import Batch
from mcpy.reference.market import cash_dividends
from mcpy.reference.steps import walk


class History(NamedTuple):
    """The recorded states, with a row for each event date.

    Under continuous monitoring there is a row for today and for every step instead.
    """

    model: Model
    batch: Batch
    lengths: Floats
    times: Floats  # of the rows
    states: dict[str, NDArray[Any]]
    cum_dividend: Floats  # the spots, before any dividend of their date
    seed: int

    @property
    def spots(self) -> Floats:
        """The prices of a single asset, as dates x paths."""
        return self.states["spot"].reshape(-1, self.batch.size)

    @property
    def conditional_variance(self) -> Floats:
        return self.states["conditional_variance"]

    @property
    def deflators(self) -> Floats:
        """The random part of the discount factor to each row's date, as rows x paths."""
        return np.asarray(np.exp(-self.states.get(NUMERAIRE, np.zeros((len(self.times), 1)))))

    @property
    def last_deflator(self) -> Floats:
        """The deflator at the end of the time grid, which under random rates is the maturity."""
        return np.asarray(np.exp(-vars(self.batch).get(NUMERAIRE, np.zeros(1))))


def follow(
    product: Product, model: Model, batch: Batch, grid: TimeGrid, scheme: str, seed: int
) -> History:
    steps = grid.indices[: len(product._dates)].tolist()
    if is_continuous(product):
        steps, batch.is_monitored = list(range(len(grid.lengths) + 1)), True
    names = {row.name for row in model._state}
    if batch.conditional:
        names.add("conditional_variance")
    times = np.append(0, np.cumsum(grid.lengths))
    cash = cash_dividends(model, times)
    wanted, seen = set(steps), {}
    for step, _ in enumerate(chain([None], walk(model, batch, grid.lengths, scheme))):
        before = batch.spot
        if cash[step].any():
            batch.spot = np.where(cash[step], np.maximum(before - cash[step], 0), before)
        if step in wanted:
            seen[step] = {name: getattr(batch, name).copy() for name in names}
            seen[step]["cum_dividend"] = before if cash[step].any() else seen[step]["spot"]
    states = {name: np.array([seen[step][name] for step in steps]) for name in names}
    cum_dividend = states["spot"]
    if cash.any():
        cum_dividend = np.array([seen[step]["cum_dividend"] for step in steps])
    return History(model, batch, grid.lengths, times[steps], states, cum_dividend, seed)
