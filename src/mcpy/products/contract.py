"""The user's own contract, written as Python for one path."""

import copy
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import Annotated, Any, ClassVar, Self, cast

import numpy as np

from mccore._brief import brief
from mccore.program.graph import reachable
from mcpy.base import LARGEST_AMOUNT, Form, Observables, Parameter, Scale, _checks
from mcpy.models import Model
from mcpy.products.capabilities import UserFunction
from mcpy.products.inputs import shape_of
from mcpy.products.replay import WrittenAsContract
from mcpy.products.traced import Binding
from mcpy.tracing.compilation import Compilation
from mcpy.tracing.context import Context, ModelShape
from mcpy.tracing.errors import ContractError
from mcpy.tracing.fingerprint import Fingerprint, fingerprint_of
from mcpy.tracing.tracer import Params, trace_of

PARAM = Parameter(
    Form.NUMBER_OR_LIST, low=-LARGEST_AMOUNT, high=LARGEST_AMOUNT, scale=Scale.RELATIVE, smooth=True
)


def _checked_keywords(name: str, given: object) -> dict[str, Any]:
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise _checks.wrong_type(name, "a dict of the function's keywords", given)
    return dict(given)


_KEYWORDS = Parameter(Form.KEYWORDS, check=_checked_keywords, scale=None)


@dataclass(frozen=True, kw_only=True, eq=False)
class Contract(WrittenAsContract, UserFunction):
    """Any contract, written as a Python function for one path.

    The function is called once, with symbolic values. What it does with them is compiled to a
    program, which runs in the core. So it chooses with `np.where`, and not with Python's `if`.

    Parameters
    ----------
    terms : function
        It is called as ``terms(c, **params, **fixed)``. It reads the market through ``c.spot``,
        ``c.variance``, ``c.state``, ``c.futures``, ``c.bond``, ``c.low``, ``c.high``, ``c.touched``
        and ``c.draw``. It acts through ``c.pay``, ``c.end``, ``c.option`` and ``c.report``. Events
        take effect in order of date, and on one date in the order written.
    params : dict, optional
        Numbers, or lists of them, that are symbolic too. Each has a Greek, such as
        "product.coupon", and `solve` can find it.
    fixed : dict, optional
        Further keywords that are passed as they are, such as dates and counts.

    Notes
    -----
    Values support arithmetic, comparisons, ``& | ~``, ``abs``, ``sum``, and NumPy's ``maximum``,
    ``minimum``, ``where``, ``clip``, ``exp``, ``log``, ``sqrt`` and ``interp``. A vector also has
    indexing, ``@``, ``np.sort``, and the methods ``min``, ``max``, ``sum`` and ``mean``. A contract
    may have up to 500,000 operations. The manual's page on contracts has every call, and a gallery.

    Examples
    --------
    A note that pays a coupon each year that the price is above 90, and ends once it is above 110:

    >>> import mcpy as mc
    >>> def terms(c, coupon):
    ...     for year in (1, 2, 3):
    ...         c.pay(year, coupon * (c.spot(year) > 90))
    ...         c.end(year, when=c.spot(year) > 110, pay=100)
    ...     c.pay(3, 100)
    >>> note = mc.Contract(terms=terms, params={"coupon": 5})
    >>> round(mc.price(note, mc.GBM(spot=100, vol=0.2, rate=0.03), paths=2**16, seed=1).value, 1)
    99.9
    """

    terms: Callable[..., object]
    params: Annotated[Mapping[str, Any], _KEYWORDS] = field(default_factory=dict)
    fixed: Annotated[Mapping[str, Any], _KEYWORDS] = field(default_factory=dict)

    _elapsed = 0.0  # the time that theta has let pass
    _whole: ClassVar[tuple[Sequence[int], Sequence[str]] | None] = None  # as for `_on_assets`
    _needs_asset_axis = False  # as its shape keeps the axis

    def _validate(self) -> None:
        if not callable(self.terms):
            raise _checks.wrong_type("terms", "a function of the context, c", self.terms)
        for name in self.params.keys() & self.fixed.keys():
            raise ValueError(f"params and fixed must not share a name, got {name!r} in both")
        self._store("params", {name: _checked_param(name, x) for name, x in self.params.items()})
        try:
            signature = inspect.signature(self.terms)
        except ValueError:  # it is compiled, and does not say
            return
        try:
            signature.bind(None, **self.params, **self.fixed)
        except TypeError as error:
            raise TypeError(
                f"terms must take c, and then the params and the fixed keywords, got "
                f"{self._shown('terms', 80)}{signature}: {error}"
            ) from None

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        theirs: Any = other
        numbers = attrgetter("terms", "params", "_elapsed")
        same = numbers(self) == numbers(theirs)
        if not same or self.fixed.keys() != theirs.fixed.keys():
            return False
        pairs = ((value, theirs.fixed[name]) for name, value in self.fixed.items())
        return all(a is b or np.array_equal(a, b) for a, b in pairs)

    def __hash__(self) -> int:
        return hash(frozenset(self.params.items()))

    def _shown(self, name: str, room: int) -> str:
        if name == "terms":
            return str(getattr(self.terms, "__name__", None) or brief(self.terms, room))
        return super()._shown(name, room)

    def _terms(self, c: Context, **params: object) -> object:  # type: ignore[override]
        return self.terms(c, **params, **self.fixed)

    def _function(self) -> tuple[Callable[..., object], Params]:
        return self._terms, self.params

    @property
    def _symbolic_fields(self) -> Params:
        return self.params

    def _symbolic_compilation(self, model: Model, conditional: bool) -> Compilation:
        return self._compiled(self._shape_under(model))

    def _compiled(self, shape: ModelShape) -> Compilation:
        """A trace is kept only while the variables that the function reads stay as they were."""
        if self._compilations and self._traced_with != [self._fingerprint]:
            self._compilations.clear()
        if found := self._compilations.get(shape):
            return found
        found, after = super()._compiled(shape), self._fingerprint
        if after.may_be_random and not found.trace.repeats(trace_of(*self._function(), shape)):
            self._compilations.clear()
            raise ContractError(
                "terms must do the same on every call. Does it draw random numbers? All the paths "
                "would share them, so use c.draw for an uncertain input."
            )
        self._traced_with[:] = [self._fingerprint if after.may_be_random else after]
        return found

    @cached_property
    def _traced_with(self) -> list[Fingerprint]:
        return []

    @property
    def _fingerprint(self) -> Fingerprint:
        sizes = {name: np.shape(value) for name, value in self.params.items()}
        return fingerprint_of(self.terms, sizes, *self.fixed, *self.fixed.values())

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in super().__getstate__().items() if name != "_traced_with"}

    def _advice_on(self, field: str) -> str:
        name = field.removeprefix("product.")
        return f". Move {name!r} from `fixed` to `params`." * (name in self.fixed)

    def _assets_used(self, market: Observables) -> Iterable[int]:
        trace = self._compiled(shape_of(cast(Model, market))).trace
        roots = [x for each in trace.events for x in (each.amount, each.when)]
        needed = reachable(trace.graph.arrays(trace.times)[0], [*roots, *trace.reports.values()])
        return trace.assets_used(np.flatnonzero(needed).tolist())

    def _on_assets(self, kept: Sequence[int], names: Sequence[str]) -> Self:
        return self._with(_whole=(kept, names))

    def _shape_under(self, model: Model) -> ModelShape:
        """The function still sees the whole of a market, of which only a part is simulated."""
        shape = shape_of(model)
        if self._whole is None:
            return shape
        kept, names = self._whole
        places = tuple(kept.index(at) if at in kept else None for at in range(len(names)))
        others = shape.rows[shape.assets :]
        others = others if model._names else tuple(f"{names[kept[0]]}.{row}" for row in others)
        rows = shape.rows[: shape.assets] + others
        return shape._replace(several=True, rows=rows, names=tuple(names), places=places)

    def _binding(self, model: Model) -> Binding:
        return replace(super()._binding(model), elapsed=self._elapsed)

    @property
    def _times(self) -> list[float]:
        """Its dates and then its maturity, as it was last traced, or else for a single asset."""
        trace = self._compiled(next(reversed(self._compilations), ModelShape())).trace
        return [date and date - self._elapsed for date in (*trace.times, trace.maturity)]

    @property
    def _dates(self) -> tuple[float, ...]:
        return tuple(self._times[1:-1]) or (0.0,)

    @property
    def _payment_dates(self) -> tuple[float, ...]:
        return (self._times[-1],)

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

    def _replaced(self, name: str, value: object) -> Self:
        return self._with(params={**self.params, name: _checked_param(name, value)})


def _checked_param(name: str, given: object) -> object:
    try:
        return PARAM.checked(f"params[{name!r}]", given)
    except TypeError as error:
        raise TypeError(f"{error}. Pass anything else in `fixed`.") from None
