"""Search for the fields that fit a smile, from starts that the quotes themselves suggest."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy  # whose parts load when first used

from mcpy.base import Floats, tracked
from mcpy.fitting.model_smiles import JUMP_SLACK, Smiles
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
INSIDE = 1e-9  # how far within its limits a search starts, as SciPy's must be strictly feasible
SCREENING, FULL_SEARCH = 15, 300  # evaluations from every start, and then from the best two
EXACT = 1e-7  # an error in volatility that is not worth improving on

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
        self._priced = lru_cache(1)(self._price)  # the Jacobian reuses the residuals' prices
        lows, highs, self.in_logs = np.reshape([LIMITS[name] for name in self.names], (-1, 3)).T
        self.bounds = self._point(lows), self._point(highs)

    def _point(self, values: Floats) -> Floats:
        return np.where(self.in_logs, np.log(abs(values) + 1e-300), values)

    def _fields(self, point: Floats) -> Fields:
        values = np.where(self.in_logs, np.exp(point), point).tolist()
        return dict(zip(self.names, values, strict=True)) | self.fixed

    def _model(self, point: Floats) -> Model:
        terms: dict[str, Any] = {"spot": 1, **self._fields(point)}
        return self.kind(**terms)

    def _price(self, *point: float) -> tuple[list[int], Floats, Floats, Floats]:
        sizes = self.smiles.sizes(model := self._model(np.array(point)))
        values = self.smiles.time_values([model], sizes)[0]
        return sizes, values, *self.smiles.vols(values)

    def _residuals(self, point: Floats) -> Floats:
        return self.roots * (self._priced(*point)[2] - self.quotes.implied_vol)

    def _jacobian(self, point: Floats) -> Floats:
        sizes, values, _, vol_slopes = self._priced(*point)
        models = [self._model(each) for each in point + DIFFERENCE * np.eye(len(point))]
        slopes: Floats = (self.smiles.time_values(models, sizes) - values) / DIFFERENCE
        return (slopes * vol_slopes * self.roots).T

    def minimise(self, start: Mapping[str, float], evaluations: int) -> Solution:
        lows, highs = self.bounds
        point = self._point(np.array([start[name] for name in self.names]))
        if not self.names:
            return Solution(float(np.sum(self._residuals(point) ** 2)), self.fixed, True)
        found = scipy.optimize.least_squares(
            self._residuals, np.clip(point, lows + INSIDE, highs - INSIDE), self._jacobian,
            self.bounds, ftol=1e-8, xtol=1e-9, gtol=1e-14, max_nfev=evaluations,
        )  # fmt: skip
        exact = 2 * found.cost < len(found.fun) * EXACT**2
        return Solution(2 * found.cost, self._fields(found.x), found.status > 0 or exact)

    def nearest(self, start: Fields) -> Solution:
        """Search from one start. The quotes suggest any field that it lacks."""
        is_whole = all(name in start for name in self.names)
        return self.minimise(start if is_whole else next(self._starts()) | start, FULL_SEARCH)

    def best(self) -> Solution:
        """Search briefly from every start, and then fully from the best two."""
        starts, screened = list(self._starts()), []
        for start in tracked(starts, self.kind.__name__, len(starts)):
            screened.append(self.minimise(start, SCREENING))
            if screened[-1].sum_of_squares < len(self.quotes) * EXACT**2:
                return screened[-1]
        screened.sort(key=lambda each: each.sum_of_squares)
        ends = [x if x.converged else self.minimise(x.fields, FULL_SEARCH) for x in screened[:2]]
        return min(ends, key=lambda each: each.sum_of_squares)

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
