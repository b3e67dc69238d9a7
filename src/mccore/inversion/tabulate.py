"""Build the quantile tables of X + Y: choose the parts that pay, fit them, and check them.

For each small count, patches cover (ln shape, normal score). Each is a polynomial of degree 7 both
ways through Chebyshev points. One further polynomial covers the narrow distributions. A draw that
lands on a part that is absent, or that failed its check, is inverted directly. So tables decide the
speed of a run, and never its distribution.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccore._reuse import store_of
from mccore._threads import Threads
from mccore.inversion.direct import cdf, invert, unit_moments
from mccore.inversion.tables import LAYOUT, heights
from mccore.special.vector import normal_cdf

Floats = NDArray[np.float64]

TOLERANCE = 2e-8  # in the CDF. It is well within 1e-7, as a check can miss the worst point.
# The direct inversions that cost as much as building a patch, a strip's set-up and the polynomial.
PATCH_COST, STRIP_COST, POLYNOMIAL_COST = 60, 200, 1000
LEAST_DRAWS = 2000  # of a run, for any table to pay
MOST_PATCHES = 2**17  # in one run: at most 67 MB
# Over a short step, X turns sharply from its power law to its exponential tail.
SHORT_STEP = 3  # in k
SHARP_PATCHES, USUAL_PATCHES, LATER_PATCHES = LAYOUT["most_patches"], 12, 8

_SIDE, _REACH, _COUNTS, _STRIPS = (LAYOUT[name] for name in ("side", "reach", "counts", "strips"))
_NODES = -np.cos(np.linspace(0, np.pi, _SIDE)) / 2
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
# The error peaks midway between nodes. These check points meet every gap once, in each direction.
_CHECK_UP = (_NODES[1:] + _NODES[:-1]) / 2
_CHECK_ALONG = _CHECK_UP[[4, 0, 5, 3, 1, 6, 2]]
_AT_CHECKS = np.einsum(
    "ca,cb->cab", *(np.vander(x, _SIDE, True) for x in (_CHECK_UP, _CHECK_ALONG))
)
_LOG_SHAPES = np.arange(LAYOUT["floor"], LAYOUT["ceiling"] + 1.0)
# The shapes at each strip's nodes, and then at its checks. A height is linear between whole logs.
_LEVELS = np.add.outer(np.arange(_STRIPS) + 0.5, np.append(_NODES, _CHECK_UP))
_SHAPES = np.exp(np.interp(_LEVELS, heights(_LOG_SHAPES), _LOG_SHAPES))


class Family(NamedTuple):
    """The distributions of one step length: X + Y for any s, and n = delta + 2 count."""

    k: float
    delta: float

    def patches(self, count: int) -> int:
        """Return how many patches a strip of this count needs."""
        return LATER_PATCHES if count else SHARP_PATCHES if self.k < SHORT_STEP else USUAL_PATCHES


class Strip(NamedTuple):
    poisson_count: int
    level: int  # its lowest height
    margin: int = 0  # the patches that are left out at each end, where few draws land


class Plan(NamedTuple):
    """The parts of a table that are to be built."""

    strips: Sequence[Strip] = ()
    has_polynomial: bool = False


class Table(NamedTuple):
    """As for the struct in tables.pxd. A strip that is absent starts at 0, on patches of NaN."""

    patches: tuple[int, int]  # in a strip of the count 0, and in any other
    starts: NDArray[np.intc]
    coefficients: Floats
    polynomial: Floats | None


EMPTY = Table((0, 0), np.zeros((0, 0), np.intc), np.zeros((0, _SIDE, _SIDE)), None)


@cache
def _strip_scores(patches: int, margin: int) -> tuple[Floats, NDArray[np.intp], Floats]:
    """Return the scores of the nodes, each patch's own among them, and the CDF at its checks."""
    centres = np.arange(margin + 0.5, patches - margin)[:, None]
    nodes, checks = np.append(centres + _NODES[:-1], patches - margin), centres + _CHECK_ALONG
    own = np.add.outer(np.arange(len(centres)) * (_SIDE - 1), np.arange(_SIDE))  # edges are shared
    width = 2 * _REACH / patches
    return nodes[:, None] * width - _REACH, own, normal_cdf(checks * width - _REACH)


def fit_strip(family: Family, strip: Strip, tolerance: float = TOLERANCE) -> Floats:
    """Return a strip's inner patches, with NaN in any whose CDF error is above the tolerance."""
    mean, variance, *_ = unit_moments(family.k)
    s, n = _SHAPES[strip.level] * (variance / mean**2), family.delta + 2 * strip.poisson_count
    scores, own, wanted = _strip_scores(family.patches(strip.poisson_count), strip.margin)
    exact = invert(family.k, s[:_SIDE], n, scores)[own]
    rows = np.einsum("ai,pji->paj", _TO_POWERS, exact)
    patches: Floats = np.einsum("paj,bj->pab", rows, _TO_POWERS)

    reached = cdf(family.k, s[_SIDE:], n, np.einsum("pab,cab->pc", patches, _AT_CHECKS))
    patches[~(abs(reached - wanted).max(axis=1) <= tolerance)] = np.nan
    return patches


class _Grid(NamedTuple):
    """Points at which the polynomial is fitted or checked."""

    spreads: Floats  # 1 / sqrt(shape), as a column
    scores: Floats  # one for each spread
    shares: Floats  # Y's share of the variance, as a row that goes with every spread

    @classmethod
    def of(cls, spreads: Floats, scores: Floats, shares: Floats) -> "_Grid":
        """Take every pair of a spread and a score, each given as a share of its largest."""
        pairs = np.meshgrid(spreads * math.exp(-LAYOUT["ceiling"] / 2), scores * _REACH)
        return cls(pairs[0].reshape(-1, 1), pairs[1].reshape(-1, 1), shares)

    @property
    def terms(self) -> Floats:
        """Each point's powers of z / sqrt(shape) and 1 / shape, in the kernel's order."""
        degree = LAYOUT["degree"]
        powers = [(i, i + 2 * j) for j in range(degree // 2 + 1) for i in range(degree - 2 * j + 1)]
        of_score, of_spread = np.transpose(powers)
        return np.asarray(self.scores**of_score * self.spreads**of_spread)

    def weights(self, k: float) -> tuple[Floats, Floats]:
        """Return each point's s and n."""
        x_mean, x_variance, y_mean, y_variance = unit_moments(k)
        s, n = (1 - self.shares) / x_variance, self.shares / y_variance
        variance = (self.spreads * (s * x_mean + n * y_mean)) ** -2
        return s * variance, n * variance


@cache
def _polynomial_design() -> tuple[_Grid, Floats, Floats, _Grid, Floats]:
    """Return the nodes, the maps from their values to coefficients, the checks and their terms.

    The fit interpolates in the share. In the other two it is least squares for the error in the
    CDF, with a little weight left for the tails. Its first two terms are known to be 0 and 1.
    """
    count = LAYOUT["share_powers"]
    shares = np.sin((np.arange(count) + 0.5) * (np.pi / 2 / count)) ** 2
    scores = np.array([0.1, 0.28, 0.45, 0.62, 0.8, 1])
    nodes = _Grid.of(np.array([0.15, 0.45, 0.7, 0.88, 1]), np.append(-scores, scores), shares)
    weights = (np.exp(-(nodes.scores**2) / 2) + 1e-3) / nodes.spreads
    rows = nodes.terms[:, 2:] * weights
    sizes = np.linalg.norm(rows, axis=0)
    fit = np.linalg.pinv(rows / sizes) / sizes[:, None] * weights.T
    to_powers = np.linalg.inv(np.vander(shares - 0.5, increasing=True))
    checks = _Grid.of(np.array([0.3, 0.8, 1]), np.linspace(-0.75, 0.75, 9), np.linspace(0, 1, 4))
    return nodes, fit, to_powers, checks, checks.terms


def fit_polynomial(k: float, tolerance: float = TOLERANCE) -> Floats | None:
    """Return the polynomial for narrow distributions, unless its CDF error is too large."""
    nodes, fit, to_powers, checks, terms = _polynomial_design()
    rest = invert(k, *nodes.weights(k), nodes.scores) - nodes.scores * nodes.spreads
    polynomial = np.zeros((len(to_powers), 2 + len(fit)))
    polynomial[:, 2:] = np.einsum("ls,ts->lt", to_powers, np.einsum("tp,ps->ts", fit, rest))
    polynomial[0, 1] = 1
    powers = np.vander(checks.shares - 0.5, len(polynomial), True)
    fitted = np.einsum("pt,st->ps", terms, np.einsum("sl,lt->st", powers, polynomial))
    error = np.abs(cdf(k, *checks.weights(k), fitted) - normal_cdf(checks.scores)).max()
    return polynomial if error <= tolerance else None


def _assembled(family: Family, strips: dict[Strip, Floats], polynomial: Floats | None) -> Table:
    if not strips:
        return EMPTY._replace(polynomial=polynomial)
    sizes = [SHARP_PATCHES, *(family.patches(strip.poisson_count) for strip in strips)]
    # Each row of a patch fills one cache line, if it starts on one.
    room = np.full((sum(sizes) * _SIDE + 1) * _SIDE, np.nan)
    skip = -room.ctypes.data % 64 // 8
    coefficients = room[skip : skip - _SIDE].reshape(-1, _SIDE, _SIDE)
    starts = np.zeros((_COUNTS, _STRIPS), np.intc)
    for start, (strip, patches) in zip(np.cumsum(sizes), strips.items(), strict=False):
        starts[strip.poisson_count, strip.level] = start
        coefficients[start + strip.margin :][: len(patches)] = patches
    return Table((family.patches(0), family.patches(1)), starts, coefficients, polynomial)


def build(families: Sequence[Family], plans: Sequence[Plan], threads: int = 1) -> list[Table]:
    """Return the table of each family, with the parts in its plan."""
    kept = store_of("strips")

    def fit(task: tuple[Family, Strip]) -> Floats:
        if (patches := kept.get(task)) is None:
            patches = fit_strip(*task)
        if len(kept) * SHARP_PATCHES < MOST_PATCHES:
            kept[task] = patches
        return patches

    pairs = list(zip(families, plans, strict=True))
    tasks = [(family, strip) for family, plan in pairs for strip in plan.strips]
    with Threads(threads if threads > 1 else 0) as pool:
        fitted = iter(pool.map(fit, tasks))
        return [
            _assembled(
                family, {strip: next(fitted) for strip in plan.strips},
                fit_polynomial(family.k) if plan.has_polynomial else None,
            )
            for family, plan in pairs
        ]  # fmt: skip


def whole_plan(family: Family) -> Plan:
    """Return every part that a draw can land on."""
    *_, mean, variance = unit_moments(family.k)
    most = math.exp(LAYOUT["ceiling"]) * variance / mean**2  # the n at which Y alone is narrow
    counts = [count for count in range(_COUNTS) if family.delta + 2 * count < most]
    return Plan([Strip(count, level) for count in counts for level in range(_STRIPS)], True)


@cache
def _half_of_the_draws(patches: int) -> Floats:
    """Return the probability of each patch of a strip, from its end to its middle."""
    return np.diff(normal_cdf(np.linspace(-_REACH, 0, patches // 2 + 1)))


def worthwhile(families: Sequence[Family], demand: NDArray[np.float32]) -> list[Plan]:
    """Return the parts that repay their cost, given each family's draws as from `add_demand`."""
    plans, room = [Plan()] * len(families), MOST_PATCHES
    busy = np.flatnonzero(demand.max(axis=1, initial=0) > STRIP_COST)
    for index in busy[np.argsort(-demand[busy].sum(axis=1), kind="stable")].tolist():
        family, draws, strips = families[index], demand[index], []
        for cell in np.flatnonzero(draws[:-1] > STRIP_COST).tolist():
            count, level = divmod(cell, _STRIPS)
            gains = draws[cell] * _half_of_the_draws(family.patches(count)) - PATCH_COST
            if 2 * gains[gains > 0].sum() > STRIP_COST:
                strips.append(Strip(count, level, int((gains <= 0).sum())))
        size = SHARP_PATCHES + sum(family.patches(strip.poisson_count) for strip in strips)
        if size <= room:
            plans[index], room = Plan(strips, draws[-1] > POLYNOMIAL_COST), room - size
    return plans
