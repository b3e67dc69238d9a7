"""What pays: validated, immutable terms."""

from mcpy.products.product import Product
from mcpy.products.several import Basket, Rainbow
from mcpy.products.vanilla import Digital, European

PRODUCTS: tuple[type[Product], ...] = (European, Digital, Basket, Rainbow)


def checked_product(product: object) -> Product:
    return Product._checked("product", product, PRODUCTS)


__all__ = ["PRODUCTS", "Basket", "Digital", "European", "Product", "Rainbow", "checked_product"]
