"""A position as it stands today, under the model of its own assets."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from mcpy.base import brief
from mcpy.base.observables import asset_index
from mcpy.models import Model, checked_model
from mcpy.models.capabilities import Separable
from mcpy.products import Product, as_of
from mcpy.products.portfolio import Portfolio, Position

FAULTS = ValueError, ArithmeticError  # that are one trade's own, and need not stop a whole book


class Holding(NamedTuple):
    position: Position
    product: Product  # what remains of it today
    model: Model  # of its own assets
    whole: Model
    assets: tuple[int, ...]  # their indices in the whole

    @property
    def id(self) -> Hashable:
        return self.position.id


class Holdings:
    """Makes the holdings under one model. Those on the same assets share a model of them."""

    def __init__(self, model: object) -> None:
        self.whole = checked_model(model)
        self.everything = tuple(range(len(self.whole._spots)))
        self.models = {self.everything: self.whole}

    def of(self, position: Position) -> Holding:
        whole, product, given = self.whole, position.product, position.asset
        if given is None:
            return Holding(position, as_of(product, whole), whole, whole, self.everything)
        listed = given if isinstance(given, tuple) else (given,)
        assets = tuple(asset_index(each, len(self.everything), whole._names) for each in listed)
        if len(set(assets)) < len(assets):
            raise ValueError(f"asset must list each asset once, got {brief(list(listed))}")
        if isinstance(whole, Separable):
            if assets not in self.models:
                self.models[assets] = whole._subset(assets)
            product = product if given is listed else product._for_one_asset()
        model, past = self.models[assets], whole._past and whole._past.of_assets(assets)
        return Holding(position, as_of(product, model, past), model, whole, assets)

    def of_all(self, portfolio: Portfolio) -> list[Holding]:
        found = []
        for position in portfolio.positions:
            with naming(position.id):
                found.append(self.of(position))
        return found


@contextmanager
def naming(key: Hashable) -> Iterator[None]:
    """Say in which position an error arose."""
    try:
        yield
    except FAULTS as error:
        error.args = (f"position {brief(key)}: {error}",)
        raise
