"""The base of the models that reprice a surface: its market, its tables and their adjoints."""

import datetime
from abc import abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, cast

import numpy as np

from mccore._reuse import reused
from mccore.steppers.local_vol import LocalVolatility
from mcpy.base import Floats, Form, Parameter, Row, checked_instance, fields_of
from mcpy.base.observables import VARIANCE_SLOPE
from mcpy.market.curves import Curve
from mcpy.market.quotes import LATEST
from mcpy.market.surface import VolSurface
from mcpy.models import parameters
from mcpy.models.capabilities import (
    BrownianBridge,
    Driven,
    Fitted,
    StepRules,
)
from mcpy.models.equity import Equity
from mcpy.models.local_steps import quote_steps
from mcpy.models.model import StepperRequest
from mcpy.models.step_tables import ByVariances, StepTables, Variances

KEPT_TABLES = 6  # sets, which is enough for the points of a gamma
# The fields that other models hold themselves, and that these take from their surface.
MARKET = {"spot": parameters.SPOT, "rate": parameters.INTEREST_RATE, "div": parameters.YIELD}


def _checked_surface(name: str, given: object) -> VolSurface:
    return checked_instance(name, given, VolSurface, [VolSurface])


def _from_surface(name: str) -> property:
    return property(lambda self: getattr(self.surface, name), doc=f"The surface's `{name}`.")


@dataclass(frozen=True, kw_only=True)
class SurfaceModel(Equity, BrownianBridge, Driven, StepRules, Fitted):
    """A model whose European options are priced by a `VolSurface`, which also holds its market."""

    surface: Annotated[
        VolSurface, Parameter(Form.TERMS, check=_checked_surface, scale=None, version=3)
    ]
    if not TYPE_CHECKING:  # These are not fields here, which a type checker cannot be told.
        spot: ClassVar = _from_surface("spot")
        rate: ClassVar = _from_surface("rate")
        div: ClassVar = _from_surface("div")
        dividends: ClassVar = ()

    _is_linear_in_drivers, _kernel_base = False, LocalVolatility

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, _, value in fields_of(self)}

    @property
    def _todays_of_parts(self) -> Mapping[str, datetime.date | None]:
        return {"the surface": self.surface.today}

    def _parts_on(self, today: datetime.date, closes: tuple[float, ...]) -> dict[str, Any]:
        return {"surface": self.surface._moved(today=today)} if self.surface.today else {}

    def _shown(self, name: str, room: int) -> str:
        return self.surface._brief if name == "surface" else super()._shown(name, room)

    def _parameters(self) -> Iterator[tuple[str, Parameter, Any]]:
        yield from ((name, each, getattr(self, name)) for name, each in MARKET.items())
        yield "implied_vol", parameters.VOLATILITY, float(self.surface.implied_vol.mean())
        yield from super()._parameters()

    def _replaced(self, name: str, value: Any) -> Self:  # noqa: ANN401
        if name == "implied_vol":
            change = value - self.surface.implied_vol.mean()
            return replace(self, surface=self.surface._shifted(change))
        if name in MARKET:
            return replace(self, surface=self.surface._moved(**{name: value}))
        return super()._replaced(name, value)

    def _with_carry(self, rate: float | Curve, div: float | Curve, premium: float) -> Self:
        return replace(self, surface=self.surface._moved(rate=rate, div=div), premium=premium)

    def _advanced(self, time: float) -> Self:
        return replace(self, surface=self.surface._advanced(time))

    @property
    def _longest_advance(self) -> float:
        return float(self.surface.expiry.min()) / 2

    def _check_dates(self, dates: Floats) -> None:
        super()._check_dates(dates)
        if dates[-1] > LATEST:
            raise ValueError(
                f"the last date must be at most {LATEST} years away under {type(self).__name__}, "
                f"got {dates[-1]:g}"
            )

    def _total_variance(self, time: float) -> float:
        return float(self.surface._solution.local_vols.total_variance(np.array(time)))

    def _tail_weight(self, order: float, time: float, conditional: bool) -> float:
        return order * (order - 1) / 2 * self._total_variance(time)

    @property
    def _variance_rows(self) -> tuple[Row, ...]:
        today = float(self.surface._solution.local_vols.pieces[0].at(np.zeros(1))[0]) ** 2
        rows = {"integrated_variance": 0.0, VARIANCE_SLOPE: 0.0, "variance": today}
        return tuple(Row(name, value, is_markov=False) for name, value in rows.items())

    def _bridge(self, lengths: Floats) -> Floats:
        return np.zeros((len(lengths), 2))

    @abstractmethod
    def _variances(self, horizon: float) -> Variances:
        """The parts of the price's variance, as functions of the moneyness, until the `horizon`."""

    def _plan(
        self, request: StepperRequest, growth: Floats, means: Floats
    ) -> tuple[Floats, Floats, float]:
        """Return the kernel's arguments, given the mean of any V today and after each step."""
        lengths, found = request.lengths, self._tables(request.lengths, request.scheme)
        forwards = self.surface._growth(np.append(0, np.cumsum(lengths)))
        columns = forwards[:-1], forwards[1:], growth, lengths, means[:-1], means[1:]
        steps = np.column_stack([*found.columns, *columns])
        return found.tables, steps, self._variance_rows[-1].today

    def _tables(self, lengths: Floats, scheme: str) -> StepTables:
        """Return the tables for these steps. Recent ones are kept, as many bumps can reuse them."""
        is_euler = scheme == "euler" and scheme in self._schemes

        def tables() -> StepTables:
            variances = self._variances(float(np.cumsum(lengths).max(initial=0)))
            total_variance = self.surface._solution.local_vols.total_variance
            return StepTables(variances, lengths, lambda t: np.sqrt(total_variance(t)), is_euler)

        return reused("step tables", (self._fit, lengths.tobytes(), is_euler), tables, KEPT_TABLES)

    @property
    def _fit(self) -> Hashable:
        """The object from which the `_variances` come."""
        return self.surface._solution

    @abstractmethod
    def _by_variances(self, gradient: Floats, parts: Iterable[ByVariances]) -> Floats:
        """Return `_by_fit_outputs`, whose first columns add to this gradient by the pieces."""

    @property
    def _fit_inputs(self) -> Floats:
        return np.append(self.surface._quotes.implied_vol, self.surface._quotes._moneyness)

    def _quote_steps(self, dates: Floats) -> list[Floats]:
        return quote_steps(self.surface._solution, dates)

    def _keep_fit_of(self, original: Fitted) -> bool:
        surface = cast(SurfaceModel, original).surface
        if not np.array_equal(self.surface.expiry, surface.expiry):
            return False
        vars(self.surface)["_solution"] = surface._solution
        return True

    def _by_fit_outputs(self, by_kernel: Floats, lengths: Floats, scheme: str) -> Floats:
        local_vols, found = self.surface._solution.local_vols, self._tables(lengths, scheme)
        gradient = np.zeros((len(by_kernel), local_vols.offsets[-1]))
        by_today = 2 * self._variance_rows[-1].today * by_kernel[:, -1:]
        local_vols.add_gradient(gradient, 0, np.zeros(1), by_today)
        return self._by_variances(gradient, found.reverse(by_kernel[:, : found.tables.size]))

    def _by_fit_inputs(self, by_outputs: Floats, seed: int) -> Floats:
        return self.surface._solution.by_quotes(by_outputs, len(self.surface._quotes))

    def _flow_tail(self, lengths: Floats, scheme: str) -> float:
        return self._tables(lengths, scheme).flow_tail
