"""Turn a sample's statistics into a standard error, and warn where that is only rough.

A sample cannot measure what its paths have not seen. So an error has a floor, which comes from what
is known of the payoff and of the model.
"""

import math
from collections.abc import Sequence

import numpy as np

from mcpy.estimators.estimator import Estimator
from mcpy.estimators.rare_levels import rare_level_error, varies_far_out
from mcpy.estimators.sample import SampleStatistics
from mcpy.market.black import Lognormals, by_count, combined
from mcpy.models import Model, dividends_until
from mcpy.models.capabilities import rough_jumps
from mcpy.models.heston import volatile_share
from mcpy.products import PathProduct
from mcpy.products.capabilities import RoughFormula
from mcpy.products.compiled import CompiledContract

FEW = 25  # paths. An estimate that rests on fewer has a relative error above a fifth.
# By the rule of three, a 95% interval must leave room for three more paths. Its half-width is two
# standard errors, so one standard error must leave room for half as many.
UNSEEN_PATHS = 1.5
FEWEST_EFFECTIVE = 2  # paths that carry the variance, below which it has not been measured at all
ROUNDING = 1e-13  # the relative error of the kernels' arithmetic
NEGLIGIBLE = 1e-8  # of the spot: a cent on a million
SUSPECT_VARIANCE = 9  # a year. A volatility of 300% was probably meant as a percentage.
MANY_JUMPS = 100  # jumps of a kind on a path, beyond which no one count matters
MOST_COMPONENTS = 1000  # combinations of counts, whose number multiplies with each kind of jump
SELDOM = 10  # paths. If more have an unusual count of jumps, the sample measures its error itself.


def price_from(
    estimator: Estimator, sample: SampleStatistics, floor: float | None = None
) -> tuple[float, float, str | None]:
    """Return the discounted price, its standard error and any warning."""
    scale = estimator.scale
    value = max(scale * (sample.mean + estimator.offset), estimator.exercise_value_today)
    return value, *error_bar(estimator, sample, value, scale, floor)


def error_bar(
    estimator: Estimator, sample: SampleStatistics, value: float, scale: float,
    floor: float | None = None,
) -> tuple[float, str | None]:  # fmt: skip
    """Return the error of a `value`, and any warning.

    `scale` turns amounts into today's money. `floor` is the `error_floor`, if already known.
    """
    floor = error_floor(estimator, sample) if floor is None else floor
    model, product, paths = estimator.model, estimator.product, sample.paths
    rounding = ROUNDING * abs(sample.mean) * (sample.plain_error > 0 and not estimator.is_certain)
    error = max(sample.stderr, floor, rounding, estimator.accuracy)
    stderr, time = scale * error, estimator.horizon
    if not math.isfinite(value + stderr):
        hint = ". A cash dividend can take the price to 0, from which no return is finite."
        raise OverflowError(
            f"the payoffs of {product._brief} overflow under {model}"
            + hint * bool(dividends_until(model, time))
        )
    # A swap that is worth nothing may be well priced, but not an option.
    mean, least = sample.mean + estimator.offset, estimator.simulated._bounds(model)[0]
    size = abs(mean if estimator.undersampled and least == -math.inf else mean - min(least, 0))
    few_pay = stderr > 0 and error > size / math.sqrt(FEW)
    no_variance = stderr > 0 and _loses_variance(estimator, paths)
    unmeasured = estimator.effective_share * paths < FEWEST_EFFECTIVE
    if unmeasured and abs(value) <= ROUNDING * abs(model._spots[0]):
        unmeasured, few_pay = False, True  # a strike beyond all reach, which is no heavy tail
    warning = bias_warning(estimator, value, stderr)
    if estimator.heavy_tailed or unmeasured:
        suspect = model._total_variance(time) > SUSPECT_VARIANCE * time
        warning = (
            f"{product._brief} has so heavy a tail that {paths:,} paths may miss much of its "
            f"price: got {value:.3g}, and its error of {stderr:.2g} may be too small."
        ) + " Is a volatility a percentage?" * suspect
    elif no_variance or few_pay:
        warning = (
            f"too few of the {paths:,} paths {'keep any variance' if no_variance else 'pay'} for "
            f"{product._brief} to be priced well: got {value:.3g}, with a rough error of "
            f"{stderr:.2g}. Use more paths."
        )
    return max(stderr, estimator.date_bias * value), warning


def error_floor(estimator: Estimator, sample: SampleStatistics) -> float:
    """Return the least error in the amounts that allows for the paths the run has not seen."""
    model, product, paths = estimator.model, estimator.simulated, sample.paths
    least, most = product._bounds(model)
    if estimator.is_certain or not least < most:
        return 0.0
    payment = estimator.residual
    undersampled = estimator.undersampled or _loses_variance(estimator, paths)
    if isinstance(product, CompiledContract) and sample.plain_error == 0:
        undersampled |= varies_far_out(product)
    if undersampled or _is_near_bound(sample, least, most):
        share = max(volatile_share(model, estimator.horizon), 1e-200)
        std_dev = math.sqrt(model._total_variance(estimator.horizon) / share)
        payment = max(product._rare_payment(model, std_dev), payment)
    holdings = [(1.0, product), *sample.holdings]
    jumps = 0 if sample.weighted else rare_jump_error(holdings, model, paths)
    if isinstance(product, CompiledContract) and not sample.weighted:
        jumps = max(jumps, rare_level_error(product, paths, SELDOM))
    return max(UNSEEN_PATHS * payment / paths, jumps)


def bias_warning(estimator: Estimator, value: float, stderr: float) -> str | None:
    """Return the warning about an American's exercise dates, if their bias exceeds the error."""
    matters = estimator.date_bias * value > stderr and not is_negligible(value, estimator.model)
    return estimator.bias_warning if matters else None


def is_negligible(amount: float, model: Model) -> bool:
    """Is the amount so small that a wide error bar says all that a warning could?"""
    return abs(amount) <= NEGLIGIBLE * abs(model._spots[0])


def _loses_variance(estimator: Estimator, paths: int) -> bool:
    """Does the variance fall to 0 at once on all but a few paths, where that affects the payoff?"""
    share = volatile_share(estimator.model, estimator.horizon)
    if share >= 1 / FEW or share * paths >= FEW or estimator.is_certain:
        return False
    least, most = estimator.simulated._bounds(estimator.model)
    return least < most


def _is_near_bound(sample: SampleStatistics, least: float, most: float) -> bool:
    """Do few paths keep the mean from one of its bounds, or differ at all?"""
    if least == -math.inf:
        return False
    # The plain error counts the paths, and a sharper one would hide how few they are.
    room = min(sample.mean - min(least, 0), most - sample.mean)
    return (
        sample.plain_error == 0
        or sample.plain_error >= room / math.sqrt(FEW)
        or sample.stderr >= (sample.mean - least) / math.sqrt(FEW)
    )


def rare_jump_error(
    holdings: Sequence[tuple[float, PathProduct]], model: Model, paths: int
) -> float:
    """Return the standard error from the counts that pay most unusually, and that few paths have.

    A conditional estimate can look precise while such counts of jumps carry all of its price. Given
    its count the price is roughly lognormal, which is enough to size what they pay. `holdings` are
    the amounts of a product and of its controls, whose payments are summed.
    """
    mixture = _by_counts(model, holdings[0][1]._dates[-1])
    if mixture is None:
        return 0.0
    probabilities = np.exp(mixture.log_weights)
    parts = np.zeros_like(probabilities)  # each count's contribution to the mean
    for amount, product in holdings:
        if isinstance(product, RoughFormula):
            parts += amount * product._by_component(mixture)
    effects = parts - probabilities * (parts.sum() / probabilities.sum())
    order = np.argsort(-abs(effects) / (probabilities + 1e-300))
    effects, seen = effects[order], probabilities[order] * paths
    cumulative = np.cumsum(seen)
    seldom = (cumulative >= 1) & (cumulative < SELDOM) & (seen > 0)
    # The counts that no path has leave out their whole effect on the mean.
    missed = abs(float(effects[cumulative < 1].sum()))
    return missed + math.sqrt((effects[seldom] ** 2 / seen[seldom]).sum())


def _by_counts(model: Model, time: float) -> Lognormals | None:
    """Return the price as roughly a mixture over the counts of jumps, or None if it has none."""
    diffusion_variance, kinds = rough_jumps(model, time)
    if not kinds:
        return None
    parts = np.array([[0], [0], [diffusion_variance]])
    for kind in kinds:
        if kind.expected * max(1 + kind.mean_return, 1) > MANY_JUMPS:
            parts[2] += kind.total_variance
            continue
        parts = combined(parts, by_count(*kind))
        parts[1] -= kind.expected * kind.mean_return
        if parts.shape[1] > MOST_COMPONENTS:  # keep those that weigh most in a put or in a call
            parts = parts[:, np.argsort(-parts[0] - np.maximum(parts[1], 0))[:MOST_COMPONENTS]]
    return Lognormals(model._forward(time), *parts) if parts.shape[1] > 1 else None
