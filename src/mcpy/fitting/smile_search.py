"""Search for the fields that fit a smile, from starts that the quotes themselves suggest."""

import math
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from mccore.smiles import FIELDS as KERNEL_FIELDS
from mcpy.base import Floats
from mcpy.fitting.marquardt import minimise
from mcpy.fitting.model_smiles import JUMP_SLACK, Smiles, kernel_fields
from mcpy.market.quotes import Quotes
from mcpy.models import SVCJ, Bates, Heston, Merton, Model


class Limits(NamedTuple):
    low: float
    high: float
    in_logs: bool = True  # whether the search moves in the field's logarithm


LIMITS = {
    **{"v0": Limits(1e-6, 25), "kappa": Limits(1e-3, 200), "theta": Limits(1e-6, 25)},
    **{"sigma": Limits(1e-3, 30), "rho": Limits(-0.999, 0.999, False), "vol": Limits(1e-3, 5)},
    **{"jump_rate": Limits(1e-6, 50), "jump_return": Limits(-0.9, 1, False)},
    **{"jump_vol": Limits(1e-3, 1.5), "var_jump_mean": Limits(1e-5, 2)},
    "jump_slope": Limits(-10, 0.45, False),  # so that a jump has a mean
}
_HESTON, _JUMPS = ("v0", "kappa", "theta", "sigma", "rho"), ("jump_rate", "jump_return", "jump_vol")
FIELDS: dict[type[Model], tuple[str, ...]] = {
    Heston: _HESTON,
    Bates: (*_HESTON, *_JUMPS),
    SVCJ: (*_HESTON, *_JUMPS, "var_jump_mean", "jump_slope"),
    Merton: ("vol", *_JUMPS),
}
DIFFERENCE = 1e-6  # the step of the Jacobian's finite differences
INSIDE = 1e-9  # how far within its limits a search starts
# The evaluations from every start, and then from the finalists. SVCJ's valleys are the longest.
SCREENING, FULL_SEARCH = {Heston: 15, Merton: 15, Bates: 15, SVCJ: 40}, 300
FINALISTS = 2
EXACT = 1e-8  # an error in volatility that is not worth improving on

Fields = dict[str, float]


class Solution(NamedTuple):
    sum_of_squares: float
    fields: Fields
    converged: bool


class Search:
    """Weighted least squares in implied volatility, over the fields that are not `fixed`."""

    def __init__(self, kind: type[Model], quotes: Quotes, weights: Floats, fixed: Fields) -> None:
        self.kind, self.quotes, self.weights = kind, quotes, weights
        self.fixed = {name: fixed[name] for name in FIELDS[kind] if name in fixed}
        self.names = [name for name in FIELDS[kind] if name not in fixed]
        self.roots: Floats = np.sqrt(weights / weights.mean())
        slack = 0 if kind is Heston else JUMP_SLACK
        self.smiles = Smiles(quotes.expiry, -quotes._moneyness, quotes.implied_vol, slack)
        lows, highs, self.in_logs = np.reshape([LIMITS[name] for name in self.names], (-1, 3)).T
        self.bounds = self._point(lows), self._point(highs)
        self.places = [KERNEL_FIELDS.index(name) for name in self.names]
        self.held = kernel_fields(self.fixed)
        self.bumps = DIFFERENCE * np.eye(len(self.names) + 1, len(self.names), -1)

    def _point(self, values: Floats) -> Floats:
        return np.where(self.in_logs, np.log(abs(values) + 1e-300), values)

    def _values(self, points: Floats) -> Floats:
        return np.where(self.in_logs, np.exp(points), points)

    def _residuals(self, points: Floats) -> tuple[Floats, Floats]:
        fields = np.tile(self.held, (len(points), len(self.bumps), 1))
        fields[..., self.places] = self._values(points[:, None] + self.bumps)
        values = self.smiles.time_values(fields)
        vols, slopes = self.smiles.vols(values[:, 0])
        by_point = values[:, 1:] * (slopes * (self.roots / DIFFERENCE))[:, None]
        return self.roots * (vols - self.quotes.implied_vol), by_point

    def minimise(self, starts: Sequence[Fields], evaluations: int) -> list[Solution]:
        """Search from each start, and return the results from the best to the worst."""
        lows, highs = self.bounds
        points = self._point(np.array([[start[name] for name in self.names] for start in starts]))
        points = np.clip(points, lows + INSIDE, highs - INSIDE)
        enough = len(self.quotes) * EXACT**2
        found = minimise(self._residuals, points, lows, highs, evaluations, enough)
        solutions = [
            Solution(squares, dict(zip(self.names, values, strict=True)) | self.fixed, converged)
            for values, squares, converged in zip(
                self._values(found.points).tolist(), found.sums_of_squares.tolist(),
                found.converged.tolist(), strict=True,
            )
        ]  # fmt: skip
        return sorted(solutions, key=attrgetter("sum_of_squares"))

    def nearest(self, start: Fields) -> Solution:
        """Search from one start. The quotes suggest any field that it lacks."""
        is_whole = all(name in start for name in self.names)
        return self.minimise([start if is_whole else next(self._starts()) | start], FULL_SEARCH)[0]

    def best(self) -> Solution:
        """Search briefly from every start, and then fully from the best few."""
        best = self.minimise(list(self._starts()), SCREENING[self.kind])[:FINALISTS]
        if unfinished := [each.fields for each in best if not each.converged]:
            best = [*(x for x in best if x.converged), *self.minimise(unfinished, FULL_SEARCH)]
        return min(best, key=attrgetter("sum_of_squares"))

    def _starts(self) -> Iterator[Fields]:
        """Yield starts from the quotes' level and skew. The coefficients are heuristic."""
        times = self.quotes.expiry
        (short, _), (long, skew) = self._at_the_money(times.min()), self._at_the_money(times.max())
        side = -1 if skew <= 0 else 1
        slow = 1 / float(np.median(times))
        plain = [
            dict(zip(_HESTON, (short, kappa, long, sigma * long**0.5, side / 2), strict=True))
            for kappa, sigma in ((slow, (2 * slow) ** 0.5), (8 * slow, 6 * slow**0.5))
        ]
        if self.kind is Heston:
            yield from plain
            return
        # Jumps that carry a third of the variance: their rate, and their direction.
        kinds = [(plain[0], 0.7, -side), (plain[0], 3, -side), (plain[0], 0.7, side)]
        base = plain[0]
        if self.kind is not Merton:  # start from the nested model's fit, so as to do no worse
            nested = Bates if self.kind is SVCJ else Heston
            base = Search(nested, self.quotes, self.weights, self.fixed).best().fields
            no_jumps = {"jump_rate": 0, "jump_return": side * 0.1, "jump_vol": 0.1}
            yield no_jumps | {"var_jump_mean": 0, "jump_slope": 0} | base
        if self.kind is SVCJ:
            for size, slope in (0.3, -0.5), (2, 0):
                yield base | {"var_jump_mean": size * long, "jump_slope": slope}
        for start, rate, direction in [(base, 0.1, side), (base, 4, side), *kinds]:
            size = min(math.sqrt(long / 3 / rate), 0.8)
            jumps = {"jump_rate": rate, "jump_return": math.expm1(direction * 0.75 * size)}
            diffusion: Fields = {name: start[name] * 2 / 3 for name in ("v0", "theta")}
            diffusion |= {"vol": 0.8 * math.sqrt(long), "jump_vol": 0.6 * size}
            yield start | diffusion | jumps | {"var_jump_mean": long / 2, "jump_slope": 0}

    def _at_the_money(self, expiry: float) -> tuple[float, float]:
        """Return one expiry's variance at the money, and its rise in volatility with the strike."""
        rows = self.quotes.expiry == expiry
        order = np.argsort(self.quotes._moneyness[rows])
        strikes, vols = self.quotes._moneyness[rows][order], self.quotes.implied_vol[rows][order]
        return float(np.interp(0, strikes, vols)) ** 2, float(vols[-1] - vols[0])
