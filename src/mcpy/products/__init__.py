"""What pays: validated, immutable terms."""

from mcpy.products.product import Product
from mcpy.products.vanilla import Digital, European

PRODUCTS: tuple[type[Product], ...] = (European, Digital)


def checked_product(product: object) -> Product:
    return Product._checked("product", product, PRODUCTS)


__all__ = ["PRODUCTS", "Digital", "European", "Product", "checked_product"]
