"""Decide, from their capabilities, what a product and a model can do together."""

from collections.abc import Sequence

import numpy as np

from mcpy.base import MultiAsset, brief, has_random_rates
from mcpy.base.parameters import Labelled
from mcpy.market.curves import check_exponent
from mcpy.models import Model, dividends_until
from mcpy.models.capabilities import (
    ConditionallyGaussian,
    Separable,
    can_ruin,
    has_bridge,
    has_exact_bridge,
)
from mcpy.products.capabilities import ConditionalPayoff, ContinuousMonitoring, is_continuous
from mcpy.products.product import PathProduct, Product


def assets_used(products: Sequence[Product], model: Model) -> list[int] | None:
    """Return the assets that the products need, or None if the model is to stay whole."""
    if not (isinstance(model, Separable) and products):
        return None
    if not model._names:
        return [0] if len(model._spots) == 1 else None
    for product in products:
        product._check_assets(len(model._spots), True)
        _check_labels(product, model._names)
    return sorted({asset for product in products for asset in product._assets_used(model)})


def _check_labels(product: Product, names: Sequence[str]) -> None:
    for field, _, value in product._parameters():
        labels = value.labels if isinstance(value, Labelled) else ()
        if set(labels) & set(names) and labels != tuple(names):
            raise ValueError(
                f"{field} must be in the order of the assets, {brief(list(names))}, got the labels "
                f"{brief(list(labels))}. Index it by list(market.assets)."
            )


def narrowed(
    products: Sequence[Product], model: Model, kept: Sequence[int] | None
) -> tuple[list[Product], Model]:
    """Return the products and the simplest model that prices them, given the `assets_used`.

    A market of one asset becomes that asset's own model where it can, which has more methods.
    """
    if kept is None or not isinstance(model, Separable):
        return list(products), model
    smaller = model._subset(kept)
    alone = None if any(each._needs_asset_axis for each in products) else smaller._alone()
    return [each._on_assets(kept, model._names) for each in products], alone or smaller


def narrowed_pair(product: Product, model: Model) -> tuple[Product, Model]:
    (product,), model = narrowed([product], model, assets_used([product], model))
    return product, model


def check_pair(product: Product, model: Model) -> Product:
    """Refuse a product that this model cannot price, and return it as the engine sees it."""
    name = type(model).__name__
    product._check_assets(len(model._spots), isinstance(model, MultiAsset))
    product._check_prices(name, model._signed, can_ruin(model))
    product = product._under(model)
    model._check_dates(np.array(product._dates))
    check_exponent("rate", model._rate, product._maturity)
    if is_continuous(product) and not has_bridge(model):
        raise ValueError(f"monitoring must be a list of dates under {name}, got 'continuous'")
    return product


def has_conditional(product: Product, model: Model) -> bool:
    """Does the pair allow the conditional estimator? A cash dividend leaves no price lognormal."""
    return (
        isinstance(model, ConditionallyGaussian)
        and isinstance(product, ConditionalPayoff)
        and (model._has_independent_steps or not product._needs_independent_steps)
        and not dividends_until(model, product._dates[-1])
    )


def has_exact_bridges(product: ContinuousMonitoring, model: Model) -> bool:
    """Can the product be monitored continuously with no steps between its dates?"""
    return has_exact_bridge(model) and product._monitored_assets == 1


def has_exact_forwards(product: Product, model: Model) -> bool:
    """Is the forward the exact mean of each price that the product sees, as it is discounted?"""
    first, last = product._dates[0], product._dates[-1]
    # Under random rates, a forward is the mean only of a price that is paid on its own date.
    is_timely = first == last == product._maturity or not has_random_rates(model)
    return is_timely and model._knows_forwards and not dividends_until(model, last)


def simplified(product: Product, model: Model) -> Product:
    return product._simplified(model._spots[0]) if isinstance(product, PathProduct) else product
