"""Run a contract's function on one given path, to see what it pays."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from mcpy.base import Floats, Observables, _checks, brief
from mcpy.base.observables import RATE_FACTOR, row_index
from mcpy.market.dates import SINGLE_PRECISION, checked_dates
from mcpy.market.days import as_given, is_dated, moments_of, years_of
from mcpy.market.past import NO_CLOSES, Past
from mcpy.models import Model, checked_model
from mcpy.models.capabilities import RandomRates, loaded_rows
from mcpy.products.compiled import CompiledContract
from mcpy.products.inputs import futures_terms, known_variance
from mcpy.products.product import PathProduct
from mcpy.products.traced import Traced
from mcpy.tracing.context import Kind, ModelShape, Operand
from mcpy.tracing.errors import ContractError
from mcpy.tracing.plain import Plain, PlainContext, not_finite


class Payment(NamedTuple):
    """One payment to the holder, as `Contract.replay` returns it.

    Attributes
    ----------
    time : float
        The date on which it is paid, in years. For a payment with `settle`, it is that date.
    amount : float
        In money of that date.
    name : str or None
        The name that the contract gave it.
    """

    time: float
    amount: float
    name: str | None


class WrittenAsContract(Traced):
    """A product of which nothing is known but its terms, so that its graph must answer for it."""

    def _under(self, model: Observables) -> PathProduct:
        return CompiledContract.of(self, cast(Model, model))

    def _seen_on(self, times: Floats) -> Traced:
        """Return the product as it applies to a path that has only these dates."""
        return self

    def replay(
        self, times: ArrayLike, spots: ArrayLike | Mapping[str, ArrayLike], *,
        model: Model | None = None, states: Mapping[str, ArrayLike] | None = None,
        draws: Mapping[str, float] | None = None, exercise: float | None = None,
    ) -> list[Payment]:  # fmt: skip
        """Return the payments on one path, by running the terms on its numbers.

        Parameters
        ----------
        times : array_like
            In rising order. They must include each date on which the terms read a price, until the
            contract ends. `low`, `high` and `touched` see these dates alone. Calendar dates count
            from the model's `today`, or else from the first of them.
        spots : array_like
            The price on each date, with a column for each asset if there are several. A dict or a
            table of columns by name lets the terms use those names, as does a `Market`.
        model : Model, optional
            The source of today's price, and of any bond, futures price or deterministic variance.
        states : dict, optional
            Other rows of the model's state, such as "variance", "oil.deviation" or "short_rate",
            with a value for each date.
        draws : dict, optional
            The value of each uncertain input, by name.
        exercise : float, optional
            The date on which an option is exercised. By default none is.

        Returns
        -------
        list of Payment
            The (time, amount, name) of each payment that is not 0, in the order that they fall due.

        Examples
        --------
        >>> import mcpy as mc
        >>> note = mc.Autocallable(dates=[1, 2, 3], initial=50, coupon=0.08, notional=100)
        >>> note.replay([1, 2, 3], [45, 52, 40])
        [Payment(time=2.0, amount=116.0, name='called')]
        """
        c = _OnePath(times, spots, model and checked_model(model), states or {}, draws or {})
        when = years_of("exercise", exercise, c.today)
        when = None if when is None else _checks.real("exercise", when, 0)
        self._check_assets(c._shape.assets, c._shape.several)
        past = c._shape.past
        product = (self._timed(past) if self._is_dated(past) else self)._seen_on(c.times)
        product._compiled(c._shape)  # which refuses what no model could price
        payments = []
        for event in c._run(product._function, dict(product._params)):
            if event.kind is Kind.OPTION and not (when is not None and _is_near(event.date, when)):
                continue
            if missing := [each for each in c.missing if each[0] <= event.date]:
                raise min(missing, key=lambda each: each[0])[1]
            if not event.when:
                continue
            if not np.isfinite(amount := float(event.amount)):
                raise not_finite(event)
            payments += [Payment(event.settle, amount, event.name)] * (amount != 0)
            if event.kind is not Kind.PAYMENT:
                when = None if event.kind is Kind.OPTION else when
                break
        if when is not None:
            raise ValueError(f"exercise must be a date with an option on this path, got {when:g}")
        return payments


def _is_near(dates: Operand, date: float) -> Operand:
    return abs(dates - date) <= SINGLE_PRECISION * date


class _OnePath(PlainContext):
    def __init__(
        self, times: ArrayLike, spots: Any, model: Model | None,  # noqa: ANN401
        states: Mapping[str, ArrayLike], draws: Mapping[str, float],
    ) -> None:  # fmt: skip
        names, labels = model._names if model else (), list(getattr(spots, "keys", list)())
        if labels and all(isinstance(each, str) for each in labels) and not hasattr(spots, "dtype"):
            if names and sorted(labels) != sorted(names):
                raise ValueError(f"spots must have the names {brief(names)}, got {brief(labels)}")
            names = names or tuple(labels)
            spots = _checks.array("spots", [spots[name] for name in names]).T
        first = np.ravel(np.array(moments_of("times", times), object))[:1].tolist()
        self.today = (model and model.today) or (as_given(first[0]) if is_dated(first) else None)
        self.times = checked_dates("times", years_of("times", times, self.today))
        prices = _checks.array("spots", spots)
        self.rows = {name: _checks.array(name, row) for name, row in states.items()}
        for name, row in {"spots": prices, **self.rows}.items():
            has_shape = 0 < row.ndim <= 1 + (row is prices) and len(row) == len(self.times)
            if not (has_shape and row.size):
                wanted = f"an entry for each of the {len(self.times):,} times"
                raise ValueError(f"{name} must have {wanted}, got shape {row.shape}")
        self.prices, self.model, self.draws = prices.reshape(len(prices), -1), model, draws
        assets = self.prices.shape[1]
        if model and len(model._spots) != assets:
            raise ValueError(f"model must have the path's {assets} assets, got {len(model._spots)}")
        # A price that is missing is an error only if the contract is still alive on its date.
        self.missing: list[tuple[float, Exception]] = []
        shape = ModelShape(
            assets, prices.ndim == 2 or bool(names), ("spot",) * assets + (*self.rows,),
            frozenset(range(assets, assets + len(self.rows))), ("linear",) * assets, (0,) * assets,
            (True,) * assets, names, tuple(range(assets)),
        )  # fmt: skip
        past = (model and model._past) or (
            self.today and Past(self.today, (NO_CLOSES,) * assets, names)
        )
        super().__init__(shape._replace(past=past))

    def _unknown(self, date: float, fault: str) -> Plain:
        self.missing.append((0.0, ValueError(fault)))
        return Plain(np.nan)

    def _at(self, row: Floats, date: float) -> Plain:
        if (found := np.flatnonzero(_is_near(self.times, date))).size:
            return Plain(row[found[-1]], date)
        fault = f"times must include {date:.9g}, on which the contract reads a price"
        self.missing.append((date, ValueError(fault)))
        return Plain(np.nan, date)

    def _spot(self, date: float, asset: int) -> Plain:
        if self.model and date == 0 < self.times[0]:
            return Plain(self.model._spots[asset])
        return self._at(self.prices[:, asset], date)

    def _row(self, row: int, date: float) -> Plain:
        return self._at(self.rows[self._shape.rows[row]], date)

    def _model_row(self, model: Model, index: int, date: float) -> Operand:
        """The value of one of the model's rows that a formula needs."""
        row = model._state[index]
        name = "short_rate" if row.name == RATE_FACTOR else row.name
        if not date:
            return row.today
        if name not in self.rows:
            raise ContractError(f"replay needs {name!r} among its `states` under this model")
        mean = cast(RandomRates, model)._mean_rate(date) if row.name == RATE_FACTOR else 0
        return self._at(self.rows[name], date) - mean

    def _model_for(self, what: str) -> Model:
        if self.model is None:
            raise ContractError(f"replay needs a `model` for {what}")
        return self.model

    def _known_variance(self, date: float, asset: int) -> Plain:
        model = self._model_for("the variance, or else the variance among its `states`")
        if np.isnan(variance := known_variance(model, date, asset)):
            raise ContractError("replay needs the variance among its `states` under this model")
        return Plain(variance, date)

    def _futures(self, date: float, delivery: float, asset: int) -> Operand:
        model = self._model_for("a futures price")
        terms, row = futures_terms(model, date, delivery)[asset], loaded_rows(model)[asset]
        if np.isnan(terms.scale):
            raise ContractError(f"{self._called(asset)} has no formula for its futures prices")
        factor = self._model_row(model, row, date) if row else None
        return terms.price(self._spot(date, asset) ** terms.power, factor)

    def _bond(self, date: float, maturity: float) -> Operand:
        model = self._model_for("a bond")
        forward = Plain(model._discount(maturity) / model._discount(date), date)
        if (row := row_index(model, RATE_FACTOR)) is None:
            return forward
        shift, loading = cast(RandomRates, model)._bond_terms(date, maturity)
        return forward * np.exp(shift - loading * self._model_row(model, row, date))

    def _extreme(self, start: float, end: float, asset: int, direction: int) -> Plain:
        times = self.times
        within = (times >= start * (1 - SINGLE_PRECISION)) & (times <= end * (1 + SINGLE_PRECISION))
        seen = [*self.prices[within, asset], float(self._spot(end, asset))]
        seen += [self.model._spots[asset]] if self.model and start == 0 < times[0] else []
        return Plain(direction * np.max(direction * np.array(seen)), end)

    def _draw(self, name: str, date: float, distribution: Any) -> Plain:  # noqa: ANN401
        if name not in self.draws:
            raise ContractError(f"replay needs a value for {brief(name)} in its `draws`")
        return Plain(_checks.real(f"draws[{name!r}]", self.draws[name]), date)
