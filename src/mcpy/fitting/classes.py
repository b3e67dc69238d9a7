"""Check the class of model that is to be fitted."""

from collections.abc import Collection

from mccore._brief import brief
from mcpy.models import MODELS, Model


def checked_class(given: object, allowed: Collection[type[Model]], advice: str) -> type[Model]:
    for kind in allowed:
        if given is kind:
            return kind
    must = f"model_class must be one of {', '.join(kind.__name__ for kind in allowed)}"
    if any(given is kind for kind in MODELS):
        raise ValueError(f"{must}, got {getattr(given, '__name__', '')}. {advice}")
    raise TypeError(f"{must}, as the class and not a name or an instance, got {brief(given)}")
