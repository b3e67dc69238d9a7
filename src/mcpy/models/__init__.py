"""What moves: validated, immutable parameters."""

from mcpy.models.gbm import GBM
from mcpy.models.heston import Heston
from mcpy.models.model import Model

MODELS: tuple[type[Model], ...] = (GBM, Heston)


def checked_model(model: object) -> Model:
    return Model._checked("model", model, MODELS)


__all__ = ["GBM", "MODELS", "Heston", "Model", "checked_model"]
