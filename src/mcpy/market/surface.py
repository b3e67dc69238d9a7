"""A surface of implied volatilities that is free of static arbitrage."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from mccore._reuse import reused
from mcpy.base import LARGEST_AMOUNT, Flags, Floats, Form, Parameter, Unit, _checks, warn
from mcpy.base.parameters import LIKELY_RATE
from mcpy.base.terms import Terms, fields_of
from mcpy.market.curves import accruals, check_exponent, curve_as_of
from mcpy.market.days import DAY, DatedArray, is_dated, moments_of, years_of
from mcpy.market.fit_adjoint import FittedSolution
from mcpy.market.quotes import ARRAYS, LATEST, Quotes, checked_arrays, checked_quotes
from mcpy.market.surface_fit import fit_surface

# A quote with no spread is honoured within this: half a point, or a fiftieth of a high volatility.
ALLOWANCE, RELATIVE_ALLOWANCE = 0.005, 0.02
ROUNDING = 1e-5  # of a volatility, by which it may pass its bid or its ask
KEPT_FITS = 128
SAME_MONEYNESS = 1e-13  # within which a moved surface keeps its fit

_QUOTED = Parameter(Form.ARRAY, scale=None)
_OPTIONAL = _QUOTED._replace(saved_if_default=False)
_RATE = Parameter(Form.ARRAY, likely=LIKELY_RATE, scale=None)


@dataclass(frozen=True, kw_only=True, eq=False)
class VolSurface(Terms):
    """Implied volatilities at every strike and expiry, fitted to quotes and free of arbitrage.

    It is the surface of a local volatility, which is fitted so that its prices are nearest to the
    quotes. So it holds no arbitrage even where they do, and it misses the quotes that are at fault.

    Parameters
    ----------
    spot : float
        Today's price of the asset.
    strike, expiry, implied_vol : array_like
        The quotes of European options, with 0.2 for a volatility of 20%. They broadcast, so a
        column of expiries and a row of strikes go with a table of volatilities.
    rate, div : float, Curve or array_like, default 0
        The interest rate and the dividend yield. An array holds each option's zero rate, and is
        kept as a `Curve`.
    weights : array_like, optional
        The relative weight of each quote's squared error. A weight of 0 leaves the quote out.
    bid_vol, ask_vol : array_like, optional
        The spreads. Each error is measured against its own, so a tight quote counts for more.
    today : date or str, optional
        The day from which any dates count, in `expiry`, the curves and the methods' arguments.

    Warns
    -----
    RuntimeWarning
        If some quotes are `missed`.

    Examples
    --------
    >>> import mcpy as mc
    >>> vols = [[0.252, 0.209, 0.178], [0.238, 0.207, 0.183]]
    >>> surface = mc.VolSurface(spot=100, strike=[85, 100, 115], expiry=[[0.5], [1]],
    ...                         implied_vol=vols, rate=0.03)
    >>> round(surface.vol(100, 1), 3), round(surface.vol(90, 0.75), 2)
    (0.207, 0.23)
    """

    spot: Annotated[float, Parameter(unit=Unit.MONEY, high=LARGEST_AMOUNT, positive=True)]
    strike: Annotated[Any, _QUOTED]
    expiry: Annotated[Any, _QUOTED]
    implied_vol: Annotated[Any, _QUOTED]
    rate: Annotated[Any, _RATE] = 0.0
    div: Annotated[Any, _RATE] = 0.0
    weights: Annotated[Any, _OPTIONAL] = None
    bid_vol: Annotated[Any, _OPTIONAL] = None
    ask_vol: Annotated[Any, _OPTIONAL] = None
    today: Annotated[Any | None, DAY] = None

    @classmethod
    def from_quotes(cls, quotes: Quotes, *, weights: ArrayLike | None = None) -> Self:
        """Fit a surface to what `read_quotes` returns, weighting each quote by its spread.

        Parameters
        ----------
        quotes : Quotes
            The quotes, whose spot, rates and today the surface also takes.
        weights : array_like, optional
            Further weights, one for each quote.
        """
        quotes = checked_quotes(quotes)
        weights = None if weights is None else quotes._checked_weights(weights)
        fields: dict[str, Any] = quotes._market | quotes._quoted
        return cls(weights=weights, **fields)

    def vol(self, strike: ArrayLike, expiry: ArrayLike) -> Any:  # noqa: ANN401
        """Return the implied volatility.

        Parameters
        ----------
        strike, expiry : float or array_like
            They broadcast. A strike is above 0, and an expiry is from 0 to 100 years.

        Returns
        -------
        float or ndarray
        """
        moneyness, times = self._checked_points({"strike": strike, "expiry": expiry})
        vols = self._solution.implied_vols(moneyness.ravel(), times.ravel())
        return vols.reshape(times.shape)[()] if times.ndim else float(vols[0])

    def local_vol(self, spot: ArrayLike, time: ArrayLike) -> Any:  # noqa: ANN401
        """Return Dupire's local volatility, as it holds from `time` on.

        Parameters
        ----------
        spot, time : float or array_like
            They broadcast. A spot is above 0, and a time is from 0 to 100 years.

        Returns
        -------
        float or ndarray
        """
        moneyness, times = self._checked_points({"spot": spot, "time": time})
        vols = self._solution.local_vols.at(moneyness.ravel(), times.ravel())
        return vols.reshape(times.shape) if times.ndim else float(vols[0])

    def forward(self, time: ArrayLike) -> Any:  # noqa: ANN401
        """Return the forward price for delivery at `time`: years, a tenor or a date."""
        times = _checks.array("time", years_of("time", time, self.today), 0, _checks.LONGEST_TIME)
        prices = self.spot * np.exp(self._growth(times))
        return prices if times.ndim else float(prices)

    @property
    def errors(self) -> Floats:
        """The surface's implied volatility less each quote's: 0.01 is one point."""
        return self._errors

    @cached_property
    def _errors(self) -> Floats:
        quotes = self._quotes
        errors = self._solution.implied_vols(quotes._moneyness, quotes.expiry) - quotes.implied_vol
        errors.flags.writeable = False
        return errors.reshape(quotes._shape)

    @property
    def missed(self) -> Flags:
        """Whether each quote could not be honoured.

        That is so if the surface lies outside its spread or, if it has none, over half a point from
        it. A quote whose weight is 0 is never missed.
        """
        quotes, errors = self._quotes, self.errors.ravel()
        vols, allowance = quotes.implied_vol + errors, RELATIVE_ALLOWANCE * quotes.implied_vol
        is_outside = (vols < quotes.bid_vol - ROUNDING) | (vols > quotes.ask_vol + ROUNDING)
        is_far = abs(errors) > np.maximum(ALLOWANCE, allowance)
        missed = np.where(quotes.ask_vol > quotes.bid_vol, is_outside, is_far) & (self._weights > 0)
        return np.reshape(missed, quotes._shape)

    def _settle(self) -> None:
        for name in "rate", "div":
            self._store(name, curve_as_of(name, getattr(self, name), self.today))
        given = moments_of("expiry", self.expiry)
        self._store("expiry", years_of("expiry", given, self.today))
        self._validate()
        if is_dated(given):
            self._store("expiry", self.expiry.view(DatedArray))
            self.expiry.days_given = np.broadcast_to(np.array(given, object), self.expiry.shape)

    def _validate(self) -> None:
        arrays = checked_arrays(**{name: getattr(self, name) for name in ARRAYS})
        quotes = Quotes._of(self.spot, arrays, {"rate": self.rate, "div": self.div})
        for name in ARRAYS[:-2]:  # all but the rates
            if getattr(self, name) is not None:
                self._store(name, getattr(quotes, name).reshape(quotes._shape))
        if self.weights is not None:
            self._store("weights", quotes._checked_weights(self.weights).reshape(quotes._shape))
            self.weights.flags.writeable = False
        vars(self).update(quotes._curves, _checked=quotes)
        if not (quotes._has_price & (self._weights > 0)).any():
            raise ValueError(
                "implied_vol must hold a quote that has a price, got none. Are the strikes far "
                f"from the spot of {self.spot:g}?"
            )

    def _unlikely_fields(self) -> dict[str, str]:
        """A spot that is a little stale gives a huge yield over the first few days."""
        rates = {name: getattr(self._quotes, name) for name in ("rate", "div")}
        last = self._quotes.expiry.argmax()
        return {name: LIKELY_RATE.words_for(float(each[last])) for name, each in rates.items()}

    def _warn(self) -> None:
        super()._warn()
        self._warn_of_misses()

    def _warn_of_misses(self) -> None:
        if not (missed := np.flatnonzero(self.missed)).size:
            return
        quotes, worst = self._quotes, missed[abs(self.errors.ravel()[missed]).argmax()]
        reason = "conflict with others" if quotes._has_price[worst] else "have no price"
        warn(
            f"the surface misses {len(missed):,} of the {len(quotes):,} quotes, which {reason}. "
            f"The worst has strike {quotes.strike[worst]:g} and expiry {quotes.expiry[worst]:.4g}, "
            f"where it is {100 * self.errors.flat[worst]:+.2f} points from the quote. Its `missed` "
            "marks them all."
        )

    def _shown(self, name: str, room: int) -> str:
        return super()._shown(name, min(room, 80))

    @property
    def _brief(self) -> str:
        return f"<VolSurface of {len(self._quotes):,} quotes, with a spot of {self.spot:g}>"

    @cached_property
    def _key(self) -> tuple[object, ...]:
        values: Iterator[Any] = (value for *_, value in fields_of(self))
        return tuple((x.shape, x.tobytes()) if isinstance(x, np.ndarray) else x for x in values)

    def __eq__(self, other: object) -> bool:
        return self._key == other._key if isinstance(other, VolSurface) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[object, ...]:
        """A pickle holds the fields alone, so that it does not depend on how they are fitted."""
        return _unpickled, ({x: getattr(y, "days_given", y) for x, _, y in fields_of(self)},)

    @property
    def _quotes(self) -> Quotes:
        return cast(Quotes, vars(self)["_checked"])

    @property
    def _weights(self) -> Floats:
        weights = np.ones(len(self._quotes)) if self.weights is None else self.weights.ravel()
        return cast(Floats, weights / weights[weights > 0].mean())

    @cached_property
    def _solution(self) -> FittedSolution:
        """The trades of a book bump a surface alike, so each bumped one is fitted only once."""
        quotes, weights = self._quotes, self._weights * self._quotes._has_price
        inputs = (
            quotes._moneyness,
            quotes.expiry,
            quotes.implied_vol,
            quotes.bid_vol,
            quotes.ask_vol,
        )
        key = np.concatenate([*inputs, weights]).tobytes()
        return reused("surface fits", key, partial(fit_surface, quotes, weights), KEPT_FITS)

    def _growth(self, times: Floats) -> Floats:
        """Return ln(forward / spot)."""
        for name in "rate", "div":
            check_exponent(name, getattr(self, name), float(times.max(initial=0)))
        return accruals(self.rate, times) - accruals(self.div, times)

    def _checked_points(self, given: dict[str, object]) -> list[Floats]:
        """Return the moneyness and the time of each point, from its price and its time."""
        (price, prices), (time, times) = given.items()
        levels = _checks.array(price, prices)
        dates = _checks.array(time, years_of(time, times, self.today), 0, LATEST)
        _checks.each(levels, levels <= 0, lambda item: _checks.positive(price, item))
        try:
            levels, dates = np.broadcast_arrays(levels, dates)
        except ValueError:
            shapes = f"{levels.shape} and {dates.shape}"
            raise ValueError(f"{price} and {time} must broadcast, got shapes {shapes}") from None
        return [np.asarray(np.log(levels) - math.log(self.spot) - self._growth(dates)), dates]

    # The surfaces that Greeks and markets ask for

    def _moved(self, **changes: Any) -> Self:  # noqa: ANN401
        """Return it with another spot, rate, yield or today. Each strike keeps its volatility."""
        moved = replace(self, **changes)
        gaps = abs(moved._quotes._moneyness - self._quotes._moneyness)
        if (gaps < SAME_MONEYNESS).all() and np.array_equal(moved.expiry, self.expiry):
            vars(moved)["_solution"] = self._solution
        return moved

    def _shifted(self, change: float | Floats) -> Self:
        """Return the surface of quotes that have moved by `change`."""
        vols = {"implied_vol": self.implied_vol + change}
        if self.bid_vol is not None:
            vols |= {
                "bid_vol": np.maximum(self.bid_vol + change, 0),
                "ask_vol": self.ask_vol + change,
            }
        return replace(self, **vols)

    def _advanced(self, time: float) -> Self:
        """Return the surface once `time` has passed, in which each quote keeps its volatility."""
        return replace(self, expiry=self.expiry - time)


def _unpickled(fields: dict[str, Any]) -> VolSurface:
    return VolSurface(**fields)
