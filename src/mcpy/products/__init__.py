"""Products: validated, immutable terms, and the payoffs that they make.

A class that is imported here and listed in `__all__` is public, and may be used in files.
"""

import inspect
from collections.abc import Iterable
from typing import cast

from mcpy.base.terms import checked_instance
from mcpy.products.asian import Asian
from mcpy.products.capabilities import FollowsPolicy, UserFunction, is_continuous, needs_policy
from mcpy.products.compatibility import check_pair
from mcpy.products.contract import Contract
from mcpy.products.custom import Custom
from mcpy.products.early import American, Bermudan, EarlyExercise, Exercisable, checked_early
from mcpy.products.extremes import Barrier, Lookback
from mcpy.products.inventory import Storage, Swing
from mcpy.products.mid_life import as_of
from mcpy.products.notes import Autocallable, Cliquet
from mcpy.products.product import PathProduct, Product
from mcpy.products.returns import ForwardStart, VarianceSwap
from mcpy.products.several import Basket, Rainbow
from mcpy.products.switching import Switching
from mcpy.products.touches import DoubleBarrier, Touch
from mcpy.products.vanilla import Digital, European

__all__ = [  # noqa: RUF022  # in the order in which messages offer them
    "European", "Digital", "Asian", "Barrier", "Lookback", "ForwardStart", "Basket", "Rainbow",
    "VarianceSwap", "DoubleBarrier", "Touch", "Autocallable", "Cliquet", "Contract", "Custom",
    "Bermudan", "American", "Exercisable", "Switching", "Swing", "Storage",
]  # fmt: skip
PRODUCTS: tuple[type[Product], ...] = tuple(globals()[name] for name in __all__)


def checked_product(product: object) -> Product:
    if inspect.isfunction(product):
        raise TypeError(
            f"product must be a product, got the function {product.__name__}. Wrap it, as in "
            f"mcpy.Contract(terms={product.__name__})."
        )
    if hasattr(product, "quantity") and hasattr(product, "product"):
        raise TypeError(
            "product must be a product, got a position. Put positions in a Portfolio, which "
            "price, greeks, scenarios, risk and exposure take."
        )
    return checked_instance("product", product, Product, PRODUCTS)


def checked_products(given: object) -> list[Product]:
    """Return a list of products, given one or several."""
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    return [
        checked_product(each) for each in (cast(Iterable[object], given) if is_many else [given])
    ]
