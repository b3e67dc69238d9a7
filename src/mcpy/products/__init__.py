"""What pays: validated, immutable terms."""

from mcpy.products.asian import Asian
from mcpy.products.custom import Custom
from mcpy.products.early import American, Bermudan, Exercisable
from mcpy.products.extremes import Barrier, Lookback
from mcpy.products.product import Product
from mcpy.products.returns import ForwardStart, VarianceSwap
from mcpy.products.several import Basket, Rainbow
from mcpy.products.vanilla import Digital, European

PRODUCTS: tuple[type[Product], ...] = (
    *(European, Digital, Asian, Barrier, Lookback, ForwardStart),
    *(Basket, Rainbow, VarianceSwap, Custom, Bermudan, American, Exercisable),
)


def checked_product(product: object) -> Product:
    return Product._checked("product", product, PRODUCTS)


__all__ = [
    "PRODUCTS",
    "American",
    "Asian",
    "Barrier",
    "Basket",
    "Bermudan",
    "Custom",
    "Digital",
    "European",
    "Exercisable",
    "ForwardStart",
    "Lookback",
    "Product",
    "Rainbow",
    "VarianceSwap",
    "checked_product",
]
