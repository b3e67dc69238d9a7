"""Simulate some estimators on the same paths, and give the statistics of each one's sample."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mccore.block import MOMENT_COLUMNS
from mcpy.base import Floats
from mcpy.engine.design import Design
from mcpy.engine.simulation import Column, Payoffs, PreparedSimulation
from mcpy.estimators.estimator import Control, Estimator
from mcpy.estimators.faults import report_fault
from mcpy.products import PathProduct

LANE_ROUNDING = 1e-12  # by which a vector lane and a scalar one may differ, relative to the mean
UNITS_PER_CONTROL = 10  # with fewer, fitting a coefficient costs more than it gains
OUTLIER = 5  # standard errors. A control so far from its known mean has not been sampled well.
COLLINEAR = 1e-7  # a smaller singular value of the standardised controls counts as 0
MOST_LEVERAGE = 0.99  # above this, one unit alone fixes a coefficient and the jackknife fails


class SampleStatistics(NamedTuple):
    """An estimate of a mean amount, and what is known of the sample behind it."""

    mean: float
    stderr: float  # a run's is the plain error, until `from_units` has replaced it
    controls_used: int = 0
    betas: Sequence[float] = ()  # the coefficient of each control, if any was of use
    noise: Floats | None = None  # each unit's part in the error, on any scale

    # Of a whole run
    paths: int = 0
    plain_error: float = 0.0  # as if the paths were independent and had no control
    unit_means: Floats = np.empty(0)  # of each independent unit, if the design has groups
    control_errors: Floats = np.empty((0, 0))  # controls x units: each mean less the known one
    weighted: bool = False  # by importance sampling
    holdings: Sequence[tuple[float, PathProduct]] = ()  # each control, held short by its beta


def simulate_samples(
    simulation: PreparedSimulation, estimators: Sequence[Estimator]
) -> list[SampleStatistics]:
    """Run the simulation. The statistics are the plain ones, before `from_units`."""
    extras = [control.column for each in estimators for control in each.controls]
    payoffs, rows = payoffs_for(simulation, estimators, extras)
    sums, design, samples = simulation.run(payoffs), simulation.design, []
    moments, group_sums = sums[:, :MOMENT_COLUMNS], sums[:, MOMENT_COLUMNS:]
    with np.errstate(all="ignore"):  # the error bar reports an overflow
        means = design.means(group_sums) if design.groups else group_sums
    for row, estimator in enumerate(estimators):
        _, mean, squares = moments[row].tolist()
        if not math.isfinite(mean):
            report_fault(simulation, estimator.simulated)
        error = math.sqrt(squares / (design.paths - 1) / design.paths)
        if error < LANE_ROUNDING * abs(mean) and not (
            simulation.factors[0] or simulation.events.draws
        ):
            error = 0.0  # nothing was drawn
        known = np.array([control.mean for control in estimator.controls])[:, None]
        errors = means[[rows[control.column] for control in estimator.controls]] - known
        sample = SampleStatistics(mean, error, paths=design.paths, plain_error=error)
        samples.append(sample._replace(unit_means=means[row], control_errors=errors))
    return samples


def payoffs_for(
    simulation: PreparedSimulation, estimators: Sequence[Estimator], extras: Sequence[Column]
) -> tuple[Payoffs, dict[Column, int]]:
    """Return the payoffs of the estimators and then of the distinct `extras`, with their rows."""
    rows = {column: row for row, column in enumerate(dict.fromkeys(extras), len(estimators))}
    columns = [*((each.simulated, False) for each in estimators), *rows]
    return simulation.payoffs(columns, in_list=len(estimators) > 1), rows


def from_units(
    sample: SampleStatistics, controls: Sequence[Control], design: Design, pilot_betas: bool
) -> SampleStatistics:
    """Return the mean and its error from the design's independent units, such as replicates.

    Any controls' coefficients are fitted to those units, unless `pilot_betas` is set.
    """
    if not (design.groups and 0 < sample.plain_error < math.inf):
        return sample
    if pilot_betas:
        betas = [control.pilot_beta for control in controls]
        found = mean_with_betas(sample.unit_means, sample.control_errors, betas, design)
    else:
        found = regressed_mean(sample.unit_means, sample.control_errors, design.sizes())
    pairs = list(zip(found.betas, controls, strict=False))
    return sample._replace(
        mean=found.mean,
        stderr=math.hypot(found.stderr, sum(abs(beta) * each.stderr for beta, each in pairs)),
        betas=found.betas,
        noise=found.noise,
        controls_used=found.controls_used,
        holdings=[(-beta, control.product) for beta, control in pairs],
    )


def independent_mean(means: Floats, sizes: Floats) -> SampleStatistics:
    """Return the mean of independent units, weighted by their `sizes`."""
    origin, weights = float(means[0]), sizes / sizes.sum()  # so that equal means show no spread
    with np.errstate(all="ignore"):
        mean = float(((means - origin) * weights).sum())
        deviations = means - origin - mean
        variance = (deviations**2 * weights).sum() / (len(means) - 1)
    return SampleStatistics(origin + mean, math.sqrt(variance), noise=deviations)


def collapsed_mean(means: Floats, sizes: Floats) -> SampleStatistics:
    """Return the mean of one path from each stratum, with the error of collapsed strata.

    Two neighbouring strata count as one with two paths, so the difference between their means is
    taken for noise, and the error is too large on average. Groups 2k and 2k + 1 hold such
    neighbours, each pair in a random order. So the square of the difference between their sums
    estimates the sum of the pairs' squared differences, and equals it if a group has one path.
    """
    with np.errstate(all="ignore"):
        sums = ((means - means[0]) * sizes).reshape(-1, 2)
        within = math.sqrt((np.diff(sums) ** 2).sum())
        # A step in the payoff can fall between two pairs, where it shows in neither. Pairs of
        # groups that hold different numbers of paths cannot be compared.
        steps = abs(np.diff(sums.sum(axis=1))) * (np.diff(sizes[::2]) == 0)
        paths = float(sizes.sum())
        stderr = max(within, float(steps.max(initial=0)) / 2) / paths
        return SampleStatistics(
            float(means[0] + sums.sum() / paths), stderr, noise=np.diff(sums)[:, 0]
        )


def unit_mean(means: Floats, design: Design) -> SampleStatistics:
    """Return the mean over the units of a design, with its error."""
    return (collapsed_mean if design.collapsed else independent_mean)(means, design.sizes())


def is_outlier(miss: SampleStatistics, dof: int | None) -> bool:
    """Is a control's mean over OUTLIER errors out or, by Student's t with `dof`, as rare?"""
    limit = -float(special.stdtrit(dof, special.ndtr(-OUTLIER))) if dof else OUTLIER
    return not abs(miss.mean) <= limit * miss.stderr


def mean_with_betas(
    means: Floats, control_errors: Floats, betas: Sequence[float], design: Design
) -> SampleStatistics:
    """Use coefficients from other paths, where the units are too few to fit them."""
    outliers = (is_outlier(unit_mean(miss, design), design.dof) for miss in control_errors)
    used = [0.0 if outlier else beta for beta, outlier in zip(betas, outliers, strict=True)]
    found = unit_mean(means - np.array(used) @ control_errors, design)
    return found._replace(controls_used=int(np.count_nonzero(used)), betas=used)


def regressed_mean(means: Floats, control_errors: Floats, sizes: Floats) -> SampleStatistics:
    """Regress the units' `means` on the `control_errors`, weighting them by their `sizes`.

    The estimate is the intercept, mean(Y) - betas . (mean(X) - E[X]). The jackknife removes the
    bias of betas that come from the same units, and its error holds where the residuals are uneven.
    """
    units, weights = len(means), sizes / sizes.sum()
    origin = float(means[0])  # so that equal means show no spread at all
    with np.errstate(all="ignore"):
        y, centres = means - origin, (control_errors * weights).sum(axis=1)
        centred = control_errors - centres[:, None]
        std_devs = np.sqrt((centred**2 * weights).sum(axis=1))
        usable = np.isfinite(std_devs) & (abs(centres) * math.sqrt(units) < OUTLIER * std_devs)
        kept = usable.nonzero()[0][: units // UNITS_PER_CONTROL]
        mean = float((y * weights).sum())
    plain = independent_mean(means, sizes)
    if not kept.size or not 0 < plain.stderr < math.inf:
        return plain

    # The SVD turns the controls into orthonormal ones, and drops any that are collinear.
    roots = np.sqrt(weights)
    std_devs = std_devs[kept]
    standardised = centred[kept] / std_devs[:, None]
    axes, singular, rotation = np.linalg.svd((standardised * roots).T, full_matrices=False)
    rank = int((singular > COLLINEAR).sum())
    misses = (rotation @ (centres[kept] / std_devs))[:rank] / singular[:rank]
    axes, y = axes[:, :rank], (y - mean) * roots
    influences = roots - axes @ misses  # of each unit on the estimate
    loadings = y @ axes
    residuals, leverages = y - axes @ loadings, weights + (axes**2).sum(axis=1)
    if leverages.max() > MOST_LEVERAGE:
        return plain
    # The jackknife needs no refit: this is the intercept, less the intercept without each unit.
    changes = influences * residuals / (1 - leverages)
    mean_change = float(changes.sum()) / units
    mean += float(influences @ y) + (units - 1) * mean_change
    betas = np.zeros(len(control_errors))
    betas[kept] = (loadings / singular[:rank]) @ rotation[:rank] / std_devs
    changes -= mean_change
    stderr = math.sqrt((units - 1) / units * float((changes**2).sum()))
    return SampleStatistics(origin + mean, stderr, rank, betas.tolist(), changes)
