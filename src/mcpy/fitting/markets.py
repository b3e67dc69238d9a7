"""Fit a market to several histories: each asset alone, and then the correlations."""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcpy.base import Floats, brief, tracked, warn
from mcpy.base.observables import asset_index
from mcpy.base.parameters import warn_of_rates
from mcpy.fitting.equities import Rate
from mcpy.fitting.history import History, checked_history
from mcpy.fitting.one_price import FITTED, checked_kind, fit_history
from mcpy.fitting.result import Fit
from mcpy.market.curves import checked_rate
from mcpy.models import Market, Model, can_jump, reversion_speed, span
from mcpy.models.capabilities import Driven
from mcpy.models.correlation import nearest_correlation, negative_eigenvalue
from mcpy.models.market_checks import naming

FEWEST_SHARED = 5  # dates of a pair of assets


def by_name(prices: Any) -> dict[str, Any] | None:  # noqa: ANN401
    """Return each history of a dict or a table by its name, or None for a single history."""
    if not (isinstance(prices, Mapping) or hasattr(prices, "columns")):
        return None
    labels = list(prices if isinstance(prices, Mapping) else prices.columns)
    if not labels or len(set(map(str, labels))) < len(labels):
        raise ValueError(f"prices must hold histories with distinct names, got {brief(labels)}")
    return {str(label): prices[label] for label in labels}


def fit_market(
    classes: object, prices: Mapping[str, Any], period: object, times: object, rate: Rate,
    divs: object,
) -> Fit:  # fmt: skip
    kinds = {name: checked_kind(x) for name, x in _for_each("model_class", classes, prices).items()}
    histories = {}
    for name, kind in kinds.items():
        with naming(name):
            histories[name] = checked_history(kind, prices[name], period, times, FITTED[kind])
    paid = {x: checked_rate("div", div) for x, div in _for_each("div", divs, prices, 0.0).items()}
    warn_of_rates(div=tuple(paid.values()))
    return fit_histories(kinds, histories, rate, paid)


def fit_histories(
    kinds: Mapping[str, type[Model]], histories: Mapping[str, History], rate: Rate,
    divs: Mapping[str, Rate],
) -> Fit:  # fmt: skip
    """The likelihood is the sum of the assets' own, plus that of a Gaussian copula."""
    _check_alignment(histories)
    fits = {}
    for name in tracked(list(kinds), "Assets", len(kinds)):
        with naming(name), warnings.catch_warnings(record=True, action="always") as caught:
            fits[name] = fit_history(kinds[name], histories[name], rate, divs[name])
        for each in caught or ():
            warn(f"{each.message} (in the asset {name!r})")
    names, models = list(fits), [each.model for each in fits.values()]
    corr = np.eye(len(names))
    stderr = {f"{x}.{field}": error for x in names for field, error in fits[x].stderr.items()}
    for i, j in itertools.combinations(range(len(names)), 2):
        both = {names[at]: (models[at], histories[names[at]]) for at in (i, j)}
        errors = [fits[name].stderr.get("kappa", 0.0) for name in both]
        corr[i, j], stderr[f"corr.{names[i]}.{names[j]}"] = _correlation(both, errors)
        corr[j, i] = corr[i, j]
    if least := negative_eigenvalue(corr):
        warn(
            f"the correlations of the pairs make a matrix with an eigenvalue of {least:.2g}, so "
            "the nearest valid one is used"
        )
    corr = nearest_correlation(corr)
    market = Market(assets=dict(zip(names, models, strict=True)), corr=corr, rate=rate)
    total = sum(each.log_likelihood for each in fits.values()) + _copula(models, histories)
    return Fit(model=market, stderr=stderr, log_likelihood=total)


def _for_each(
    field: str, given: object, names: Mapping[str, object], default: object = None
) -> Any:  # noqa: ANN401
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    for name in given:
        asset_index(str(name), len(names), list(names), f"each name in {field}")
    if default is None and (missing := [name for name in names if name not in given]):
        raise ValueError(f"{field} must have an entry for each history, and lacks {missing[0]!r}")
    return {name: given.get(name, default) for name in names}


def _check_alignment(histories: Mapping[str, History]) -> None:
    sorts = {
        name: f"{len(x.prices):,} prices with no dates" if x.stamps is None
        else "times in years" if x.stamps.dtype.kind == "f" else "dates"
        for name, x in histories.items()
    }  # fmt: skip
    (first, sort), *others = sorts.items()
    for name, other in (each for each in others if each[1] != sort):
        raise ValueError(
            "prices must all have dates, or else one length, so that they can be paired. Got "
            f"{sort} for {first!r}, and {other} for {name!r}"
        )


def _shocks(assets: Mapping[str, tuple[Model, History]]) -> tuple[Floats, Floats]:
    """Return each asset's residuals between the dates that all share, and those steps' lengths."""
    stamps = [
        np.arange(len(x.prices)) if x.stamps is None else x.stamps for _, x in assets.values()
    ]
    shared, rows = stamps[0], []
    for own in stamps[1:]:
        shared = np.intersect1d(shared, own)
    for (model, history), own in zip(assets.values(), stamps, strict=True):
        at, kappa = np.searchsorted(own, shared), reversion_speed(model)
        lengths = np.diff(np.append(0, np.cumsum(history.lengths))[at])
        x = history.prices[at] if model._signed else np.log(history.prices[at])
        moves, weights = x[1:] - np.exp(-kappa * lengths) * x[:-1], span(kappa, lengths)
        drift = moves.sum() / weights.sum() if len(moves) else 0
        rows.append(moves - drift * weights)
    return np.array(rows), lengths


def _overlap(kappas: Floats, lengths: Floats) -> float:
    """Return the correlation of two reverting factors' shocks, if one motion drove both."""
    first, second = (span(2 * kappa, lengths) for kappa in kappas)
    return float((span(kappas.sum(), lengths) / np.sqrt(first * second)).mean())


def _correlation(
    pair: Mapping[str, tuple[Model, History]], kappa_errors: Sequence[float]
) -> tuple[float, float]:
    """Return the correlation of the Brownian motions, and its standard error.

    Jumps are independent, so they add nothing to the covariance. Reversion at two speeds lowers it.
    """
    models, names = [model for model, _ in pair.values()], " and ".join(map(repr, pair))
    if not all(isinstance(each, Driven) for each in models):
        warn(f"the correlation of {names} is left at 0, as Empirical has nothing to correlate")
        return 0.0, math.inf
    shocks, lengths = _shocks(pair)
    if len(lengths) + 1 < FEWEST_SHARED:
        allowed = f"at least {FEWEST_SHARED} dates for each pair"
        raise ValueError(f"prices must share {allowed}, got {len(lengths) + 1} for {names}")
    kappas = np.array([reversion_speed(each) for each in models])
    scores = shocks / np.sqrt([span(2 * kappa, lengths) for kappa in kappas])
    overlap = _overlap(kappas, lengths)
    # Without jumps, each volatility is measured on these dates too, which cancels much noise.
    jumps = np.array([can_jump(each) for each in models])
    fitted = [each._known_variances(np.zeros(1))[0, 0, 0] for each in models]
    variances = np.where(jumps, fitted, (scores**2).mean(axis=1))
    if not variances.all():
        return 0.0, math.inf
    scores /= np.sqrt(variances)[:, None]
    products = scores.prod(axis=0) / overlap
    corr = float(products.mean())
    influence = products - corr / 2 * (scores[~jumps] ** 2).sum(axis=0)
    # An error in a speed of reversion is one in the overlap. It is taken as at most the speed.
    moves = np.diag(np.minimum(kappa_errors, kappas))
    gaps = [_overlap(kappas + x, lengths) - _overlap(kappas - x, lengths) for x in moves]
    sampling = float(influence.std(ddof=1)) / math.sqrt(len(products))
    return min(max(corr, -1), 1), math.hypot(sampling, *(corr * x / 2 / overlap for x in gaps))


def _copula(models: list[Model], histories: Mapping[str, History]) -> float:
    """Return what the correlations add to the log-likelihood, on the dates that all share."""
    pairs = zip(histories.items(), models, strict=True)
    driven = {name: (model, x) for (name, x), model in pairs if isinstance(model, Driven)}
    shocks, lengths = _shocks(driven) if driven else (np.empty((0, 0)), np.empty(0))
    shocks = shocks[shocks.any(axis=1)] / np.sqrt(lengths)
    if not 1 < len(shocks) < len(lengths):
        return 0.0
    values = np.linalg.eigvalsh(np.corrcoef(shocks)).clip(np.finfo(float).eps)
    return float(-len(lengths) / 2 * np.log(values).sum())
