"""Contracts: the user's own function runs on arrays of paths, and no program is involved."""

import sys
from collections.abc import Iterator
from functools import cached_property
from types import FrameType
from typing import Any, cast

import numpy as np

from mcpy.base import Flags, Floats, Indices, has_random_rates
from mcpy.base.observables import NUMERAIRE, RATE_FACTOR, markov_rows
from mcpy.models import Market
from mcpy.models.capabilities import member_of
from mcpy.products.inputs import futures_terms, known_variance
from mcpy.products.traced import Traced
from mcpy.reference.exercise import LEAST_IN_THE_MONEY, Regression
from mcpy.reference.extremes import step_extremes
from mcpy.reference.history import History
from mcpy.reference.market import discounts, yields
from mcpy.reference.markets import bond_prices
from mcpy.tracing.context import Event, Kind, ModelShape
from mcpy.tracing.plain import Plain, PlainContext, not_finite
from mcpy.tracing.quantiles import quantiles

MOST_VARIABLES = 16  # of a regression
MOST_FLAGS = 3  # by which its paths are split
COMPARED_PATHS = 1000  # on which two variables must agree to count as one


class ContractPayoff:
    """Pays a contract on each history. Any options are fitted on the first history that it sees."""

    def __init__(self, product: Traced, maturity: float) -> None:
        self.product, self.maturity = product, maturity
        self.fits: dict[int, _Fit] = {}

    def pay(self, history: History) -> Floats:
        """Return each path's amount in money of the maturity, working back through the events."""
        c = OnPaths(history, self.product._shape_under(history.model))
        size = history.batch.size
        events = c._run(self.product._function, dict(self.product._params))
        final = discounts(history.model, self.maturity)
        alive, steps = np.ones(size, bool), []
        for event in events:
            factor = c.discount(event.date, event.settle) / final
            applies = alive & (event.when.data != 0)
            amounts = np.where(applies, factor * event.amount.data, 0)
            if not np.isfinite(amounts).all():
                raise not_finite(event)
            steps.append((event, applies, amounts))
            alive = alive & ~applies if event.kind is Kind.END else alive
        later = np.zeros(size)
        for place, (event, applies, amounts) in reversed(list(enumerate(steps))):
            if event.kind is Kind.OPTION:
                variables = c.variables(event)
                if place not in self.fits:
                    # An amount that is no better than the worst outcome of waiting is never taken.
                    worst = event.side * (event.side * later[applies]).min(initial=0)
                    self.fits[place] = _Fit(variables, applies, later, amounts, worst, event.side)
                applies = self.fits[place].exercises(variables, applies, amounts)
            later = np.where(applies, amounts + later * (event.kind is Kind.PAYMENT), later)
        return later


class _Fit:
    """One option's regressions: one for each combination of the first few flags."""

    def __init__(
        self, variables: Floats, allowed: Flags, later: Floats, amounts: Floats, worst: float,
        side: int,
    ) -> None:  # fmt: skip
        self.worst, self.side = worst, side
        considered = allowed & (side * (amounts - worst) > 0)
        sample = variables[considered]
        is_flag = ((sample == 0) | (sample == 1)).all(axis=0)
        _, distinct = np.unique(sample[:COMPARED_PATHS].round(12), axis=1, return_index=True)
        varied = [at for at in sorted(distinct) if len(sample) and np.ptp(sample[:, at])]
        self.flags = [at for at in varied if is_flag[at]][:MOST_FLAGS]
        self.numbers = [at for at in varied if at not in self.flags][:MOST_VARIABLES] or [0]
        self.regressions = {
            cell: Regression.of(variables[paths][:, self.numbers], (later - amounts)[paths])
            for cell, paths in self._cells(variables, considered)
            if len(paths) >= LEAST_IN_THE_MONEY
        }

    def _cells(self, variables: Floats, wanted: Flags) -> Iterator[tuple[float, Indices]]:
        cells = variables[:, self.flags] @ 2.0 ** np.arange(len(self.flags))
        return ((each, np.flatnonzero(wanted & (cells == each))) for each in np.unique(cells))

    def exercises(self, variables: Floats, allowed: Flags, amounts: Floats) -> Flags:
        result = np.zeros(len(amounts), bool)
        considered = allowed & (self.side * (amounts - self.worst) > 0)
        for cell, paths in self._cells(variables, considered):
            if fit := self.regressions.get(cell):
                excess = fit.columns(variables[paths][:, self.numbers]) @ fit.coefficients
                result[paths] = self.side * excess < 0
        return result


class OnPaths(PlainContext):
    """The context whose values are arrays, which it reads from a history."""

    def __init__(self, history: History, shape: ModelShape) -> None:
        super().__init__(shape)
        self.history, self.model, self.size = history, history.model, history.batch.size
        self.spots = history.states["spot"].reshape(len(history.times), self.size, -1)
        self.units = np.abs(np.where(self.model._spots, self.model._spots, 1))  # of performance
        self.draws: dict[str, Floats] = {}
        self.known: dict[str, float] = {}  # the date from which each draw is known
        self.locals: dict[int, list[Plain]] = {}  # of the function, at each option

    def _row_of(self, date: float) -> int:
        return int(np.argmin(abs(self.history.times - date)))

    def _spot(self, date: float, asset: int) -> Plain:
        if not date:
            return Plain(self.model._spots[asset])
        return Plain(self.spots[self._row_of(date), :, asset], date)

    def _row(self, row: int, date: float) -> Plain:
        name, today, *_ = self.model._state[row]
        return Plain(self.history.states[name][self._row_of(date)] if date else today, date)

    def discount(self, date: float, settle: float) -> Floats:
        """Return each path's worth today of one unit that is known at `date` and paid later."""
        if not (date and has_random_rates(self.model)):
            return discounts(self.model, settle)
        deflator = np.exp(-self.history.states[NUMERAIRE][self._row_of(date)])
        return np.asarray(discounts(self.model, date) * deflator * self._bond(date, settle).data)

    def _known_variance(self, date: float, asset: int) -> Plain:
        return Plain(known_variance(self.model, date, asset), date)

    def _futures(self, date: float, delivery: float, asset: int) -> Plain:
        """Return the futures price from a traded asset's carry, or else by the model's formula."""
        model, spot = self.model, self._spot(date, asset).data
        member = member_of(model, asset)
        due = [(at, cash) for at, cash in getattr(member, "dividends", ()) if date < at <= delivery]
        times = np.array([date, *(at for at, _ in due), delivery])
        if (paid := yields(model, times)) is None:
            terms, row = futures_terms(model, date, delivery)[asset], self._shape.loaded_rows[asset]
            factor = self._row(row, date).data if row else None
            return Plain(terms.price(spot**terms.power, factor), date)
        carries = np.exp(-paid[:, asset]) / discounts(model, times)
        rates, sizes = (np.ravel(getattr(member, x, 0)) for x in ("jump_rate", "jump_return"))
        survivals = np.exp(-(rates * (sizes == -1)).sum() * (times[1:-1] - date))
        left = spot / carries[0] - np.dot([cash for _, cash in due], survivals / carries[1:-1])
        return Plain(np.maximum(left, 0) * carries[-1], date)

    def _bond(self, date: float, maturity: float) -> Plain:
        if date < maturity and (row := self._shape.row(RATE_FACTOR)):
            factor = self._row(row, date).data
            return Plain(bond_prices(cast(Market, self.model), date, maturity, factor), date)
        return Plain(discounts(self.model, maturity) / discounts(self.model, date), date)

    @cached_property
    def extremes(self) -> dict[int, Floats]:
        """Each side's extremes, as steps x paths x assets. The sides are drawn independently."""
        return {direction: step_extremes(self.history, direction) for direction in (-1, 1)}

    def _extreme(self, start: float, end: float, asset: int, direction: int) -> Plain:
        within = self.extremes[direction][self._row_of(start) : self._row_of(end), :, asset]
        return Plain(direction * within.max(axis=0), end)

    def _draw(self, name: str, date: float, distribution: Any) -> Plain:  # noqa: ANN401
        if name not in self.draws:
            scores = self.history.batch.rng.normal(size=self.size)
            self.draws[name] = quantiles(distribution, scores)
        self.known[name] = min(date, self.known.get(name, date))
        return Plain(self.draws[name], self.known[name])

    def _checked(self, event: Event) -> Event:
        """The function's own variables stand in for the values that a program would keep."""
        if event.kind is Kind.OPTION:
            frames, found = _callers(sys._getframe(3)), []
            for value in (each for frame in frames for each in frame.f_locals.values()):
                items = value if isinstance(value, list | tuple) else [value]
                known = [x for x in items if isinstance(x, Plain) and x.date <= event.date]
                found += known[-1:]
            self.locals[id(event)] = found
        return event

    @cached_property
    def pasts(self) -> list[Floats]:
        """The running lowest, highest and mean of the worst performance, as rows x paths."""
        worst = (self.spots / self.units).min(axis=2)
        means = np.cumsum(worst, axis=0) / np.arange(1, len(worst) + 1)[:, None]
        return [np.minimum.accumulate(worst), np.maximum.accumulate(worst), means]

    def variables(self, event: Event) -> Floats:
        """Return paths x variables, the most telling first."""
        row, assets = self._row_of(event.date), len(self.model._spots)
        spots = np.array([self._spot(event.date, at).data for at in range(assets)])
        ranked = np.sort(spots / self.units[:, None], axis=0)
        others = list(enumerate(markov_rows(self.model)))[assets:]
        rows = [
            event.amount.data,
            *(spots if assets == 1 else [ranked[0], ranked[-1]]),
            *(self._row(at, event.date).data ** (0.5 if x.is_variance else 1) for at, x in others),
            *(each for value in self.locals[id(event)] for each in np.atleast_2d(value.data)),
            *(self.draws[name] for name, date in self.known.items() if date <= event.date),
            *(past[row] for past in (self.pasts if event.date else ())),
            *spots,
        ]
        variables = np.column_stack([np.broadcast_to(each, self.size) for each in rows])
        return np.asarray(np.nan_to_num(variables, posinf=0, neginf=0))


def _callers(frame: FrameType | None) -> Iterator[FrameType]:
    """Yield the frames from this one out to the contract's own function."""
    while frame and frame.f_code is not PlainContext._run.__code__:
        yield frame
        frame = frame.f_back
