"""Choose the method that fits a model to the history of one price."""

from mcpy.fitting.equities import Rate, fit_empirical, fit_gbm, fit_merton
from mcpy.fitting.history import History
from mcpy.fitting.result import Fit
from mcpy.fitting.reversion import fit_reverting
from mcpy.models import GBM, OU, Dias, Empirical, Marlim, Merton, Model, Schwartz, checked_class
from mcpy.models.reversion import MeanReverting

# Each model that can be fitted, and the fewest prices that it takes.
FITTED: dict[type[Model], int] = {GBM: 3, OU: 5, Dias: 5, Schwartz: 5}
FITTED |= {Merton: 20, Marlim: 20, Empirical: 3}
_EQUITIES = {GBM: fit_gbm, Merton: fit_merton, Empirical: fit_empirical}


def checked_kind(given: object) -> type[Model]:
    advice = "For stochastic volatility, see calibrate. SchwartzSmith takes one table of futures."
    return checked_class(given, FITTED, advice)


def fit_history(kind: type[Model], history: History, rate: Rate = 0.0, div: Rate = 0.0) -> Fit:
    if not issubclass(kind, MeanReverting):
        return _EQUITIES[kind](history, rate, div)
    if div != 0:
        raise ValueError(f"div must be 0 for {kind.__name__}, which has no yield, got {div}")
    return fit_reverting(kind, history, rate)
