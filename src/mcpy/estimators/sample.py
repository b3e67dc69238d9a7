"""Simulate some estimators on the same paths, and give the statistics of each one's sample."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mccore.payoffs.payoff import Payoff
from mcpy.base.arrays import Floats
from mcpy.engine.design import Design
from mcpy.engine.simulation import Column, PreparedSimulation, RandomStreams
from mcpy.estimators.estimator import Control, Estimator
from mcpy.estimators.statistics import mean_with_slopes, regressed_mean
from mcpy.products.product import PathProduct, PythonPayoff

LANE_ROUNDING = 1e-12  # by which a vector lane and a scalar one may differ, relative to the mean


class SampleStatistics(NamedTuple):
    """A run's estimate of the mean amount of an estimator's payoff."""

    paths: int
    mean: float
    stderr: float
    plain_error: float  # as if the paths were independent and had no control
    unit_means: Floats = np.empty(0)  # of each independent unit, if the design has groups
    misses: Floats = np.empty((0, 0))  # controls x units: the sample mean less the known mean
    weighted: bool = False  # by importance sampling
    slopes: Sequence[float] = ()  # the coefficient of each control, if any was of use
    controls_used: int = 0
    holdings: Sequence[tuple[float, PathProduct]] = ()  # minus each slope, with its control


def simulate_samples(
    simulation: PreparedSimulation, streams: RandomStreams, estimators: Sequence[Estimator]
) -> list[SampleStatistics]:
    """Run the simulation. The statistics are the plain ones, before `with_controls`."""
    extras = [control.column for each in estimators for control in each.controls]
    payoffs, rows = payoffs_for(simulation, estimators, extras)
    sums = simulation.run(payoffs, streams)
    design, samples = streams.design, []
    with np.errstate(all="ignore"):  # the error bar reports an overflow
        means = design.means(sums[:, 3:]) if design.groups else sums[:, 3:]
    for row, estimator in enumerate(estimators):
        mean, squares = sums[row, 1:3].tolist()
        error = math.sqrt(squares / (design.paths - 1) / design.paths)
        if error < LANE_ROUNDING * abs(mean) and not simulation.factors[0]:
            error = 0.0  # nothing was drawn
        known = np.reshape([control.mean for control in estimator.controls], (-1, 1))
        misses = means[[rows[control.column] for control in estimator.controls]] - known
        samples.append(SampleStatistics(design.paths, mean, error, error, means[row], misses))
    return samples


def payoffs_for(
    simulation: PreparedSimulation, estimators: Sequence[Estimator], extras: Sequence[Column]
) -> tuple[list[Payoff | PythonPayoff], dict[Column, int]]:
    """Return the payoffs of the estimators and then of the distinct `extras`, with their rows."""
    rows = {column: row for row, column in enumerate(dict.fromkeys(extras), len(estimators))}
    columns = [*((each.simulated, False) for each in estimators), *rows]
    return simulation.payoffs(columns, in_list=len(estimators) > 1), rows


def with_controls(
    sample: SampleStatistics, controls: Sequence[Control], design: Design, pilot_slopes: bool
) -> SampleStatistics:
    """Return the statistics of the design's independent units, less what the controls explain.

    Their coefficients are fitted to those units, unless `pilot_slopes` is set.
    """
    if not (design.groups and 0 < sample.plain_error < math.inf):
        return sample
    if pilot_slopes:
        slopes = [control.slope for control in controls]
        found = mean_with_slopes(sample.unit_means, sample.misses, slopes, design)
    else:
        found = regressed_mean(sample.unit_means, sample.misses, design.sizes())
    pairs = list(zip(found.slopes, controls, strict=False))
    return sample._replace(
        mean=found.mean,
        stderr=math.hypot(found.stderr, sum(abs(slope) * each.stderr for slope, each in pairs)),
        slopes=found.slopes,
        controls_used=found.controls,
        holdings=[(-slope, control.product) for slope, control in pairs],
    )
