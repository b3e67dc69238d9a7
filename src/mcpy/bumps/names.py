"""The names that `greeks` takes, and the Greek that each stands for."""

from collections.abc import Iterable
from functools import cached_property
from itertools import combinations, groupby

from mcpy.base import Form, Scale, brief
from mcpy.bumps.bump import (
    Field,
    Greek,
    by_field,
    by_parts,
    combined,
    theta_bump,
    volatility_bump,
)
from mcpy.bumps.edits import Position
from mcpy.bumps.fields import advice_on, movable_fields
from mcpy.market.curves import Curve
from mcpy.market.surface import VolSurface
from mcpy.models import Model
from mcpy.products import Product

GREEKS = ("delta", "gamma", "vega", "theta", "rho")  # the default
NAMED = (*GREEKS, "parallel_vega", "cross_gamma")
ALL = "all"
_MOST_OFFERED = 24  # names, in an error's message


def has_vega(model: Model) -> bool:
    return all(any(x.greek == "vega" for _, x, _ in each._parameters()) for each in model._members)


def listed(which: object, model: Model) -> list[object]:
    """Return the names that the user has given. The default leaves out a vega that is missing."""
    if which is GREEKS:
        return [name for name in GREEKS if name != "vega" or has_vega(model)]
    return [which] if isinstance(which, str) or not isinstance(which, Iterable) else list(which)


class Names:
    """The Greeks of one product under one model."""

    def __init__(self, product: Product, model: Model) -> None:
        self.start = Position(product, model)
        movable = movable_fields(model=model, product=product)
        self.fields = {path: Field(path, *rest) for path, rest in movable.items()}

    @cached_property
    def of_model(self) -> list[Field]:
        return [Field(f"model.{name}", *rest) for name, *rest in self.start.model._parameters()]

    @cached_property
    def parts(self) -> dict[str, Field]:
        """The fields that have finer parts than `fields` gives, by the name of their list."""
        found = {}
        for field in self.of_model:
            path, parameter, value = field
            items = value if parameter.form is Form.CURVES else [value]
            if any(isinstance(each, Curve) for each in items):
                found[f"{path}.values"] = field
            elif parameter.form is Form.MATRIX and len(value) > 1:
                found[f"{path}.pairs"] = field
            elif isinstance(value, VolSurface) or (parameter.form is Form.DIVIDENDS and value):
                found[path] = field
        return found

    @property
    def finest(self) -> list[str]:
        """Every first-order derivative, each under its finest name."""
        names = {field.path: name for name, field in self.parts.items()}
        # A surface's `implied_vol` is all its quotes at once, and one asset has no correlation.
        whole = {path.removesuffix("surface") + "implied_vol" for path in names}
        whole |= {path for path, x in self.fields.items() if x.parameter.form is Form.MATRIX}
        paths = dict.fromkeys([*(each.path for each in self.of_model), *self.fields])
        return [
            names.get(path, path)
            for path in paths
            if path in names or (path in self.fields and path not in whole)
        ]

    def expanded(self, names: Iterable[object]) -> list[object]:
        """Return the names, with every first-order derivative in place of "all"."""
        groups = (self.finest if isinstance(x, str) and x == ALL else [x] for x in names)
        return [name for group in groups for name in group]

    def find(self, name: object) -> Greek:
        if not isinstance(name, str):
            allowed = "names such as 'delta' or 'model.vol'"
            raise TypeError(f"which must hold {allowed}, got {brief(name)}")
        if name in self.fields:
            return by_field(name, self.start, self.fields[name])
        if name in self.parts:
            return by_parts(name, self.start, self.parts[name])
        if name == "theta":
            return Greek(name, [theta_bump(self.start)])
        if name in NAMED:
            return self._vega(name) if name.endswith("vega") else self._by_spot_or_rate(name)
        known = [*NAMED, ALL, *self.fields, *self.parts]
        offered, flat = known[:_MOST_OFFERED], name.removesuffix(".values")
        advice = f". {flat!r} is a number, and not a Curve." if flat in self.fields else ""
        if name.endswith(".dividends") and any(x.path == name for x in self.of_model):
            advice = ". The model has no cash dividends."
        if name.startswith("product."):
            advice = advice_on(name, known, self.start.product)
            advice = advice or f". {type(self.start.product).__name__} has no such field."
        owner, _, own = flat.partition(".")
        terms = {"product": self.start.product, "model": self.start.model}.get(owner)
        for value in [x for each, _, x in terms._parameters() if each == own] if terms else ():
            if flat not in self.fields and value != ():
                why = "is not set" if value is None else "has no derivative. Try mcpy.scenarios"
                advice = f". {flat!r} {why}."
        raise ValueError(
            f"which must hold any of {', '.join(map(repr, offered))}"
            f"{' and so on' * (offered != known)}, got {name!r}"
            + (advice or advice_on(name, known, self.start.product))
        )

    def _by_spot_or_rate(self, name: str) -> Greek:
        model, greek = self.start.model, "rho" if name == "rho" else "delta"
        found = [by_field(name, self.start, x) for x in self.of_model if x.parameter.greek == greek]
        result = found[0]
        if model._names and name != "rho":  # one for each asset
            result = Greek(name, [each.bumps[0] for each in found], model._names)
        if name != "cross_gamma":
            return result
        if len(result.bumps) < 2:
            raise ValueError("which must leave out 'cross_gamma' under a model of one asset")
        return result._replace(labels=list(combinations(result.labels or (), 2)))

    def _vega(self, name: str) -> Greek:
        start, model = self.start, self.start.model
        if not has_vega(model):
            raise ValueError(
                f"which must name a field, as in 'model.spot', got {name!r}: "
                f"{'an asset of ' * bool(model._names)}{type(model).__name__} has no volatility or "
                "initial variance"
            )
        kinds = ("vega", "parallel_vega") if name == "parallel_vega" else ("vega",)
        fields = [x for x in self.of_model if x.parameter.greek in kinds and x.value is not None]
        if len(fields) == 1 and fields[0].parameter.scale is Scale.VOLATILITY and not model._names:
            return by_field(name, start, fields[0])
        each = [volatility_bump(start, field) for field in fields]
        by_asset = [list(own) for _, own in groupby(each, lambda bump: bump.asset)]
        bumps = [combined(start, own, [1] * len(own)) for own in by_asset]
        return Greek(name, bumps, model._names or None)
