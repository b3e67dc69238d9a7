"""Fit a local volatility to quotes, one expiry after another, by the Gauss-Newton method.

The unknowns are ln vol at some knots. The loss is Cauchy's in the errors of implied volatility, so
that a quote that no surface can reach does not drag its neighbours along, plus a penalty on
roughness. Both are smooth, so the fit has a derivative by each quote.

Each expiry first gets a smooth local volatility, from the expiry before. Where each quote has a
knot, a second fit then adds what the smooth one has missed, in windows just before the expiry.
Diffusion forgets a kink of width w within a time (w / vol)^2, so the local volatility need make it
only in that last time. A volatility that was as rough all along would take a hundred times as many
steps to simulate, and would put the quotes' noise into every other date.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mccore.dupire import diffuse
from mcpy.base import Floats, Indices
from mcpy.market.dupire import Grid, step_lengths
from mcpy.market.fit_adjoint import FittedSolution, Optimum
from mcpy.market.hints import with_hints
from mcpy.market.implied import log_value_and_slope, std_dev_of
from mcpy.market.local_vols import LocalVols, Piece
from mcpy.market.quotes import Quotes
from mcpy.market.smile import Smile, smiles_of

LOWEST_VOL, HIGHEST_VOL = 0.0005, 20  # of the local volatility

# The standard deviations that the smooth fit assumes of ln vol: of its curvature and of its slope,
# by the number of standard deviations from the money, and of its level about a first guess.
CURVATURE, SLOPE, LEVEL = 2.0, 10.0, 10.0
WING = 0.5  # and of its departure, beyond the quotes, from the trend of the outer ones
LONGEST_TREND = 2  # as a multiple of the range over which that trend is measured
# The fit is stiffer for quotes that are known more closely than this share of the volatility.
SMOOTH_TOLERANCE = 0.007
LEAST_PACE = 0.25  # of the first guess, where the quotes leave little variance to add
WINDOWS = 0.1, 0.02, 0.004  # the shares of the expiry that are left when each window starts
LONGEST_WINDOW = 0.6  # as a share of the time since the expiry before
NOISE_SHARE = 0.1  # of the smooth fit's median miss, which is the least tolerance in the windows
DETAIL = 0.9  # the standard deviation that is assumed of each window's further change

# The error from which Cauchy's loss gives way: a share of the volatility at the money, or else so
# many times the quote's tolerance, or the median error.
OUTLIER, OUTLYING_MULTIPLE = 0.04, 3

PINNED = 1e12  # a penalty so large that its unknown stays at 0
COARSE = 3  # the first iterations take steps so many times as long
MOST_ITERATIONS, LARGEST_MOVE, FIRST_DAMPING = 40, 1.0, 2.0
# The iterations stop at a change of this share of the tolerances, on coarse and on fine steps.
COARSE_PRECISION, FINE_PRECISION = 0.3, 0.03


def fit_surface(quotes: Quotes, weights: Floats) -> FittedSolution:
    """Fit the quotes whose weights are above 0. A weight of 1 is the usual one."""
    smiles = smiles_of(quotes, weights)
    grid = Grid.for_std_dev(min(each.std_dev for each in smiles))
    state, start = grid.start(), 0.0
    starts: list[float] = []
    pieces: list[Piece] = []
    optima: list[list[Optimum]] = []
    for number, smile in enumerate(smiles):
        hinted = with_hints(smile, smiles[number + 1 :], start, partial(grid.variances, state))
        problem = _smooth_problem(hinted, grid, start, state)
        optima.append([problem.optimum(found := problem.solve(), len(pieces))])
        starts.append(start)
        pieces += found.pieces
        spans = smile.expiry * np.array(WINDOWS)
        opening = (smile.expiry - spans[spans < LONGEST_WINDOW * (smile.expiry - start)]).tolist()
        if smile.is_sparse and opening:
            vols = pieces[-1].at(grid.moneyness)
            diffuse(grid.strikes, vols, step_lengths(pieces[-1], start, opening[0]), state)
            smooth_vols = np.interp(smile.moneyness, hinted.moneyness, found.vols)
            noise = NOISE_SHARE * np.median(abs(smooth_vols - smile.vols))
            smile = replace(smile, half_spreads=np.maximum(smile.tolerances, noise))
            problem = _detail_problem(smile, grid, opening, state, pieces[-1])
            optima[-1].append(problem.optimum(found := problem.solve(), len(pieces)))
            starts += opening
            pieces += found.pieces
        state, start = found.state, smile.expiry
    expiries = np.array([each.expiry for each in smiles])
    local_vols = LocalVols.extended(np.array([*starts, start]), pieces, expiries)
    return FittedSolution(grid, local_vols, smiles=smiles, optima=optima)


class _Iterate(NamedTuple):
    """One value of the unknowns, with the fit and the derivatives that it gives."""

    unknowns: Floats
    pieces: list[Piece]
    vols: Floats  # that they imply at the quotes
    jacobian: Floats
    state: Floats  # of the forward equation, at the expiry
    vegas: Floats
    links: Floats  # the derivative of each ln vol by its unknown


@dataclass(frozen=True, eq=False)
class _Problem:
    """The fit of the pieces between some `times`, of which the last is the smile's expiry."""

    smile: Smile
    grid: Grid
    times: list[float]
    state: Floats  # at the first of the times
    guess: Piece  # each piece's ln vol is this plus its unknowns, or their asinh if `is_detail`
    is_detail: bool
    # The penalty is u . (penalty u + 2 pull), for the unknowns u of all the pieces in a row.
    penalty: Floats
    pull: Floats

    def solve(self) -> _Iterate:
        best = self._evaluate(np.zeros(len(self.pull)), COARSE, self.smile.vols)
        best = self._descend(best, COARSE, COARSE_PRECISION)
        return self._descend(self._evaluate(best.unknowns, 1, best.vols), 1, FINE_PRECISION)

    def optimum(self, best: _Iterate, first: int) -> Optimum:
        """Return what this solution's derivatives need. Its pieces are numbered from `first`."""
        smile, errors, u = self.smile, best.vols - self.smile.vols, best.unknowns
        squares = (errors / self._scales(best)) ** 2
        weighted = best.jacobian.T * (smile.weights / smile.tolerances**2 / (1 + squares))
        curvatures = abs(weighted @ errors * u) / (1 + u**2) * self.is_detail  # of the asinh
        # Cauchy's loss curves less than it slopes, and an outlier that moves further pulls no more.
        weighted *= np.maximum(1 - squares, 0) / (1 + squares)
        return Optimum(
            smile, first, self.times, best.state.copy(), best.vegas, weighted,
            self.penalty + np.diag(curvatures), best.links,
        )  # fmt: skip

    def _scales(self, iterate: _Iterate) -> Floats:
        """Return the error from which the loss gives way, for each quote."""
        smile = self.smile
        least = np.maximum(OUTLIER * smile.central_vol, OUTLYING_MULTIPLE * smile.tolerances)
        return np.maximum(least, OUTLYING_MULTIPLE * np.median(abs(iterate.vols - smile.vols)))

    def _descend(self, best: _Iterate, coarseness: int, precision: float) -> _Iterate:
        smile, damping = self.smile, 0.0
        for _ in range(MOST_ITERATIONS):
            scales = self._scales(best)
            move, loss = self._step(best, scales, damping), self._loss(best, scales)
            change = best.jacobian @ move
            if (abs(change) < precision * smile.tolerances).all():
                break
            guess = np.maximum(best.vols + change, best.vols / 2)
            iterate = self._evaluate(best.unknowns + move, coarseness, guess)
            if self._loss(iterate, scales) < loss:
                best, damping = iterate, damping / 4
            else:
                damping = max(8 * damping, FIRST_DAMPING)
        return best

    @cached_property
    def _places(self) -> Floats:
        """Each node's fractional knot number, which must be below the last."""
        knots = self.guess.knots
        numbers = np.minimum(np.arange(len(knots)), len(knots) - 1 - 1e-9)
        return np.array(np.interp(self.grid.moneyness, knots, numbers))

    @cached_property
    def _spline(self) -> tuple[Indices, Floats, Floats]:
        return self.grid.spline(self.smile.moneyness)

    def _evaluate(self, unknowns: Floats, coarseness: int, near: Floats) -> _Iterate:
        """Solve the forward equation. `near` is a guess at the implied volatilities."""
        grid, (knots, guess, pace), state = self.grid, self.guess, self.state.copy()
        changes = unknowns.reshape(-1, len(knots))
        wanted = guess + (np.arcsinh(changes) if self.is_detail else changes)
        log_vols = np.clip(wanted, math.log(LOWEST_VOL), math.log(HIGHEST_VOL))
        links = (log_vols == wanted) / (np.hypot(changes, 1) if self.is_detail else 1)
        pieces = [Piece(knots, each, pace) for each in log_vols]
        slopes = np.zeros((len(grid.strikes), len(unknowns)))
        for number, (piece, times) in enumerate(zip(pieces, pairwise(self.times), strict=True)):
            vols, places = piece.at(grid.moneyness), self._places + number * len(knots)
            lengths = step_lengths(piece, *times, coarseness)
            diffuse(grid.strikes, vols, lengths, state, None, places, slopes)
        (nodes, weights, kinks), x, root = self._spline, self.smile.moneyness, self.times[-1] ** 0.5
        values = (weights * state[1, nodes]).sum(axis=1) + kinks
        std_devs = std_dev_of(values * np.exp(-x / 2), x, near * root)
        vegas = values * root * log_value_and_slope(std_devs, x)[1]
        jacobian = np.einsum("qn,qnk->qk", weights / vegas[:, None], slopes[nodes]) * links.ravel()
        return _Iterate(unknowns, pieces, std_devs / root, jacobian, state, vegas, links)

    def _loss(self, iterate: _Iterate, scales: Floats) -> float:
        errors = iterate.vols - self.smile.vols
        misfits = (scales / self.smile.tolerances) ** 2 * np.log1p((errors / scales) ** 2)
        roughness = iterate.unknowns @ (self.penalty @ iterate.unknowns + 2 * self.pull)
        return float(self.smile.weights @ misfits + roughness)

    def _step(self, iterate: _Iterate, scales: Floats, damping: float) -> Floats:
        """Return the Levenberg-Marquardt step."""
        errors = iterate.vols - self.smile.vols
        weights = self.smile.weights / self.smile.tolerances**2 / (1 + (errors / scales) ** 2)
        weighted = iterate.jacobian.T * weights
        slope = weighted @ errors
        hessian = weighted @ iterate.jacobian + (1 + damping) * self.penalty
        # A quote that is out of reach gains ever less from each unknown. Without this curvature,
        # which the Gauss-Newton method leaves out, the steps overshoot.
        hessian += np.diag(abs(slope) * self.is_detail)
        move = np.linalg.solve(hessian, -(slope + self.penalty @ iterate.unknowns + self.pull))
        result: Floats = move / max(abs(move).max() / LARGEST_MOVE, 1)
        return result


def _norms(scores: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the quadratic forms for the squared L2 norms of a function and two derivatives."""
    gaps = np.diff(scores)[:, None]
    slopes = np.diff(np.eye(len(scores)), axis=0) / gaps
    curvatures = np.diff(slopes, axis=0) / np.sqrt((gaps[1:] + gaps[:-1]) / 2)
    return np.diag(np.gradient(scores)), slopes.T @ (slopes * gaps), curvatures.T @ curvatures


def _wing_departures(knots: Floats) -> Floats:
    """Return the rows that give each outer knot's distance from the trend of the knots within."""
    rows, span = np.zeros((2, len(knots))), max(len(knots) // 4, 1)
    for row, (outer, edge, inner) in zip(
        rows, ((0, 1, 1 + span), (-1, -2, -2 - span)), strict=True
    ):
        ratio = (knots[outer] - knots[edge]) / (knots[edge] - knots[inner]) if len(knots) > 3 else 0
        ratio = min(ratio, LONGEST_TREND)
        row[[outer, edge, inner]] = 1, -1 - ratio, ratio
    return rows


def _smooth_problem(smile: Smile, grid: Grid, start: float, state: Floats) -> _Problem:
    # Near the money, local volatility has twice the skew of implied volatility.
    skews = np.interp(smile.knots, smile.moneyness, smile.smooth_vols) / smile.central_vol
    added = 1 - float(grid.variances(state, np.zeros(1))[0]) / smile.std_dev**2 if start else 1.0
    pace = max(added / (1 - start / smile.expiry), LEAST_PACE)
    guess = np.log(smile.central_vol * pace**0.5 * skews * np.minimum(skews, 2))
    levels, slopes, curvatures = _norms(smile.scores(smile.knots))
    stiffness = max(
        float(np.mean((SMOOTH_TOLERANCE * smile.central_vol / smile.tolerances) ** 2)), 1
    )
    wings = _wing_departures(smile.knots)
    shape = stiffness * (curvatures / CURVATURE**2 + slopes / SLOPE**2 + wings.T @ wings / WING**2)
    return _Problem(
        smile, grid, [start, smile.expiry], state, Piece(smile.knots, guess, pace), False,
        shape + stiffness * levels / LEVEL**2, shape @ guess,
    )  # fmt: skip


def _detail_problem(
    smile: Smile, grid: Grid, opening: list[float], state: Floats, smooth: Piece
) -> _Problem:
    """Each window adds to the one before, and pays for roughness on its own scale of diffusion."""
    count = len(smooth.knots)
    knots = np.interp(np.arange(2 * count - 1) / 2, np.arange(count), smooth.knots)
    levels, slopes, curvatures = _norms(smile.scores(knots))
    levels[[0, -1], [0, -1]] = PINNED  # the wings stay as they are
    additions = np.eye(len(opening)) - np.eye(len(opening), k=-1)
    penalty = np.zeros((len(opening) * len(knots),) * 2)
    for addition, time in zip(additions, opening, strict=True):
        left = 1 - time / smile.expiry
        own = (levels + left * slopes + left**2 * curvatures) / (DETAIL**2 * left**0.5)
        penalty += np.kron(np.outer(addition, addition), own)
    guess = Piece(knots, np.interp(knots, smooth.knots, smooth.log_vols), smooth.pace)
    return _Problem(
        smile, grid, [*opening, smile.expiry], state, guess, True, penalty, np.zeros(len(penalty))
    )
