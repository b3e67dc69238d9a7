"""Take a gradient by a fitted local volatility back to the quotes, with no further fit.

Each least-squares problem of the fit ends where J' W (vols - quotes) + P u + pull = 0, for its
unknowns u. By the implicit function theorem, u then moves with the quotes, and with the earlier
pieces, through the inverse of J' W J + P. As in the Gauss-Newton method, the curvature of the
implied volatilities is left out. The problems are taken in the reverse of their order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mccore.dupire import reverse_diffusion
from mcpy.base import Floats, Indices
from mcpy.market.dupire import Solution, step_lengths
from mcpy.market.hints import hint_slopes
from mcpy.market.local_vols import interpolation_matrix
from mcpy.market.smile import Smile

SLOPE_STEP = 1e-4  # in standard deviations, over which a smile's slope is measured


class Optimum(NamedTuple):
    """One problem of the fit, at its solution."""

    smile: Smile  # with any hints
    first: int  # the number of its first piece
    times: Sequence[float]  # between which its pieces hold
    state: Floats  # of the forward equation, at the last time
    vegas: Floats  # of each quote's price
    weighted: Floats  # J' W, which is unknowns x quotes
    penalty: Floats  # P
    links: Floats  # the derivative of each ln vol by its unknown: pieces x knots


class Response(NamedTuple):
    """How one problem's unknowns answer a change. It sees its quotes in a few combinations."""

    to_combinations: Floats  # unknowns x combinations: the unknowns fall by this times their rise
    by_pieces: Floats  # combinations x the width of a gradient
    by_quotes: Floats  # combinations x `places`. A rise in a quote counts as a fall in the fit
    places: Indices
    by_shift: Floats  # of each combination, as all the expiry's strikes rise in moneyness


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedSolution(Solution):
    smiles: Sequence[Smile]
    optima: Sequence[Sequence[Optimum]]  # for each smile, the smooth fit and then any detail
    responses: dict[int, list[list[Response]]] = field(default_factory=dict)  # by count of smiles

    def by_quotes(self, gradient: Floats, count: int) -> Floats:
        """Turn rows of gradients by the pieces into those by each quote's vol, and its moneyness.

        The quotes of one expiry share a forward, so the first holds their gradient by moneyness.
        """
        offsets, pieces = self.local_vols.offsets, self.local_vols.pieces
        gradient, result = gradient.copy(), np.zeros((len(gradient), 2 * count))
        last = np.flatnonzero(gradient.any(axis=0)).max(initial=0)
        needed = sum(offsets[smooth.first] <= last for smooth, *_ in self.optima)
        if needed not in self.responses:
            self.responses[needed] = self._responses(needed)
        for number in reversed(range(needed)):
            optima, shift = self.optima[number], result[:, count + self.smiles[number].places[0]]
            for optimum, response in zip(optima[::-1], self.responses[needed][number], strict=True):
                log_vols, shifts = self._columns(optimum)
                weights = gradient[:, log_vols] * optimum.links.ravel() @ response.to_combinations
                gradient -= weights @ response.by_pieces
                result[:, response.places] += weights @ response.by_quotes
                shift += gradient[:, shifts].sum(axis=1) - weights @ response.by_shift
                if optimum is not optima[0]:  # the windows add to the smooth piece
                    own = gradient[:, log_vols].reshape(-1, *optimum.links.shape)
                    knots = (pieces[each.first].knots for each in (optimum, optima[0]))
                    by_guess = (own * (optimum.links > 0)).sum(axis=1) @ interpolation_matrix(
                        *knots
                    )
                    gradient[:, self._columns(optima[0])[0]] += by_guess
        return result

    def _columns(self, optimum: Optimum) -> tuple[Indices, Indices]:
        """Return where a gradient has the problem's ln vols, and the shifts of its pieces."""
        count, knots = optimum.links.shape
        places = self.local_vols.offsets[optimum.first] + np.arange(count * (knots + 1))
        return places.reshape(count, -1)[:, :-1].ravel(), places[knots :: knots + 1]

    def _responses(self, count: int) -> list[list[Response]]:
        """Return the responses of the first smiles, each with its problems in reverse order.

        One reverse pass of the forward equation differentiates every problem's combinations.
        """
        optima = [each for own in self.optima[:count][::-1] for each in own[::-1]]
        mixes = [_combinations(each) for each in optima]
        ends = np.cumsum([len(mix) for mix, _ in mixes]).tolist()
        jacobian = np.zeros((ends[-1], self.local_vols.offsets[-1]))
        seeds = (self._seeds(each, mix) for each, (mix, _) in zip(optima, mixes, strict=True))
        adjoints = np.zeros((2, len(self.grid.strikes), 0))
        for smooth, *details in self.optima[:count][::-1]:
            last = (smooth, *details)[-1]
            adjoints = np.concatenate([adjoints, next(seeds)], axis=2)
            rows = jacobian[: adjoints.shape[2]]
            for number in reversed(range(smooth.first, last.first + len(last.links))):
                adjoints = self._reversed(number, self.span_of(number)[2], adjoints, rows)
            if details:  # the smooth piece was fitted as if it held until the expiry
                alone = self._reversed(
                    smooth.first, smooth.times[-1], next(seeds), jacobian[len(rows) :]
                )
                adjoints = np.concatenate([adjoints, alone], axis=2)
        blocks = iter(zip(mixes, np.split(jacobian, ends[:-1]), strict=True))
        return [
            [self._response(number, each, *next(blocks)) for each in self.optima[number][::-1]]
            for number in reversed(range(count))
        ][::-1]

    def _seeds(self, optimum: Optimum, mix: Floats) -> Floats:
        """Return the gradient of each combination of implied volatilities by the final state."""
        nodes, weights, _ = self.grid.spline(optimum.smile.moneyness)
        seeds = np.zeros((2, len(self.grid.strikes), len(nodes)))
        seeds[1, nodes, np.arange(len(nodes))[:, None]] = weights / optimum.vegas[:, None]
        return seeds @ mix.T

    def _reversed(self, number: int, end: float, adjoints: Floats, rows: Floats) -> Floats:
        """Return the adjoints at a piece's start, and add their gradients to the first `rows`."""
        (piece, start, _), x = self.span_of(number), self.grid.moneyness
        state = self._stage(number - 1)[2] if number else self.grid.start()
        adjoints, by_log_vols = reverse_diffusion(
            self.grid.strikes, piece.at(x), step_lengths(piece, start, end), state, adjoints
        )
        self.local_vols.add_gradient(rows[: adjoints.shape[2]], number, x, by_log_vols.T)
        return adjoints

    def _response(
        self, number: int, optimum: Optimum, mixes: tuple[Floats, Floats], by_pieces: Floats
    ) -> Response:
        (mix, weighted), smile = mixes, optimum.smile
        own = by_pieces[:, self._columns(optimum)[0]] * optimum.links.ravel()
        places, by_quotes = hint_slopes(smile, self.smiles[number], self.smiles[number + 1 :])
        step = SLOPE_STEP * smile.std_dev
        low, high = (self.grid.variances(optimum.state, smile.moneyness + x) for x in (-step, step))
        slopes = (np.sqrt(high) - np.sqrt(low)) / (2 * step * smile.expiry**0.5)
        inverse = np.linalg.solve(weighted @ own + optimum.penalty, weighted).astype(float)
        return Response(inverse, by_pieces, mix @ by_quotes, places, mix @ slopes)


def _combinations(optimum: Optimum) -> tuple[Floats, Floats]:
    """Return the rows that combine the quotes, and the matrix that takes those rows to J' W."""
    unknowns, quotes = optimum.weighted.shape
    if quotes <= unknowns:
        return np.eye(quotes), optimum.weighted
    sizes = abs(optimum.weighted).max(axis=1, initial=1e-300)
    return optimum.weighted / sizes[:, None], np.diag(sizes)
