"""What moves: validated, immutable parameters."""

from mcpy.models.gbm import GBM
from mcpy.models.heston import Heston
from mcpy.models.model import Model

MODELS: tuple[type[Model], ...] = (GBM, Heston)


def checked_model(model: object) -> Model:
    if not isinstance(model, Model):
        names = ", ".join(kind.__name__ for kind in MODELS)
        raise TypeError(f"model must be an instance of one of {names}, got {model!r}")
    return model


__all__ = ["GBM", "MODELS", "Heston", "Model", "checked_model"]
