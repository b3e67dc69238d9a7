"""A model fitted to a history."""

import math
from dataclasses import dataclass

from mcpy.base.estimate import rounded
from mcpy.models import Model


@dataclass(frozen=True, kw_only=True, repr=False)
class Fit:
    """A model fitted to a history. It prints as a table.

    Attributes
    ----------
    model : a model
        Its `spot` is the latest price. A `Dias` or a `Marlim` has an `age` at which its variance
        correction has reached its limit, so that it forecasts the process that was fitted.
    stderr : dict
        The standard error of each fitted field, if the model is true. Where the likelihood has a
        ridge it is widened, so that 1.96 errors each way span the 95% profile-likelihood interval.
        It is infinite where the prices say nothing of the field.
    log_likelihood : float
        The log-likelihood of the prices themselves, given the first, so that it compares between
        models. Empirical has no density, and uses the probability of drawing these returns.
    """

    model: Model
    stderr: dict[str, float]
    log_likelihood: float

    def _rows(self) -> list[list[str]]:
        return [
            [name, rounded(getattr(self.model, name), error), rounded(error, error)]
            if 0 < error < math.inf
            else [name, f"{getattr(self.model, name):.4g}", "unknown" if error else "0"]
            for name, error in self.stderr.items()
        ]

    @property
    def _fixed(self) -> dict[str, float]:
        """The fields, other than the spot, that the fit sets without estimating them."""
        return {"age": age} if (age := getattr(self.model, "age", 0)) else {}

    def __repr__(self) -> str:
        lines = [f"{name:<15}{value} ± {error}" for name, value, error in self._rows()]
        lines += [f"{name:<15}{value:.12g}" for name, value in self._fixed.items()]
        title = f"{type(self.model).__name__}, with a log-likelihood of {self.log_likelihood:.2f}"
        return "\n".join([title, *lines])
