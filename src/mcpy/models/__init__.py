"""What moves: validated, immutable parameters."""

from collections.abc import Collection

from mccore._brief import brief
from mcpy.models.bates import Bates
from mcpy.models.empirical import Empirical
from mcpy.models.gbm import GBM
from mcpy.models.heston import Heston
from mcpy.models.hull_white import HullWhiteSV
from mcpy.models.marlim import Marlim
from mcpy.models.merton import Merton
from mcpy.models.model import Model
from mcpy.models.multi_gbm import MultiGBM
from mcpy.models.reversion import OU, Dias, Schwartz
from mcpy.models.svcj import SVCJ

MODELS: tuple[type[Model], ...] = (
    *(GBM, Heston, Bates, SVCJ, Merton, MultiGBM, HullWhiteSV, Empirical),
    *(OU, Dias, Schwartz, Marlim),
)


def checked_model(model: object) -> Model:
    return Model._checked("model", model, MODELS)


def checked_class(given: object, allowed: Collection[type[Model]], advice: str) -> type[Model]:
    for kind in allowed:
        if given is kind:
            return kind
    must = f"model_class must be one of {', '.join(kind.__name__ for kind in allowed)}"
    if any(given is kind for kind in MODELS):
        raise ValueError(f"{must}, got {getattr(given, '__name__', '')}. {advice}")
    raise TypeError(f"{must}, as the class and not a name or an instance, got {brief(given)}")


__all__ = [
    "GBM",
    "MODELS",
    "OU",
    "SVCJ",
    "Bates",
    "Dias",
    "Empirical",
    "Heston",
    "HullWhiteSV",
    "Marlim",
    "Merton",
    "Model",
    "MultiGBM",
    "Schwartz",
    "checked_class",
    "checked_model",
]
