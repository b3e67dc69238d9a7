"""Fit a trade's value at each horizon, as a function of its features there.

The fit has paths of its own, in a few independent Sobol sets. Each set gets its own regression, so
their spread shows the error of their mean.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self, cast

import numpy as np

from mccore.exercise.tree import MOST_FEATURES, RegressionTree, fit_tree
from mcpy.base import Floats, Indices
from mcpy.engine.design import Design
from mcpy.engine.options import SimulationOptions
from mcpy.engine.simulation import PreparedSimulation
from mcpy.estimators.faults import report_fault
from mcpy.estimators.sample import COLLINEAR
from mcpy.exercise.contract_policy import SAMPLE
from mcpy.exercise.features import useful_features
from mcpy.portfolio.ledgers import Entry, Ledger
from mcpy.portfolio.revaluation import INNER

FITS = 4
ROUNDING = 1e-9  # of the line, which is all that a tree leaves of it where nothing will be paid
# For a value at risk, the paths spread so much wider than the model's until the horizon, to cover
# the tails. The excess is shared among the factors.
WIDENING = 0.7
# Those steps weigh so much more in the Brownian bridge, that its terminal value is theirs alone.
EARLY_WEIGHT = 1e8
# Each fit cuts the line into cells at other places, so that its error of approximation differs from
# the others' and shows in their spread. A cell is so many standard deviations wide, and the cuts
# reach so many cells from the centre.
CELL_WIDTH, CELL_REACH = 1.2, 1.5


class Regression(NamedTuple):
    """A line, which also serves beyond the fitted paths, and a tree for what it leaves."""

    numbers: list[int]  # the features that are used, the line's main one first
    flags: list[int]
    centre: Floats
    slopes: Floats
    cell_width: float
    sign: int
    trees: Sequence[RegressionTree] = ()

    @classmethod
    def of(cls, entry: Entry, target: Floats) -> tuple[Self, Floats]:
        """Return the regression, and the profit of its hedges on each path."""
        living = np.flatnonzero(cast(Floats, entry.alive))
        found = cls._line(entry, target, living)
        line, inputs = found._inputs(entry.features)
        sets, trees = [living[living % FITS == fit] for fit in range(FITS)], []
        for fit, own in enumerate(sets):
            columns = *found._in_cells(inputs[:, own], fit), *entry.innovations[:, own]
            records = np.column_stack([*columns, target[own] - line[own]])
            trees.append(fit_tree(records, len(found.numbers), 1 + len(found.flags)))
        profits = np.zeros(len(target))
        for fit, own in enumerate([sets[-1], *sets[:-1]]):
            # A hedge has a mean of 0 only on other paths than those to which it was fitted.
            features = found._in_cells(inputs[:, own], fit)
            _, holdings = trees[fit].evaluate(features, np.ones(len(own)))
            profits[own] = (holdings * entry.innovations[:, own]).sum(axis=0)
        return found._replace(trees=trees), profits

    @classmethod
    def _line(cls, entry: Entry, target: Floats, living: Indices) -> Self:
        numbers, flags = useful_features(entry.features[: MOST_FEATURES - 1, living[:SAMPLE]])
        if not numbers:
            return cls([], flags, np.zeros((0, 1)), np.zeros(0), 1.0, entry.sign)
        x, y = entry.features[numbers][:, living], target[living] - target[living].mean()
        centre, scales = x.mean(axis=1, keepdims=True), x.std(axis=1)
        columns = np.vstack([(x - centre) / scales[:, None], entry.innovations[:, living]])
        betas = np.linalg.lstsq(columns @ columns.T, columns @ y, rcond=COLLINEAR**2)[0][: len(x)]
        main = int(abs(betas).argmax())
        order = [main, *(at for at in range(len(x)) if at != main)]
        width = CELL_WIDTH * float((betas @ columns[: len(x)]).std()) or 1.0
        slopes = (betas / scales)[order]
        return cls([numbers[at] for at in order], flags, centre[order], slopes, width, entry.sign)

    def _inputs(self, features: Floats) -> tuple[Floats, Floats]:
        """Return the line, and the trees' inputs with a row to spare for the cell.

        The line takes the place of its main feature, so that a tree can split along it.
        """
        count = len(self.numbers)
        inputs = features[[*self.numbers, 0, *self.flags]]
        line: Floats = self.slopes @ (inputs[:count] - self.centre)
        if count:
            inputs[0] = line
        return line, inputs

    def _in_cells(self, inputs: Floats, fit: int) -> Floats:
        """Fill in the number of each path's cell, which a tree takes for a flag and splits on."""
        inputs = np.ascontiguousarray(inputs)
        scores = inputs[0] / self.cell_width if self.numbers else np.zeros(inputs.shape[1])
        inputs[len(self.numbers)] = np.floor(
            scores.clip(-CELL_REACH, CELL_REACH) + (fit + 0.5) / FITS
        )
        return inputs

    def values(self, entry: Entry) -> Floats:
        """Return each fit's value on each path, in money of the horizon."""
        (line, inputs), alive = self._inputs(entry.features), cast(Floats, entry.alive)
        rests = (
            x.evaluate(self._in_cells(inputs, fit), alive)[0] for fit, x in enumerate(self.trees)
        )
        low, high = (0 if self.sign == side else -side * np.inf for side in (1, -1))
        values = np.nan_to_num([line + each for each in rests]).clip(low, high)
        return np.where(abs(values) > ROUNDING * abs(line), values, 0)


def fit_values(ledger: Ledger, options: SimulationOptions, paths: int) -> list[Regression]:
    """Return a regression for each horizon after which something is still to be fixed."""
    options = options._replace(conditional=False, in_book=False)
    simulation = PreparedSimulation.of(ledger.model, options, ledger.events, paths)
    lengths, factors = simulation.grid.lengths, simulation.factors[0] * ledger.for_risk
    is_early = (np.cumsum(lengths) <= ledger.horizons[0] * (1 + 1e-9)) & ledger.for_risk
    spread = np.full(factors, 1 + WIDENING / np.sqrt(max(factors, 1)))
    simulation = simulation.seeded(
        Design(paths, FITS), "sobol", (INNER, options.seed),
        lengths=np.where(is_early, EARLY_WEIGHT * lengths, lengths),
        proposal=(np.zeros((1, factors)), np.ones(1), spread) if factors else None,
    )  # fmt: skip
    entries = [each for each in ledger.entries(simulation) if each.later is not None]
    found, profits = [], np.zeros(paths)
    for entry in reversed(entries):
        target = (cast(Floats, entry.later) - profits) * entry.numeraire
        if not np.isfinite(target).all():
            report_fault(simulation, ledger.product)
            raise OverflowError(f"the payoffs of {ledger.product._brief} overflow")
        regression, own = Regression.of(entry, target)
        found.append(regression)
        profits += own / entry.numeraire
    return found[::-1]
