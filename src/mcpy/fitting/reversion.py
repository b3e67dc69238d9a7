"""Fit the mean-reverting models, in which x, the price or its logarithm, is autoregressive.

A point is (drift, kappa, vol), where dx = (drift - kappa (x - its mean)) dt + vol dW, and then any
fields of the jumps. Unlike the level, the drift stays finite as kappa goes to 0.
"""

import math
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from mcpy.base import Complexes, Floats, warn
from mcpy.fitting.history import History
from mcpy.fitting.jump_search import MOST_JUMPS, jump_warning, jumps_are_evident, outliers
from mcpy.fitting.likelihood import Candidate, Range, curvature, local_maxima, maximise
from mcpy.fitting.profile import standard_errors
from mcpy.fitting.result import Fit
from mcpy.fitting.shocks import LEAST_VOL_SHARE, Dispersion, FourierDensity, normal_log_likelihood
from mcpy.market.curves import Curve
from mcpy.models import Marlim, Schwartz, span
from mcpy.models.reversion import MeanReverting, VarianceCorrected

JUMP_FIELDS = ("jump_rate", "jump_size", "jump_sd", "up_probability")
FASTEST = 7  # kappa times the period. Beyond it a price has forgotten the one before.
TOO_FAST = 0.99 * FASTEST  # an estimate above this is at that limit
SLOWEST = 1e-3  # kappa times the history's length. Below it there is no level to estimate.
FURTHEST = 40  # how far ln level may be from the history's mean
LARGEST_LOG = 700  # of a level, so that its exponential cannot overflow
SETTLED = 40  # kappa times the age at which Dias's correction is at its limit, to rounding
LEAST_SPREAD, LEAST_NOISE = 1e-13, 1e-12  # relative to x. Less variation is only rounding.
LARGEST_JUMP = 5  # in ln price. It bounds the search, so that a jump's mean stays in range.
MOST_NODES = 96  # of the integral over a jump's age. It trades accuracy against time.

_gauss_legendre = cache(np.polynomial.legendre.leggauss)


def _decayed_jumps(model: Marlim, orders: Complexes, length: float) -> Complexes:
    """Return the model's `_jump_log_moment`, on only as many nodes as a short step needs."""
    decay, total = -math.expm1(-model.kappa * length), np.zeros_like(orders)
    highest = float(abs(orders).max())
    for side in model._sides:
        # The nodes must resolve the integrand's oscillation, until the jumps' spread damps it.
        radians = decay * min(highest, 6 / (side.std_dev + 1e-9) / (1 - decay + 1e-9))
        count = int(radians * (side.centre + side.std_dev) + 8 * decay) + 2
        nodes, weights = _gauss_legendre(min(count, MOST_NODES))
        remaining = 1 - decay * (nodes + 1) / 2
        gains = side.gain(np.outer(orders, remaining))
        total += side.rate * (gains * (weights / remaining)).sum(axis=1)
    return total * complex(span(model.kappa, length) / 2)


class Autoregression:
    def __init__(self, kind: type[MeanReverting], history: History) -> None:
        self.kind, self.history, self.lengths = kind, history, history.lengths
        self.x = history.prices if kind._signed else np.log(history.prices)
        self.mean = float(self.x[:-1].mean())
        self.centred, self.years = self.x[:-1] - self.mean, float(self.lengths.sum())

    def shocks(self, point: Floats) -> Floats:
        drift, kappa = point[:2]
        drifts: Floats = (drift - kappa * self.centred) * span(kappa, self.lengths)
        return np.diff(self.x) - drifts

    def unit_model(self, point: Floats) -> Marlim:
        jumps = dict(zip(JUMP_FIELDS, point[3:].tolist(), strict=False))
        terms = {"kappa": point[1], "vol": point[2], "jump_rate": 0} | jumps
        return Marlim(spot=1, level=1, **terms)

    def loglik(self, point: Floats) -> float:
        shocks = self.shocks(point)
        if len(point) == 3:
            return normal_log_likelihood(shocks, point[2] ** 2 * span(2 * point[1], self.lengths))
        model = self.unit_model(point)
        jumps = partial(_decayed_jumps, model)
        return self.density.log_likelihood(shocks, lambda t: float(model._variance_of_x(t)), jumps)

    @cached_property
    def regression(self) -> Candidate:
        """Dias's regression of each change in x on x. Even steps make it the most likely fit."""
        weights, changes = np.sqrt(self.lengths), np.diff(self.x)
        spread, period = float(self.centred.std()), self.history.period
        if spread <= LEAST_SPREAD * abs(self.mean):
            raise ValueError("prices must vary at random, got the same one on every date")
        columns = np.column_stack([weights, -weights * self.centred / spread])
        drift, speed = np.linalg.lstsq(columns, changes / weights, rcond=None)[0]
        noise = math.sqrt(np.mean((changes / weights - columns @ [drift, speed]) ** 2))
        if noise * math.sqrt(period) < LEAST_NOISE * (spread + abs(self.mean)):
            raise ValueError("prices must vary at random, got ones that each follow from the last")
        persistence = max(1 - speed / spread * period, math.exp(-FASTEST))
        kappa = -math.log(persistence) / period
        vol = noise * math.sqrt(period / float(span(2 * kappa, period)))
        point = np.array([drift * period / float(span(kappa, period)), kappa, vol])
        ranges = [
            Range(vol / math.sqrt(self.years)),
            Range(vol / spread / math.sqrt(self.years), -1 / period, FASTEST / period),
            Range(vol / math.sqrt(len(changes)), vol / 1000),
        ]
        even = (self.history.periods == 1).all()
        return Candidate(point if even else maximise(self.loglik, point, ranges), ranges)

    @cached_property
    def dispersion(self) -> Dispersion:
        point = self.regression.point
        return Dispersion.of(self.shocks(point), span(2 * point[1], self.lengths))

    @cached_property
    def density(self) -> FourierDensity:
        return FourierDensity(self.shocks(self.regression.point), self.lengths, self.dispersion)

    def with_jumps(self) -> list[Candidate]:
        """Search from each guess at the jumps. The scales and the limits are heuristic."""
        point, (drift_range, kappa_range, vol_range) = self.regression
        std_dev, robust, _ = self.dispersion
        largest, starts = min(float(abs(self.shocks(point)).max()), LARGEST_JUMP), []
        for jumps in outliers(self.dispersion, span(2 * point[1], self.lengths)):
            size, root = float(abs(jumps).mean()), math.sqrt(len(jumps))
            ranges = [
                *(drift_range, kappa_range._replace(low=0)),
                Range(vol_range.scale, LEAST_VOL_SHARE * robust, 2 * std_dev),
                Range(2 * root / self.years, 0, MOST_JUMPS / self.history.period),
                *(Range(size / root / 2, 0, 2 * largest), Range(size / root / 2, 0, largest)),
                Range(0.5 / root, 0, 1),
            ]
            start = [
                *(point[0] - jumps.sum() / self.years, point[1], robust),
                *(len(jumps) / self.years, size, max(float(abs(jumps).std()), size / 4)),
                ((jumps > 0).sum() + 0.5) / (len(jumps) + 1),
            ]
            starts.append(Candidate(np.array(start), ranges))
        return local_maxima(self.loglik, starts)

    def convexity(self, point: Floats) -> float:
        """Return kappa times the excess of the level, or its logarithm, over x's long-run mean."""
        kappa, vol = point[1:3].tolist()
        if self.kind._signed:
            return 0.0
        if self.kind is Schwartz:
            return float(vol**2 / 2)
        if kappa == 0:
            return float(self.unit_model(point)._correction(np.ones(1))[0])
        # A history is taken to have begun long ago, so that Dias's C(t) is at its limit.
        return float(kappa * self.unit_model(point)._correction(np.array([SETTLED / kappa]))[0])

    def fields(self, point: Floats) -> dict[str, float]:
        drift, kappa, vol = point[:3].tolist()
        level = self.mean + ((drift + self.convexity(point)) / kappa if kappa else 0)
        level = level if self.kind._signed else math.exp(min(level, LARGEST_LOG))
        jumps = dict(zip(JUMP_FIELDS, point[3:].tolist(), strict=False))
        return {"level": level, "kappa": kappa, "vol": vol, **jumps}

    def has_level(self, point: Floats) -> bool:
        if point[1] * self.years < SLOWEST:
            return False
        return self.kind._signed or abs(point[0] + self.convexity(point)) < FURTHEST * point[1]

    def without_reversion(self, peak: Candidate) -> tuple[Floats, dict[str, float], str]:
        """As `with_reversion`, but at a kappa of 0, where the model has no drift to fit."""

        def whole(rest: Floats) -> Floats:
            point = np.concatenate([[0, 0], rest])
            point[0] = -self.convexity(point)
            return point

        def loglik(rest: Floats) -> float:
            return self.loglik(whole(rest))

        def fields(rest: Floats) -> dict[str, float]:
            return self.fields(whole(rest))

        ranges = peak.ranges[2:]
        rest = maximise(loglik, peak.point[2:], ranges)
        local = curvature(loglik, rest, ranges, fields)
        errors, warning = standard_errors(loglik, [Candidate(rest, ranges)], fields, local)
        _test_for_a_random_walk(0, peak.ranges[1].scale, self.history)
        errors |= {"level": math.inf, "kappa": peak.ranges[1].scale}
        return whole(rest), errors, warning

    def with_reversion(self, peaks: list[Candidate]) -> tuple[Floats, dict[str, float], str]:
        """Return the best point, its standard errors and a warning of any ridge."""
        point, (drift_range, kappa_range, *others) = peaks[0]
        local = curvature(self.loglik, *peaks[0], self.fields)
        errors = dict(local.errors)
        if not _test_for_a_random_walk(point[1], errors["kappa"], self.history):
            del local.errors["level"]  # its interval may have no end, and the warning covers it
        peaks = [Candidate(point, [drift_range, kappa_range._replace(low=0), *others]), *peaks[1:]]
        widened, warning = standard_errors(self.loglik, peaks, self.fields, local)
        return point, errors | widened, warning


def fit_reverting(kind: type[MeanReverting], history: History, rate: float | Curve) -> Fit:
    search = Autoregression(kind, history)
    peaks, period = [search.regression], history.period
    if peaks[0].point[1] * period > TOO_FAST:
        raise ValueError(
            "prices must be close enough in time for each to bear on the next, got ones that "
            f"revert fully within {period:.4g} years. Are they returns, or out of order?"
        )
    if kind is Marlim:
        jumping = search.with_jumps()
        gain = search.loglik(jumping[0].point) - search.loglik(peaks[0].point)
        if jumps_are_evident("Marlim", gain):
            peaks = jumping

    if search.has_level(peaks[0].point):
        point, errors, warning = search.with_reversion(peaks)
    else:
        point, errors, warning = search.without_reversion(peaks[0])
    if "jump_rate" in errors:
        (vol, jump_rate), error = point[2:4], errors["jump_rate"]
        cause = jump_warning("Marlim", vol, jump_rate, error, history, search.dispersion.robust)
        warning = cause or warning
    if warning:
        warn(warning)
    jacobian = 0 if kind._signed else float(search.x[1:].sum())
    fixed: dict[str, Any] = {"jump_rate": 0} if kind is Marlim else {}
    if issubclass(kind, VarianceCorrected) and point[1]:
        # The likelihood takes the correction to be at its limit, and so must the forecasts.
        fixed["age"] = math.ceil(SETTLED / point[1])
    fixed |= search.fields(point)
    model = kind(spot=history.prices[-1], rate=rate, **fixed)
    errors |= {name: math.inf for name in JUMP_FIELDS if kind is Marlim and name not in errors}
    return Fit(model=model, stderr=errors, log_likelihood=search.loglik(point) - jacobian)


def _test_for_a_random_walk(kappa: float, error: float, history: History) -> bool:
    """Return whether Dickey and Fuller's test at 5% rejects a random walk, and warn if not."""
    count, step = len(history.periods), kappa * history.period
    needed = 2.86154 + 2.8903 / count + 4.234 / count**2 + 40.04 / count**3  # MacKinnon (2010)
    score = math.expm1(step) / (history.period * error) * math.sqrt(max(1 - 2 / count, 0))
    if score < needed:
        what = "They drift away from any level, so kappa is set to 0."
        if kappa:
            what = (
                f"This fit has a Dickey-Fuller statistic of {-score:.2f}, and needs {-needed:.2f}. "
                f"So kappa = {kappa:.3g} may well be too high, and the level means little."
            )
        warn(f"these prices cannot tell mean reversion from a random walk. {what}")
    return score >= needed
