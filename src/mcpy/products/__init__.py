"""What pays: validated, immutable terms."""

from mcpy.products.product import Product
from mcpy.products.vanilla import Digital, European

PRODUCTS: tuple[type[Product], ...] = (European, Digital)


def checked_product(product: object) -> Product:
    if not isinstance(product, Product):
        names = ", ".join(kind.__name__ for kind in PRODUCTS)
        raise TypeError(f"product must be an instance of one of {names}, got {product!r}")
    return product


__all__ = ["PRODUCTS", "Digital", "European", "Product", "checked_product"]
