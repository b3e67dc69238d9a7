"""Standard errors where the likelihood has a ridge."""

import math
import warnings

import numpy as np
import pytest
from scipy import optimize, stats

import mcpy as mc
from mcpy.fitting.likelihood import Candidate, Range, curvature
from mcpy.fitting.profile import standard_errors
from truth import FALSE_ALARM

pytestmark = pytest.mark.one_build
MONTHLY = mc.Merton(spot=100, vol=0.21, jump_rate=1.2, jump_return=-0.03, jump_vol=0.1)
MARLIM = mc.Marlim(spot=20, level=20, kappa=0.7, vol=0.25, jump_rate=1, jump_size=0.2, jump_sd=0.1)


def histories(model, count, paths=1):
    return mc.simulate(model, np.arange(count) / 12, paths=paths, seed=1, measure="real").spot


def errors_of(loglik, *points):
    def fields(point):
        return dict(zip("xy", point, strict=True))

    peaks = [Candidate(np.array(point, float), [Range(1), Range(1)]) for point in points]
    return standard_errors(loglik, peaks, fields, curvature(loglik, *peaks[0], fields))


def test_a_quadratic_likelihood_keeps_the_errors_of_its_covariance():
    found = errors_of(stats.multivariate_normal([0, 0], [[4, 5.9], [5.9, 9]]).logpdf, (0, 0))
    assert found == (pytest.approx({"x": 2, "y": 3}), "")


def test_a_curved_ridge_is_followed_to_its_end():
    """The curvature gives y an error of 0.1. Along the parabola, y reaches about 1.96 squared."""
    errors, warning = errors_of(
        lambda at: -(at[0] ** 2 + ((at[1] - at[0] ** 2) / 0.1) ** 2) / 2, (0, 0)
    )
    assert errors == pytest.approx({"x": 1, "y": 1.96}, rel=0.03)
    assert "y from -0.196 to 3.8" in warning


def test_a_second_peak_that_fits_as_well_is_spanned():
    def loglik(at):
        return max(-(at[0] ** 2), -1 - (at[0] - 20) ** 2) / 2 - at[1] ** 2 / 2

    end = 20 + math.sqrt(1.96**2 - 1)
    assert errors_of(loglik, (0, 0), (20, 0))[0]["x"] == pytest.approx(end / 1.96, rel=0.01)


def test_the_level_of_a_slow_reversion_spans_fiellers_interval():
    x = histories(mc.OU(spot=0, level=0, kappa=0.4, vol=1), 480)[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = mc.fit(mc.OU, x, period=1 / 12)

    def statistic(level):
        """Return the likelihood-ratio statistic, from the regression through that level."""
        return 479 * math.log(np.linalg.lstsq(x[:-1, None] - level, np.diff(x), rcond=None)[1][0])

    level, reach = found.model.level, 1.96 * found.stderr["level"]
    least = min(statistic(level + side * reach) for side in (-1, 1)) - statistic(level)
    assert least == pytest.approx(1.96**2, rel=0.1)


@pytest.mark.parametrize("history", range(3))
def test_mertons_jump_rate_spans_the_profile_interval_of_the_poisson_mixture(history):
    prices = histories(MONTHLY, 1000, 3)[history]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found, returns = mc.fit(mc.Merton, prices, period=1 / 12), np.diff(np.log(prices))
    rate, counts = found.model.jump_rate + 1.96 * found.stderr["jump_rate"], np.arange(12)[:, None]
    weights = stats.poisson.pmf(counts, rate / 12)

    def loss(point):
        drift, vol, centre, spread = point
        variances = vol**2 / 12 + counts * spread**2
        squares = (returns - drift / 12 - counts * centre) ** 2 / variances
        return -np.log(
            (weights * np.exp(-squares / 2) / np.sqrt(2 * np.pi * variances)).sum(0)
        ).sum()

    best = optimize.minimize(loss, [0, 0.2, -0.02, 0.08], method="Nelder-Mead").fun
    drop = found.log_likelihood + np.log(prices[1:]).sum() + best
    at_limit = any("limit of one jump a period" in str(each.message) for each in caught)
    assert at_limit == (rate > 11.9)
    assert at_limit or drop == pytest.approx(1.96**2 / 2, abs=0.15)


@pytest.mark.long
@pytest.mark.parametrize(("model", "count", "paths"), [(MONTHLY, 1000, 400), (MARLIM, 600, 100)])
def test_intervals_cover_about_95_percent_with_or_without_a_warning(model, count, paths):
    """A field whose intervals cover 93% fails once in 100,000 seeds. The curvature's cover 82%."""
    covered, ridges = [], 0
    for prices in histories(model, count, paths):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = mc.fit(type(model), prices, period=1 / 12)
        ridges += any("ridge" in str(each.message) for each in caught)
        errors = found.stderr.items()
        covered.append([abs(vars(found.model)[n] - vars(model)[n]) < 1.96 * e for n, e in errors])
    assert np.sum(covered, axis=0).min() >= stats.binom.ppf(FALSE_ALARM, paths, 0.93)
    assert ridges > paths / 10
