"""Problems with states, by least squares with one polynomial a date and no controls.

The moves run on arrays of paths, once for each date and state.
"""

from collections.abc import Callable, Hashable, Mapping
from functools import partial, singledispatch
from typing import Any

import numpy as np

from mcpy import products
from mcpy.base import Floats
from mcpy.base.observables import markov_rows
from mcpy.products.traced import Compiled
from mcpy.reference.contracts import MOST_VARIABLES, OnPaths
from mcpy.reference.exercise import Regression
from mcpy.reference.history import History
from mcpy.reference.market import discounts
from mcpy.tracing.context import Operand
from mcpy.tracing.plain import Plain, plain

MOST_VALUES = 2**22  # paths times states, which limits the memory
RECENT = 2  # past prices that are variables, if the moves read any

MovesOf = Callable[[OnPaths, int, Any], Mapping[Hashable, Operand]]  # of a date's index and a state


@singledispatch
def problem_of(product: Compiled) -> tuple[Hashable, MovesOf]:
    """Return the first state, and the moves. One that may not be made has the cash -inf."""
    raise NotImplementedError(type(product).__name__)


@problem_of.register
def _switching(product: products.Switching) -> tuple[Hashable, MovesOf]:
    keywords = {name: plain(value) for name, value in product.params.items()} | dict(product.fixed)
    dates = product._decision_dates
    return product.start, lambda c, at, state: product.moves(c, dates[at], state, **keywords)


@problem_of.register
def _swing(swing: products.Swing) -> tuple[Hashable, MovesOf]:
    dates, side = swing._dates, 1 if swing.kind == "call" else -1

    def moves(c: OnPaths, at: int, used: int) -> Mapping[Hashable, Operand]:
        if used == swing.rights:
            return {}
        take: dict[Hashable, Operand] = {
            used + 1: side * swing.volume * (c.spot(dates[at], 0) - swing.strike)
        }
        is_forced = used + len(dates) - at == swing.min_rights
        return take if is_forced else {used: 0, **take}

    return 0, moves


@problem_of.register
def _storage(store: products.Storage) -> tuple[Hashable, MovesOf]:
    grid, dates = store._levels, store._dates

    def moves(c: OnPaths, at: int, state: int) -> Mapping[Hashable, Operand]:
        (sources, targets), spot = grid.moves_on(at), c.spot(dates[at], 0)
        found: dict[Hashable, Operand] = {}
        for target in targets[slice(*np.searchsorted(sources, [state, state + 1]))].tolist():
            bought = grid.levels[target] - grid.levels[state]
            price = spot + (store.inject_cost if bought > 0 else -store.withdraw_cost)
            is_open = at + 1 < len(dates) or target == grid.end
            found[target] = -bought * price if is_open else -np.inf
        return found

    return grid.start, moves


class SwitchingPayoff:
    """Pays a problem on each history. Its policy is fitted on the first history that it sees."""

    def __init__(self, product: Compiled, maturity: float) -> None:
        self.product, self.maturity = product, maturity
        self.start, self.moves = problem_of(product)
        self.states: list[list[Hashable]] = []  # before each date's move
        self.past: list[list[float]] = []  # the dates whose prices each date's moves read
        self.draws: dict[str, tuple[float, object]] = {}  # the date and the distribution of each
        self.fits: dict[int, Regression] = {}

    def pay(self, history: History) -> Floats:
        """Return each path's amount in money of the maturity."""
        c = _Reading(history, self.product._shape_under(history.model))
        size, final = history.batch.size, discounts(history.model, self.maturity)
        later: dict[Hashable, Floats] | None = None  # what each state goes on to get
        with np.errstate(all="ignore"):
            self._search(c)
            for at, date in reversed(list(enumerate(self.product._dates))):
                factor = c.discount(date, date) / final
                offers = {state: self._offers(c, at, state) for state in self.states[at]}
                if later is None:
                    later = {x: np.zeros(size) for each in offers.values() for x in each}
                    fitted = later
                else:
                    fitted = self._continuations(c, at, offers, later, factor)
                best = partial(_best, later, fitted, factor, size)
                later = {state: x for state in offers if (x := best(offers[state])) is not None}
        assert later
        return later[self.start]

    def _search(self, c: "_Reading") -> None:
        """Find each date's states on the first history. On later ones, only make the same draws."""
        if self.states:
            for name, (date, distribution) in self.draws.items():
                c._draw(name, date, distribution)
            return
        self.states = [[self.start]]
        for at in range(len(self.product._dates)):
            c.read.clear()
            reached = (x for state in self.states[at] for x in self._offers(c, at, state))
            self.states.append(list(dict.fromkeys(reached)))
            self.past.append(sorted(c.read))
        self.draws = {name: (c.known[name], each) for name, each in c.distributions.items()}

    def _offers(self, c: OnPaths, at: int, state: Hashable) -> dict[Hashable, Floats]:
        return {x: c._scalar("cash", cash).data for x, cash in self.moves(c, at, state).items()}

    def _continuations(
        self, c: "_Reading", at: int, offers: Mapping[Hashable, Mapping[Hashable, Floats]],
        later: Mapping[Hashable, Floats], factor: Floats,
    ) -> dict[Hashable, Floats]:  # fmt: skip
        """Regress every state's later cash on one basis, in money of the date."""
        cash = (x for each in offers.values() for x in each.values() if len(x) > 1)
        variables = self._variables(c, at, next(cash, None))
        if at not in self.fits:
            blank = Regression.of(variables, np.zeros(len(variables)))
            columns = np.column_stack([blank.columns(variables), variables[:, :1]])
            realised = np.transpose(list(later.values())) / np.reshape(factor, (-1, 1))
            sizes = abs(columns).max(axis=0) + 1e-300
            solution = np.linalg.lstsq(columns / sizes, realised, rcond=1e-9)[0]
            self.fits[at] = blank._replace(coefficients=solution / sizes[:, None])
        fit = self.fits[at]
        columns = np.column_stack([fit.columns(variables), variables[:, :1]])
        return dict(zip(later, fit.coefficients.T @ columns.T, strict=True))

    def _variables(self, c: "_Reading", at: int, cash: Floats | None) -> Floats:
        """Return paths x variables. Among several, some move's cash comes first."""
        date, model = self.product._dates[at], c.model
        assets, others = len(model._spots), list(enumerate(markov_rows(model)))[len(model._spots) :]
        past = sorted({x for each in self.past[at + 1 :] for x in each if 0 < x < date})
        rows = [
            *(c._spot(date, asset).data for asset in range(assets)),
            *(c._row(row, date).data ** (0.5 if x.is_variance else 1) for row, x in others),
            *(c.draws[name] for name, (known, _) in self.draws.items() if known <= date),
            *(c._spot(x, asset).data for x in past[-RECENT:] for asset in range(assets)),
            *(
                each[c._row_of(date)]
                for each in (c.pasts if past or c.history.batch.is_monitored else ())
            ),
        ]
        rows = [cash, *rows] if len(rows) > 1 and cash is not None else rows
        variables = np.column_stack([np.broadcast_to(each, c.size) for each in rows])
        return np.asarray(np.nan_to_num(variables[:, :MOST_VARIABLES], posinf=0, neginf=0))


class _Reading(OnPaths):
    """Notes which dates' prices are read, and which inputs are drawn."""

    def __init__(self, *arguments: Any) -> None:  # noqa: ANN401
        super().__init__(*arguments)
        self.read: set[float] = set()
        self.distributions: dict[str, object] = {}

    def _draw(self, name: str, date: float, distribution: object) -> Plain:
        self.distributions[name] = distribution
        return super()._draw(name, date, distribution)

    def _spot(self, date: float, asset: int) -> Plain:
        self.read.add(date)
        return super()._spot(date, asset)


def _best(
    later: Mapping[Hashable, Floats], fitted: Mapping[Hashable, Floats], factor: Floats, size: int,
    offers: Mapping[Hashable, Floats],
) -> Floats | None:  # fmt: skip
    """Return what a state gets by its best move, or None if it has no way on."""
    if not offers:
        return np.zeros(size)
    most, got = np.empty(0), None
    for target, cash in offers.items():
        if target in later and cash.max() > -np.inf:
            value, total = cash + fitted[target], factor * cash + later[target]
            if got is not None:
                value, total = np.maximum(most, value), np.where(value > most, total, got)
            most, got = value, total
    return got
