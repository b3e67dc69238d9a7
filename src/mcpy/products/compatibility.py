"""Decide, from their capabilities, what a product and a model can do together."""

import numpy as np

from mcpy.base import MultiAsset, has_random_rates
from mcpy.models import Model, check_exponent, dividends_until
from mcpy.models.capabilities import (
    BrownianBridge,
    ConditionallyGaussian,
    ConditionalMeans,
    Jumps,
    has_exact_bridge,
)
from mcpy.products.capabilities import ConditionalPayoff, ContinuousMonitoring, is_continuous
from mcpy.products.early import EarlyExercise
from mcpy.products.product import PathProduct, Product


def check_pair(product: Product, model: Model) -> Product:
    """Refuse a product that this model cannot price, and return it as the engine sees it."""
    name = type(model).__name__
    product._check_assets(len(model._spots), isinstance(model, MultiAsset))
    product._check_prices(name, model._signed, isinstance(model, Jumps) and model._can_ruin)
    product = product._under(model)
    model._check_dates(np.array(product._dates))
    check_exponent("rate", model.rate, product._maturity)
    if is_continuous(product) and not isinstance(model, BrownianBridge):
        raise ValueError(f"monitoring must be a list of dates under {name}, got 'continuous'")
    if isinstance(product, EarlyExercise) and (
        not isinstance(model, ConditionalMeans) or has_random_rates(model)
    ):
        raise ValueError(f"product must have no early exercise under {name}, got {product._brief}")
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


def has_exact_forwards(model: Model, time: float) -> bool:
    """Is the forward the exact mean of every price until `time`, whatever the payment date?"""
    return not (dividends_until(model, time) or has_random_rates(model))


def simplified(product: Product, model: Model) -> Product:
    return product._simplified(model._spots[0]) if isinstance(product, PathProduct) else product
