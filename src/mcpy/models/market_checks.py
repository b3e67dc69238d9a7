"""Check that a market's fields suit each other."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from mcpy.base import MultiAsset, _checks, brief
from mcpy.base.observables import asset_index
from mcpy.base.terms import FrozenDict, checked_instance, checked_mapping
from mcpy.market.curves import Curve
from mcpy.models.assembly import Assembly, Member
from mcpy.models.capabilities import Driven
from mcpy.models.correlation import Matrix, checked_corr, negative_eigenvalue
from mcpy.models.model import Model
from mcpy.models.quanto import Quanto
from mcpy.models.short_rate import HullWhiteRate

MOST_ASSETS = 2000
RESERVED = "quanto", "short_rate"  # the names that would make a Greek's name ambiguous


@contextmanager
def naming(asset: str) -> Iterator[None]:
    """End the message of any error with the asset that it concerns."""
    try:
        yield
    except (ValueError, TypeError) as error:
        kind = ValueError if isinstance(error, ValueError) else TypeError
        raise kind(f"{str(error).removesuffix('.')} (in the asset {brief(asset)})") from None


def checked_assets(name: str, given: object) -> FrozenDict:
    assets = checked_mapping(name, given, "a dict of models by name, such as {'SPX': model}")
    if not 0 < len(assets) <= MOST_ASSETS:
        raise ValueError(f"{name} must hold 1 to {MOST_ASSETS:,} models, got {len(assets):,}")
    for asset, model in assets.items():
        if not asset or asset in RESERVED:
            allowed = f"names other than '', {' and '.join(map(repr, RESERVED))}"
            raise ValueError(f"{name} must have {allowed}, got {asset!r}")
        if not isinstance(model, Model) or isinstance(model, MultiAsset):
            allowed = "a model of one asset, such as GBM or Heston"
            raise _checks.wrong_type(f"{name}[{asset!r}]", allowed, model)
    return assets


def checked_matrix(given: Any, names: Sequence[str]) -> Matrix | None:  # noqa: ANN401
    if given is None:
        return None
    axes = [list(axis) for axis in getattr(given, "axes", ())]
    if len(axes) == 2 and any(isinstance(label, str) for axis in axes for label in axis):
        for labels in (axis for axis in axes if any(isinstance(label, str) for label in axis)):
            if any(labels.count(name) != 1 for name in names):
                found = f"{brief(list(names))}, got {brief(labels)}"
                raise ValueError(f"corr must be labelled with the names of the assets, {found}")
        # An axis with no names is in the order of the other. Other assets' entries are left out.
        rows, columns = (x if names[0] in x else y for x, y in (axes, axes[::-1]))
        places = [[labels.index(name) for name in names] for labels in (rows, columns)]
        given = np.asarray(given)[np.ix_(*places)] if len(axes[0]) == len(axes[1]) else given
    return checked_corr(given, len(names), "assets")


def checked_quantos(given: object, names: Sequence[str]) -> FrozenDict:
    quantos = checked_mapping("quanto", given, "a dict with a Quanto for each foreign asset")
    _check_names("quanto", quantos, names)
    for asset, quanto in quantos.items():
        checked_instance(f"quanto[{asset!r}]", quanto, Quanto, [Quanto])
    return quantos


def rate_correlations(given: object, names: Sequence[str]) -> list[float]:
    """Check a short rate, and return its correlation with each asset."""
    if given is None:
        return [0.0] * len(names)
    corr = checked_instance("short_rate", given, HullWhiteRate, [HullWhiteRate]).corr
    if isinstance(corr, Mapping):
        _check_names("short_rate.corr", corr, names)
        return [corr.get(name, 0.0) for name in names]
    values = list(corr) if isinstance(corr, Sequence) else [corr] * len(names)
    if len(values) != len(names):
        allowed = f"one number, or one for each of the {len(names)} assets"
        raise ValueError(f"short_rate.corr must be {allowed}, got {len(values)}")
    return values


def common_rate(members: Sequence[Member]) -> float | Curve:
    """Return the rate of the domestic assets, for a market that has none of its own."""
    domestic = [each for each in members if not each.is_foreign]
    if not domestic:
        raise ValueError("rate must be given, as every asset's own is that of a foreign currency")
    for other in domestic:
        if other.model.rate != domestic[0].model.rate:
            found = " and ".join(
                f"{brief(x.model.rate)} for {x.name!r}" for x in (domestic[0], other)
            )
            raise ValueError(f"rate must be given where the assets disagree on theirs, got {found}")
    return domestic[0].model.rate


def check_ties(assembly: Assembly) -> None:
    """Refuse correlations that no Brownian motions could have."""
    for each in assembly.members:
        if each.is_tied and not isinstance(each.model, Driven):
            field = (
                "quanto" if each.quanto_drift else "short_rate.corr" if each.rate_corr else "corr"
            )
            raise ValueError(
                f"{field} must give {each.name!r} no correlation, as {type(each.model).__name__} "
                "has no Brownian motion to correlate"
            )
    if not any(each.rate_corr for each in assembly.members):
        return
    shocks, _ = assembly.shocks(assembly.groups_under(next(iter(assembly.schemes))))
    if least := negative_eigenvalue(shocks.corr[:-1, :-1]):
        advice = (
            ". The rate is uncorrelated with variances, so its correlation with a price can be at "
            "most the square root of 1 - rho^2."
        ) * assembly.needs_steps
        raise ValueError(
            "short_rate.corr must make a positive semidefinite matrix with corr, got "
            f"{brief([each.rate_corr for each in assembly.members])}, for a smallest eigenvalue of "
            f"{least:.4g}{advice}"
        )


def _check_names(field: str, given: Mapping[str, object], names: Sequence[str]) -> None:
    for name in given:
        asset_index(name, len(names), names, f"each name in {field}")
