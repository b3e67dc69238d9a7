"""A model fitted to quotes."""

import math
from dataclasses import dataclass

import numpy as np

from mcpy.base import Flags, Floats
from mcpy.base.tables import Table, Tabular
from mcpy.models import Model


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration(Tabular):
    """A model fitted to quotes. It prints as tables. The arrays have an entry for each quote.

    Attributes
    ----------
    model : a model
        The fitted model. It holds rates or yields that differ by expiry as a `Curve`.
    errors : ndarray
        The model's implied volatility less the market's: 0.01 is one point.
    strike, expiry, implied_vol : ndarray
        The quotes.
    bid_vol, ask_vol : ndarray or None
        The spreads of the quotes, if they have any.
    """

    model: Model
    errors: Floats
    strike: Floats
    expiry: Floats
    implied_vol: Floats
    bid_vol: Floats | None = None
    ask_vol: Floats | None = None

    @property
    def errors_by_expiry(self) -> dict[float, float]:
        """The root mean square of the errors at each expiry, in rising order of expiry."""
        dates = np.unique(self.expiry).tolist()
        return {date: _rms(self.errors[self.expiry == date]) for date in dates}

    @property
    def _fields(self) -> dict[str, float]:
        """The model's own fields, beside those of the market."""
        others = "spot", "rate", "div", "premium", "implied_vol"
        fields = self.model._parameters()
        return {name: x for name, _, x in fields if name not in others and isinstance(x, float)}

    def _rows(self) -> list[list[str]]:
        return [[name, f"{value:.5g}"] for name, value in self._fields.items()]

    def _expiry_table(self) -> list[list[str]]:
        """A header, and a row for each expiry, with errors in volatility points."""
        header = ["expiry", "days", "forward", "quotes", "RMS", "largest", "in spread"]
        rows, is_inside = [header], self._is_inside
        for date, rms in self.errors_by_expiry.items():
            own = self.expiry == date
            row = [f"{date:.4f}", f"{365 * date:.1f}", f"{self.model._forward(date):.6g}"]
            largest = abs(self.errors[own]).max()
            row += [f"{own.sum():,}", f"{100 * rms:.3f}", f"{100 * largest:.3f}"]
            rows.append([*row, "" if is_inside is None else _share(is_inside[own], 0)])
        return [row[:-1] for row in rows] if is_inside is None else rows

    @property
    def _is_inside(self) -> Flags | None:
        if self.bid_vol is None or self.ask_vol is None:
            return None
        vols = self.implied_vol + self.errors
        return (self.bid_vol <= vols) & (vols <= self.ask_vol)

    @property
    def _summary(self) -> str:
        points, is_inside = 100 * self.errors, self._is_inside
        return (
            f"{type(self.model).__name__} on {points.size:,} quotes. Errors in volatility points: "
            f"RMS {_rms(points):.3g}, largest {abs(points).max():.3g}, "
            f"sum of squares {np.sum(points**2):.4g}"
            + ("" if is_inside is None else f". {_share(is_inside, 1)} are inside their spreads")
        )

    def _table(self) -> Table:
        names = "expiry", "strike", "implied_vol", "bid_vol", "ask_vol"
        quotes = {name: each for name in names if (each := getattr(self, name)) is not None}
        quotes |= {"model_vol": self.implied_vol + self.errors, "error": self.errors}
        return Table({name: np.ravel(each) for name, each in quotes.items()})

    def _repr_html_(self) -> str:
        header, *rows = (
            [["field", "value"], *self._rows()] if self._fields else self._expiry_table()
        )
        return Table.of_rows(header, rows, caption=self._summary).as_html()

    def __repr__(self) -> str:
        fields = [f"{name:<15}{value}" for name, value in self._rows()]
        table = ["".join(f"{cell:>10}" for cell in row) for row in self._expiry_table()]
        return "\n".join([self._summary, *fields, *table])


def _share(flags: Flags, decimals: int) -> str:
    """Round down, so that 100% means every one."""
    scale = 100 * 10**decimals
    return f"{scale * int(flags.sum()) // flags.size / scale:.{decimals}%}"


def _rms(errors: Floats) -> float:
    return math.sqrt(np.mean(errors**2))
