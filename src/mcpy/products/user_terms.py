"""The base of the products that trace a user's function, which keeps its keywords and traces."""

import copy
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np

from mccore._brief import brief
from mccore.program.graph import reachable
from mcpy.base import LARGEST_AMOUNT, Form, Observables, Parameter, Scale, _checks
from mcpy.market.past import Past
from mcpy.models import Model
from mcpy.products.capabilities import UserFunction
from mcpy.products.dated import Status
from mcpy.products.inputs import shape_of
from mcpy.products.product import Product
from mcpy.products.traced import Binding, Compiled
from mcpy.tracing.compilation import Compilation
from mcpy.tracing.context import ModelShape
from mcpy.tracing.errors import ContractError
from mcpy.tracing.fingerprint import Fingerprint, fingerprint_of
from mcpy.tracing.tracer import Params

PARAM = Parameter(
    Form.NUMBER_OR_LIST, low=-LARGEST_AMOUNT, high=LARGEST_AMOUNT, scale=Scale.RELATIVE, smooth=True
)


def _checked_keywords(name: str, given: object) -> dict[str, Any]:
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise _checks.wrong_type(name, "a dict of the function's keywords", given)
    return dict(given)


KEYWORDS = Parameter(Form.KEYWORDS, check=_checked_keywords, scale=None)


class UserTerms(Compiled, UserFunction):
    """The base of a dataclass with a function, its symbolic `params` and its `fixed` keywords."""

    _field: ClassVar[str]  # that holds the function
    _arguments: ClassVar[tuple[str, ...]]  # that the function takes before its keywords
    if TYPE_CHECKING:  # each product declares these, in an order of its own
        params: Mapping[str, Any]
        fixed: Mapping[str, Any]

    _elapsed = 0.0  # the time that theta has let pass
    _past: Past | None = None  # from which its context reads dates and fixings
    _whole: ClassVar[tuple[Sequence[int], Sequence[str]] | None] = None  # as for `_on_assets`
    _needs_asset_axis = False  # as its shape keeps the axis
    _sees_asset_axis = True  # of a model that has one

    @property
    def _written(self) -> Callable[..., object]:
        return cast(Callable[..., object], getattr(self, self._field))

    def _settle(self) -> None:
        self._validate()

    def _is_dated(self, past: Past | None) -> bool:
        return bool(past and not self._past)

    def _as_of(self, past: Past | None) -> Product | Status:
        return self._timed(past)

    def _timed(self, past: Past | None) -> Self:
        """Return a copy for this past. It shares no trace, so none is kept for every day priced."""
        other = copy.copy(self)
        vars(other)["_past"] = past
        return other

    def _validate(self) -> None:
        field, arguments = self._field, ", ".join(self._arguments)
        if not callable(self._written):
            allowed = "the context, c" if arguments == "c" else f"({arguments})"
            raise _checks.wrong_type(field, f"a function of {allowed}", self._written)
        for name in self.params.keys() & self.fixed.keys():
            raise ValueError(f"params and fixed must not share a name, got {name!r} in both")
        self._store("params", {name: _checked_param(name, x) for name, x in self.params.items()})
        try:
            signature = inspect.signature(self._written)
        except ValueError:  # it is compiled, and does not say
            return
        try:
            signature.bind(*self._arguments, **self.params, **self.fixed)
        except TypeError as error:
            raise TypeError(
                f"{field} must take {arguments}, and then the params and the fixed keywords, got "
                f"{self._shown(field, 80)}{signature}: {error}"
            ) from None

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        theirs: Any = other
        names = ["_elapsed", "_past", "_sees_asset_axis"]
        names += [each.name for each in fields(theirs) if each.name != "fixed"]
        same = all(getattr(self, name) == getattr(theirs, name) for name in names)
        if not same or self.fixed.keys() != theirs.fixed.keys():
            return False
        pairs = ((value, theirs.fixed[name]) for name, value in self.fixed.items())
        return all(a is b or np.array_equal(a, b) for a, b in pairs)

    def __hash__(self) -> int:
        return hash(frozenset(self.params.items()))

    def _shown(self, name: str, room: int) -> str:
        if name == self._field:
            return str(getattr(self._written, "__name__", None) or brief(self._written, room))
        return super()._shown(name, room)

    @property
    def _params(self) -> Params:
        return self.params

    def _compiled(self, shape: ModelShape) -> Compilation:
        """A trace is kept only while the variables that the function reads stay as they were."""
        shape = shape._replace(past=self._past, several=shape.several and self._sees_asset_axis)
        if self._compilations and self._traced_with != [self._fingerprint]:
            self._compilations.clear()
        if found := self._compilations.get(shape):
            return found
        found, after = super()._compiled(shape), self._fingerprint
        if after.may_be_random and not found.trace.repeats(self._trace(shape)):
            self._compilations.clear()
            raise ContractError(
                f"{self._field} must do the same on every call. Does it draw random numbers? All "
                "the paths would share them, so use c.draw for an uncertain input."
            )
        self._traced_with[:] = [self._fingerprint if after.may_be_random else after]
        return found

    @cached_property
    def _traced_with(self) -> list[Fingerprint]:
        return []

    @property
    def _fingerprint(self) -> Fingerprint:
        sizes = {name: np.shape(value) for name, value in self.params.items()}
        return fingerprint_of(self._written, sizes, *self.fixed, *self.fixed.values())

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in super().__getstate__().items() if name != "_traced_with"}

    def _advice_on(self, field: str) -> str:
        name = field.removeprefix("product.")
        return f". Move {name!r} from `fixed` to `params`." * (name in self.fixed)

    def _assets_used(self, market: Observables) -> Iterable[int]:
        trace = self._compiled(shape_of(cast(Model, market))).trace
        needed = reachable(trace.graph.arrays(trace.times)[0], trace.roots)
        return trace.assets_used(np.flatnonzero(needed).tolist())

    def _on_assets(self, kept: Sequence[int], names: Sequence[str]) -> Self:
        return self._with(_whole=(kept, names))

    def _for_one_asset(self) -> Self:
        return self._with(_sees_asset_axis=False)

    def _shape_under(self, model: Model) -> ModelShape:
        """The function still sees the whole of a market, of which only a part is simulated."""
        shape = shape_of(model)._replace(past=self._past)
        if self._whole is None:
            return shape
        kept, names = self._whole
        places = tuple(kept.index(at) if at in kept else None for at in range(len(names) or 1))
        others = shape.rows[shape.assets :]
        others = others if model._names else tuple(f"{names[kept[0]]}.{row}" for row in others)
        rows = shape.rows[: shape.assets] + others
        return shape._replace(several=True, rows=rows, names=tuple(names), places=places)

    def _binding(self, model: Model) -> Binding:
        return replace(super()._binding(model), elapsed=self._elapsed)

    def _with(self, **changes: object) -> Self:
        """Return a copy with other numbers, which shares this one's traces."""
        other = copy.copy(self)
        vars(other).update(
            changes, _compilations=self._compilations, _traced_with=self._traced_with
        )
        return other

    def _advanced(self, time: float) -> tuple[Self, float]:
        return self._with(_elapsed=self._elapsed + time), 1.0

    def _parameters(self) -> Iterator[tuple[str, Parameter, Any]]:
        return ((name, PARAM, value) for name, value in self.params.items())

    @property
    def _changeable(self) -> list[str]:
        own = (
            each.name for each in fields(cast(Any, self)) if each.name not in ("params", "fixed")
        )
        return list(dict.fromkeys([*self.params, *self.fixed, *own]))

    def _replaced(self, name: str, value: object) -> Self:
        if name in self.params:
            checked = _checked_param(name, value)
            if np.shape(checked) == np.shape(self.params[name]):
                return self._with(params={**self.params, name: checked})
            return super()._replaced("params", {**self.params, name: checked})
        if name in self.fixed:
            return super()._replaced("fixed", {**self.fixed, name: value})
        return super()._replaced(name, value)


def _checked_param(name: str, given: object) -> Any:  # noqa: ANN401
    try:
        return PARAM.checked(f"params[{name!r}]", given)
    except TypeError as error:
        raise TypeError(f"{error}. Pass anything else in `fixed`.") from None
