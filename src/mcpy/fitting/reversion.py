"""Fit the mean-reverting models, in which x, the price or its logarithm, is autoregressive.

A point is (pull, kappa, vol), where dx = (pull - kappa (x - its mean)) dt + vol dW, and then any
fields of the jumps. Unlike the level, the pull stays finite as kappa goes to 0.
"""

import math
from functools import cache, cached_property, partial

import numpy as np

from mcpy.base.arrays import Complexes, Floats
from mcpy.base.warnings import warn
from mcpy.fitting.history import History
from mcpy.fitting.jump_search import MOST_JUMPS, jump_warning, jumps_are_evident, outliers
from mcpy.fitting.peak import Peak, Range, climb, curvature, ranked_peaks
from mcpy.fitting.profile import Errors, standard_errors
from mcpy.fitting.result import Fit
from mcpy.fitting.shocks import QUIETEST, Lattice, Moves, normal_log_likelihood
from mcpy.market.curves import Curve
from mcpy.models import Marlim, Schwartz
from mcpy.models.model import span
from mcpy.models.reversion import MeanReverting, VarianceCorrected

JUMP_FIELDS = ("jump_rate", "jump_size", "jump_sd", "up_probability")
FASTEST = 7  # kappa times the period. Beyond it a price has forgotten the one before.
FURTHEST = 40  # how far ln level may be from the history's mean
SETTLED = 40  # kappa times the age at which Dias's correction is at its limit, to rounding


_gauss = cache(np.polynomial.legendre.leggauss)


def _faded_jumps(model: Marlim, orders: Complexes, length: float) -> Complexes:
    """The model's `_jump_log_moment`, on the few ages that a step as short as a history's needs."""
    fading, total = -math.expm1(-model.kappa * length), np.zeros_like(orders)
    highest = float(abs(orders).max())
    for side in model._sides:
        turns = fading * min(highest, 6 / (side.std_dev + 1e-9) / (1 - fading + 1e-9))
        count = int(turns * (side.centre + side.std_dev) + 8 * fading) + 2
        nodes, weights = _gauss(min(count, 96))
        left = 1 - fading * (nodes + 1) / 2
        total += side.rate * (side.gain(np.outer(orders, left)) * (weights / left)).sum(axis=1)
    return total * complex(span(model.kappa, length) / 2)


class Autoregression:
    def __init__(self, kind: type[MeanReverting], history: History) -> None:
        self.kind, self.history, self.lengths = kind, history, history.lengths
        self.x = history.prices if kind._signed else np.log(history.prices)
        self.mean = float(self.x[:-1].mean())
        self.apart, self.years = self.x[:-1] - self.mean, float(self.lengths.sum())

    def shocks(self, point: Floats) -> Floats:
        pull, kappa = point[:2]
        drifts: Floats = (pull - kappa * self.apart) * span(kappa, self.lengths)
        return np.diff(self.x) - drifts

    def unit_model(self, point: Floats) -> Marlim:
        jumps = dict(zip(JUMP_FIELDS, point[3:].tolist(), strict=False))
        terms = {"kappa": point[1], "vol": point[2], "jump_rate": 0} | jumps
        return Marlim(spot=1, level=1, **terms)

    def height(self, point: Floats) -> float:
        if len(point) == 3:
            variances = point[2] ** 2 * span(2 * point[1], self.lengths)
            return normal_log_likelihood(self.shocks(point), variances)
        model = self.unit_model(point)
        return self.lattice.log_likelihood(
            self.shocks(point),
            lambda length: float(model._variance_of_x(length)),
            partial(_faded_jumps, model),
        )

    @cached_property
    def regression(self) -> Peak:
        """Dias's, of each change in x on x. With even steps it is the peak of the likelihood."""
        weights, changes = np.sqrt(self.lengths), np.diff(self.x)
        spread, period = float(self.apart.std()), self.history.period
        if spread <= 1e-13 * abs(self.mean):
            raise ValueError("prices must vary at random, got the same one on every date")
        columns = np.column_stack([weights, -weights * self.apart / spread])
        pull, speed = np.linalg.lstsq(columns, changes / weights, rcond=None)[0]
        noise = math.sqrt(np.mean((changes / weights - columns @ [pull, speed]) ** 2))
        if noise * math.sqrt(period) < 1e-12 * (spread + abs(self.mean)):
            raise ValueError("prices must vary at random, got ones that each follow from the last")
        kept = max(1 - speed / spread * period, math.exp(-FASTEST))
        kappa = -math.log(kept) / period
        vol = noise * math.sqrt(period / float(span(2 * kappa, period)))
        point = np.array([pull * period / float(span(kappa, period)), kappa, vol])
        ranges = [
            Range(vol / math.sqrt(self.years)),
            Range(vol / spread / math.sqrt(self.years), -1 / period, FASTEST / period),
            Range(vol / math.sqrt(len(changes)), vol / 1000),
        ]
        even = (self.history.periods == 1).all()
        return Peak(point if even else climb(self.height, point, ranges), ranges)

    @cached_property
    def moves(self) -> Moves:
        point = self.regression.point
        return Moves.of(self.shocks(point), span(2 * point[1], self.lengths))

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(self.shocks(self.regression.point), self.lengths, self.moves)

    def with_jumps(self) -> list[Peak]:
        (point, (pulls, speeds, vols)), moves = self.regression, self.moves
        largest, starts = min(float(abs(self.shocks(point)).max()), 5), []
        for jumps in outliers(moves, span(2 * point[1], self.lengths)):
            size, root = float(abs(jumps).mean()), math.sqrt(len(jumps))
            ranges = [
                *(pulls, speeds._replace(low=0)),
                Range(vols.scale, QUIETEST * moves.usual, 2 * moves.deviation),
                Range(2 * root / self.years, 0, MOST_JUMPS / self.history.period),
                *(Range(size / root / 2, 0, 2 * largest), Range(size / root / 2, 0, largest)),
                Range(0.5 / root, 0, 1),
            ]
            start = [
                *(point[0] - jumps.sum() / self.years, point[1], moves.usual),
                *(len(jumps) / self.years, size, max(float(abs(jumps).std()), size / 4)),
                ((jumps > 0).sum() + 0.5) / (len(jumps) + 1),
            ]
            starts.append(Peak(np.array(start), ranges))
        return ranked_peaks(self.height, starts)

    def lift(self, point: Floats) -> float:
        """kappa times how far the level, or its logarithm, is above where x reverts to.

        A history is taken to have begun long ago, so that Dias's C(t) is at its limit.
        """
        kappa, vol = point[1:3].tolist()
        if self.kind._signed:
            return 0.0
        if self.kind is Schwartz:
            return float(vol**2 / 2)
        if kappa == 0:
            return float(self.unit_model(point)._correction(np.ones(1))[0])
        return float(kappa * self.unit_model(point)._correction(np.array([SETTLED / kappa]))[0])

    def fields(self, point: Floats) -> dict[str, float]:
        pull, kappa, vol = point[:3].tolist()
        level = self.mean + ((pull + self.lift(point)) / kappa if kappa else 0)
        level = level if self.kind._signed else math.exp(min(level, 700))
        jumps = dict(zip(JUMP_FIELDS, point[3:].tolist(), strict=False))
        return {"level": level, "kappa": kappa, "vol": vol, **jumps}

    def has_level(self, point: Floats) -> bool:
        if point[1] * self.years < 1e-3:
            return False
        return self.kind._signed or abs(point[0] + self.lift(point)) < FURTHEST * point[1]

    def without_reversion(self, peak: Peak) -> tuple[Floats, Errors]:
        """The best point with a kappa of 0, at which the model has no drift of its own to fit."""

        def whole(rest: Floats) -> Floats:
            point = np.concatenate([[0, 0], rest])
            point[0] = -self.lift(point)
            return point

        def height(rest: Floats) -> float:
            return self.height(whole(rest))

        def fields(rest: Floats) -> dict[str, float]:
            return self.fields(whole(rest))

        ranges = peak.ranges[2:]
        rest = climb(height, peak.point[2:], ranges)
        local = curvature(height, rest, ranges, fields)
        errors, ridge = standard_errors(height, [Peak(rest, ranges)], fields, local)
        _test_for_a_random_walk(0, peak.ranges[1].scale, self.history)
        errors |= {"level": math.inf, "kappa": peak.ranges[1].scale}
        return whole(rest), Errors(errors, ridge)

    def with_reversion(self, peaks: list[Peak]) -> tuple[Floats, Errors]:
        """The best point, and its errors."""
        point, (pulls, speeds, *others) = peaks[0]
        local = curvature(self.height, *peaks[0], self.fields)
        errors = dict(local.errors)
        if not _test_for_a_random_walk(point[1], errors["kappa"], self.history):
            del local.errors["level"]  # its interval may have no end, and the warning covers it
        peaks = [Peak(point, [pulls, speeds._replace(low=0), *others]), *peaks[1:]]
        widened, ridge = standard_errors(self.height, peaks, self.fields, local)
        return point, Errors(errors | widened, ridge)


def fit_reverting(kind: type[MeanReverting], history: History, rate: float | Curve) -> Fit:
    search = Autoregression(kind, history)
    peaks, period, doubt = [search.regression], history.period, ""
    if peaks[0].point[1] * period > 0.99 * FASTEST:
        raise ValueError(
            "prices must be close enough in time for each to bear on the next, got ones that "
            f"revert fully within {period:.4g} years. Are they returns, or out of order?"
        )
    if kind is Marlim:
        jumping = search.with_jumps()
        gain = search.height(jumping[0].point) - search.height(peaks[0].point)
        if jumps_are_evident("Marlim", gain):
            peaks = jumping

    if search.has_level(peaks[0].point):
        point, (errors, ridge) = search.with_reversion(peaks)
    else:
        point, (errors, ridge) = search.without_reversion(peaks[0])
    if "jump_rate" in errors:
        vol, jump_rate = point[2:4]
        doubt = jump_warning("Marlim", vol, jump_rate, errors["jump_rate"], history, search.moves)
    if doubt or ridge:
        warn(doubt or ridge)
    jacobian = 0 if kind._signed else float(search.x[1:].sum())
    fixed = {"jump_rate": 0} if kind is Marlim else {}
    if issubclass(kind, VarianceCorrected) and point[1]:
        # The likelihood takes the correction to be at its limit, and so must the forecasts.
        fixed["age"] = math.ceil(SETTLED / point[1])
    model = kind(spot=history.prices[-1], rate=rate, **(fixed | search.fields(point)))
    errors |= {name: math.inf for name in JUMP_FIELDS if kind is Marlim and name not in errors}
    return Fit(model=model, stderr=errors, log_likelihood=search.height(point) - jacobian)


def _test_for_a_random_walk(kappa: float, error: float, history: History) -> bool:
    """Return whether Dickey and Fuller's test at 5% rejects a random walk, and warn if it does not.

    The critical values are MacKinnon's (2010).
    """
    count, step = len(history.periods), kappa * history.period
    needed = 2.86154 + 2.8903 / count + 4.234 / count**2 + 40.04 / count**3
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
