"""A model fitted to a history."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from mcpy.base.digits import rounded
from mcpy.base.tables import Table, Tabular
from mcpy.models import Model


@dataclass(frozen=True, kw_only=True, repr=False)
class Fit(Tabular):
    """A model fitted to a history. It prints as a table.

    Attributes
    ----------
    model : a model
        Its `spot` is the latest price. A `Dias` or a `Marlim` has an `age` at which its variance
        correction has reached its limit, so that it forecasts the process that was fitted.
    stderr : dict
        The standard error of each fitted field, if the model is true. Where the likelihood has a
        ridge it is widened, so that 1.96 errors each way span the 95% profile-likelihood interval.
        It is infinite where the prices say nothing of the field. A market's keys are such as
        "oil.vol" and "corr.oil.gas".
    log_likelihood : float
        The log-likelihood of the prices themselves, given the first, so that it compares between
        models. Empirical has no density, and uses the probability of drawing these returns.
    measurement_errors : tuple of float
        For a fit to futures, the standard deviation of each maturity's log price about the model's.
    """

    model: Model
    stderr: dict[str, float]
    log_likelihood: float
    measurement_errors: tuple[float, ...] = ()

    @property
    def _values(self) -> dict[str, Any]:
        """The estimates, under the keys of `stderr`."""
        found = {each: value for each, _, value in self.model._parameters()}
        for (i, first), (j, second) in combinations(enumerate(self.model._names), 2):
            found[f"corr.{first}.{second}"] = found["corr"][i][j]
        return found

    def _rows(self) -> list[list[str]]:
        values = self._values
        return [
            [name, rounded(values[name], error), rounded(error, error)]
            if 0 < error < math.inf
            else [name, f"{values[name]:.4g}", "unknown" if error else "0"]
            for name, error in self.stderr.items()
        ]

    @property
    def _fixed(self) -> dict[str, float]:
        """The fields, other than the spot, that the fit sets without estimating them."""
        fields = self.model._parameters()
        return {name: x for name, _, x in fields if name.rpartition(".")[2] == "age" and x}

    @property
    def _measurement_line(self) -> str:
        return f"Measurement errors: {' '.join(f'{each:.4f}' for each in self.measurement_errors)}"

    @property
    def _title(self) -> str:
        return f"{type(self.model).__name__}, with a log-likelihood of {self.log_likelihood:.2f}"

    def _table(self) -> Table:
        values = self._values
        rows = ((name, values[name], error) for name, error in self.stderr.items())
        return Table.of_rows(("field", "value", "stderr"), rows, 1, self._title)

    def __repr__(self) -> str:
        width = max(15, *(len(name) + 1 for name in (*self.stderr, *self._fixed, "")))
        lines = [f"{name:<{width}}{value} ± {error}" for name, value, error in self._rows()]
        lines += [f"{name:<{width}}{value:.12g}" for name, value in self._fixed.items()]
        lines += [self._measurement_line] if self.measurement_errors else []
        return "\n".join([self._title, *lines])
