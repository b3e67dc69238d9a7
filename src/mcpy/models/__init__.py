"""What moves: validated, immutable parameters."""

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
    "checked_model",
]
