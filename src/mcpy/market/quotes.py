"""The implied volatilities of European options, with the forwards at which they are quoted."""

import datetime
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mcpy.base import LARGEST_AMOUNT, PERCENTAGE, Flags, Floats, _checks, brief
from mcpy.base.parameters import warn_of_rates
from mcpy.base.tables import Table, Tabular
from mcpy.market.curves import Curve
from mcpy.market.days import Day, checked_today
from mcpy.market.implied import checked_options, log_value_and_slope, timed_options

MOST_QUOTES, MOST_EXPIRIES = 100_000, 200  # these bound the time that a fit takes
LOWEST_VOL, HIGHEST_VOL = 0.001, 5  # a higher one is probably a percentage
SOONEST, LATEST = 1e-4, 100  # years. A later expiry is probably in days.
ROUNDING = 1e-9  # by which two quotes' rates or spots may differ and still count as equal
LEAST_TIME_VALUE = 1e-10  # as a share of the price of the asset. No market quotes less.
LEAST_LOG_VALUE = math.log(LEAST_TIME_VALUE)
ARRAYS = "strike", "expiry", "implied_vol", "bid_vol", "ask_vol", "rate", "div"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Quotes(Tabular):
    """Quotes of European options on one asset, as `read_quotes` returns them.

    `VolSurface.from_quotes` and `calibrate` take them. The arguments broadcast, and each but `spot`
    is kept as a flat array with an entry for each quote.

    Parameters
    ----------
    spot : float
        Today's price of the asset.
    strike, expiry, implied_vol : array_like
        The expiry is in years, and a volatility of 20% is 0.2.
    bid_vol, ask_vol : array_like, optional
        The volatilities of the bid and the ask. Both equal `implied_vol` if there is no spread.
    rate, div : float, Curve or array_like, default 0
        Each option's zero rate and dividend yield. Its forward is spot exp((rate - div) expiry).
    today : date or str, optional
        The day of the quotes, from which any expiry that is a date counts.

    Examples
    --------
    >>> import mcpy as mc
    >>> quotes = mc.Quotes(spot=100, strike=[90, 100, 110], expiry=[[0.5], [1]],
    ...                    implied_vol=[[0.24, 0.2, 0.18], [0.23, 0.2, 0.19]], rate=0.03)
    >>> quotes
    <Quotes: 6 at 2 expiries from 0.5 to 1 years, with a spot of 100>
    >>> len(quotes.select(quotes.strike <= 100))
    4
    """

    spot: float
    strike: Floats
    expiry: Floats
    implied_vol: Floats
    bid_vol: Floats
    ask_vol: Floats
    rate: Floats
    div: Floats
    today: datetime.date | None = None

    def __init__(
        self, *, spot: float, strike: ArrayLike, expiry: ArrayLike, implied_vol: ArrayLike,
        bid_vol: ArrayLike | None = None, ask_vol: ArrayLike | None = None,
        rate: ArrayLike | Curve = 0.0, div: ArrayLike | Curve = 0.0, today: Day | None = None,
    ) -> None:  # fmt: skip
        spot = _checks.positive("spot", spot, LARGEST_AMOUNT)
        vars(self)["today"] = day = checked_today(today)
        expiry, rate, div = timed_options(expiry, rate, div, day)
        arrays = checked_arrays(strike, expiry, implied_vol, bid_vol, ask_vol, rate, div)
        warn_of_rates(rate=arrays["rate"], div=arrays["div"])
        self._fill(spot, arrays, {"rate": rate, "div": div})

    @classmethod
    def _of(cls, spot: float, arrays: dict[str, Floats], curves: dict[str, object]) -> Self:
        """The quotes of arrays that are known to be valid."""
        quotes = cls.__new__(cls)
        quotes._fill(spot, arrays, curves)
        return quotes

    def _fill(self, spot: float, arrays: dict[str, Floats], curves: dict[str, object]) -> None:
        if not 0 < (count := arrays["strike"].size) <= MOST_QUOTES:
            raise ValueError(f"implied_vol must hold 1 to {MOST_QUOTES:,} quotes, got {count:,}")
        if (count := len(np.unique(arrays["expiry"]))) > MOST_EXPIRIES:
            raise ValueError(f"expiry must have at most {MOST_EXPIRIES} values, got {count:,}")
        for name, least in ("spot", spot), ("strike", float(arrays["strike"].min())):
            _checks.real(name, least, 1 / LARGEST_AMOUNT)  # so that their ratio is finite
        flat = {name: arrays[name].flatten() for name in ARRAYS}
        for each in flat.values():
            each.flags.writeable = False
        rates = {x: _curve(x, curves.get(x), flat["expiry"], flat[x]) for x in ("rate", "div")}
        vars(self).update(flat, spot=spot, _form=(arrays["strike"].shape, rates))

    def __len__(self) -> int:
        return len(self.strike)

    def _table(self) -> Table:
        return Table({name: getattr(self, name) for name in ARRAYS}, caption=repr(self)[1:-1])

    def __repr__(self) -> str:
        first, *later = np.unique(self.expiry)
        dates = f"{len(later) + 1} expiries from {first:.3g} to {max([0, *later]):.3g} years"
        dates = dates if later else f"an expiry of {first:.3g} years"
        return f"<Quotes: {len(self):,} at {dates}, with a spot of {self.spot:g}>"

    def select(self, where: ArrayLike) -> Self:
        """Return some of the quotes.

        Parameters
        ----------
        where : array_like of bool
            True for each quote to keep, such as ``quotes.expiry > 7 / 365``.
        """
        kept = np.asarray(where)
        if kept.dtype != bool or kept.shape != self.strike.shape:
            raise _checks.wrong_type(
                "where", f"True or False for each of {len(self):,} quotes", where
            )
        if not kept.any():
            raise ValueError("where must be True for at least one quote, got none")
        arrays = {name: getattr(self, name)[kept] for name in ARRAYS}
        return self._of(self.spot, arrays, dict(self._curves))._dated(self.today)

    def _dated(self, today: datetime.date | None) -> Self:
        """Give new quotes the day from which their times count."""
        vars(self)["today"] = today
        return self

    @property
    def _market(self) -> dict[str, Any]:
        """The fields that a model or a surface takes as they are."""
        return {"spot": self.spot, "today": self.today, **self._curves}

    @property
    def _shape(self) -> tuple[int, ...]:
        """The shape in which the arrays were given."""
        shape: tuple[int, ...] = vars(self)["_form"][0]
        return shape

    @property
    def _curves(self) -> dict[str, float | Curve]:
        """The rate and the dividend yield, as a model takes them."""
        curves: dict[str, float | Curve] = vars(self)["_form"][1]
        return curves

    @cached_property
    def _moneyness(self) -> Floats:
        """ln(strike / forward)."""
        result: Floats = np.log(self.strike / self.spot) - (self.rate - self.div) * self.expiry
        return result

    @property
    def _has_spreads(self) -> bool:
        return bool((self.ask_vol > self.bid_vol).any())

    @property
    def _quoted(self) -> dict[str, Floats]:
        """The arrays other than the rates, with the bids and asks only if they differ."""
        names = "strike", "expiry", "implied_vol", *["bid_vol", "ask_vol"] * self._has_spreads
        return {name: getattr(self, name) for name in names}

    @cached_property
    def _has_price(self) -> Flags:
        """Is each quote's time value large enough to fit?"""
        std_devs = self.implied_vol * np.sqrt(self.expiry)
        return np.greater(log_value_and_slope(std_devs, self._moneyness)[0], LEAST_LOG_VALUE)

    def _checked_weights(self, weights: object) -> Floats:
        """Return a user's weights, with one for each quote."""
        if getattr(weights, "dtype", None) in (np.dtype(bool), "boolean"):  # a choice of quotes
            weights = np.asarray(weights, float)
        given = _checks.array("weights", weights, 0, LARGEST_AMOUNT)
        try:
            found = np.broadcast_to(given, self._shape if given.size != len(self) else given.shape)
        except ValueError:
            allowed = f"one entry for each of the {len(self):,} quotes"
            raise ValueError(f"weights must have {allowed}, got shape {given.shape}") from None
        if not found.any():
            raise ValueError("weights must be above 0 for at least one quote, got only zeros")
        return found.flatten()


def checked_quotes(given: object) -> Quotes:
    if not isinstance(given, Quotes):
        advice = "read_quotes(path) gives those of a file."
        raise TypeError(f"quotes must be a Quotes, got {brief(given, 100)}. {advice}")
    return given


def check_vol(vol: float) -> None:
    hint = f"{PERCENTAGE} Write 0.2 for 20%." * bool(vol > 1)
    _checks.real("implied_vol", float(f"{vol:.12g}"), LOWEST_VOL, HIGHEST_VOL, hint=hint)


def check_expiry(time: float) -> None:
    hint = "It is in years, not days." * bool(time > 1)
    _checks.real("expiry", _checks.positive("expiry", time), SOONEST, LATEST, hint=hint)


def checked_arrays(
    strike: object, expiry: object, implied_vol: object, bid_vol: object, ask_vol: object,
    rate: object, div: object,
) -> dict[str, Floats]:  # fmt: skip
    """Return the ARRAYS of some quotes, in one shape."""
    if (bid_vol is None) != (ask_vol is None):
        alone = "bid_vol" if ask_vol is None else "ask_vol"
        raise ValueError(f"bid_vol and ask_vol must be given together, got only {alone}")
    arrays = {"implied_vol": _checks.array("implied_vol", implied_vol)}
    if bid_vol is not None:
        arrays |= {"bid_vol": _checks.array("bid_vol", bid_vol)}
        arrays |= {"ask_vol": _checks.array("ask_vol", ask_vol)}
    arrays = checked_options(arrays, strike, expiry, rate, div)
    arrays = dict.fromkeys(("bid_vol", "ask_vol"), arrays["implied_vol"]) | arrays
    vols, times, bids, asks = (arrays[x] for x in ("implied_vol", "expiry", "bid_vol", "ask_vol"))
    _checks.each(vols, (vols < LOWEST_VOL) | (vols > HIGHEST_VOL), check_vol)
    _checks.each(times, (times < SOONEST) | (times > LATEST), check_expiry)
    for at in np.flatnonzero((bids < 0) | (bids > vols + ROUNDING) | (asks < vols - ROUNDING))[:1]:
        raise ValueError(
            f"bid_vol must be from 0 to implied_vol, and ask_vol at least that, got "
            f"{bids.flat[at]:g} and {asks.flat[at]:g} about {vols.flat[at]:g}"
            f"{_checks.at_index(int(at), vols.shape)}"
        )
    return arrays


def _curve(name: str, given: object, times: Floats, rates: Floats) -> float | Curve:
    """Return the quotes' zero rates as a model takes them: one number, or a curve."""
    if isinstance(given, Curve):
        return given
    dates, firsts, indices = np.unique(times, return_index=True, return_inverse=True)
    for at in np.flatnonzero(abs(rates - rates[firsts][indices]) > ROUNDING):
        got = f"{rates[firsts[indices[at]]]:g} and {rates[at]:g} at {times[at]:g}"
        raise ValueError(f"{name} must be the same for all quotes of one expiry, got {got}")
    return Curve(dates.tolist(), rates[firsts].tolist()) if np.ptp(rates) else float(rates[0])
