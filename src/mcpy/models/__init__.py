"""Models: validated, immutable parameters, and the steppers that they make.

A class that is imported here and listed in `__all__` is public, and a model may be used in files
unless it holds a function.
"""

from collections.abc import Collection

from mccore._brief import brief
from mcpy.base.terms import checked_instance
from mcpy.models.bates import Bates
from mcpy.models.capabilities import can_jump, has_gaussian_draws, is_lognormal, period_of
from mcpy.models.commodity import reversion_speed
from mcpy.models.empirical import Empirical
from mcpy.models.equity import Equity, dividends_until
from mcpy.models.gbm import GBM
from mcpy.models.heston import Heston
from mcpy.models.hull_white import HullWhiteSV
from mcpy.models.local_vol import LocalVol, StochasticLocalVol
from mcpy.models.market import Market
from mcpy.models.marlim import Marlim
from mcpy.models.merton import Merton
from mcpy.models.model import Model, span
from mcpy.models.multi_gbm import MultiGBM
from mcpy.models.process import Process
from mcpy.models.quanto import Quanto
from mcpy.models.reversion import OU, Dias, Schwartz
from mcpy.models.schwartz_smith import SchwartzSmith
from mcpy.models.short_rate import HullWhiteRate
from mcpy.models.svcj import SVCJ

__all__ = [  # noqa: RUF022  # in the order in which messages offer them
    "GBM", "Heston", "Bates", "SVCJ", "Merton", "MultiGBM", "HullWhiteSV", "Empirical",
    "OU", "Dias", "Schwartz", "Marlim", "SchwartzSmith", "LocalVol", "StochasticLocalVol",
    "Market", "Process", "Quanto", "HullWhiteRate",
]  # fmt: skip
MODELS: tuple[type[Model], ...] = tuple(
    kind for kind in map(globals().__getitem__, __all__) if issubclass(kind, Model)
)
# The models that hold no function, and so can be saved or named in a file.
SAVED_MODELS = tuple(kind for kind in MODELS if kind is not Process)


def checked_model(model: object) -> Model:
    found = checked_instance("model", model, Model, MODELS)
    found._refresh()
    return found


def checked_class(given: object, allowed: Collection[type[Model]], advice: str) -> type[Model]:
    for kind in allowed:
        if given is kind:
            return kind
    must = f"model_class must be one of {', '.join(kind.__name__ for kind in allowed)}"
    if any(given is kind for kind in MODELS):
        raise ValueError(f"{must}, got {getattr(given, '__name__', '')}. {advice}")
    raise TypeError(f"{must}, as the class and not a name or an instance, got {brief(given)}")
