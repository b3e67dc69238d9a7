"""The fields that a Greek or `solve` may move, under names such as "model.vol"."""

import difflib
from collections.abc import Collection
from typing import Any

from mcpy.base import Parameter
from mcpy.market.curves import Curve
from mcpy.models import Model
from mcpy.products import Product

SIMILARITY = 0.8  # that a name needs to be offered in place of a misspelt one

Fields = dict[str, tuple[Parameter, Any]]  # the metadata and the value of each


def movable_fields(**owners: Product | Model) -> Fields:
    return {
        f"{owner}.{field}": (parameter, value)
        for owner, terms in owners.items()
        for field, parameter, value in terms._parameters()
        if parameter.scale and isinstance(value, float | Curve | tuple) and value != ()
    }


def advice_on(name: str, known: Collection[str], product: Product) -> str:
    """Return what to add to the error for a name that is not among the `known`."""
    nearest = [each for each in known if f".{each}".lower().endswith(f".{name}".lower())]
    nearest = nearest or difflib.get_close_matches(name, known, 1, SIMILARITY)
    return product._advice_on(name) or "".join(f". Did you mean {x!r}?" for x in nearest[:1])
