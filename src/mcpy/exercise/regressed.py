"""What the policies of traced products share, whether for a contract's options or for states."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from mcpy.engine.options import SimulationOptions
from mcpy.estimators.estimator import Estimator
from mcpy.models import Model, dividends_until
from mcpy.products import FollowsPolicy, PathProduct

LONGEST_HEDGE = 1.0  # in the variance of ln price. Over more, a hedge's own tail is too heavy.


class RegressedPolicy(FollowsPolicy):
    """A traced product, together with a policy that least squares has fitted."""

    fitted_paths: int
    hedged: bool

    _reduces_own_variance = False

    @property
    def _is_hedged(self) -> bool:
        return self.hedged

    @property
    @abstractmethod
    def first_decision(self) -> float:
        """The date of the first decision that a Greek's bump can change."""

    def described(self, estimator: Estimator) -> Estimator:
        """Return its estimator, with what the fit has to say of the method and the error."""
        note = f"exercise policy by least squares on {self.fitted_paths:,} other paths"
        return replace(estimator, note=note)

    @abstractmethod
    def with_hedges(self, wanted: bool) -> Self:
        """Return the product that subtracts its hedges' profits, if their mean is surely 0."""

    @abstractmethod
    def fit_alike(
        self, product: PathProduct, options: SimulationOptions, priced: int
    ) -> "RegressedPolicy":
        """Fit this product again, or one that a Greek has bumped, and hedge it as this one is."""


def may_hedge(model: Model, times: Sequence[float]) -> bool:
    """Do hedges between these times surely have a mean of 0, and a light tail?"""
    longest = np.diff([model._total_variance(time) for time in times]).max(initial=0)
    is_light = model._signed or longest <= LONGEST_HEDGE
    return bool(is_light and not dividends_until(model, times[-1]))
