"""The user's own contract, written as Python for one path."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from mcpy.models import Model
from mcpy.products.replay import WrittenAsContract
from mcpy.products.user_terms import KEYWORDS, UserTerms
from mcpy.tracing.compilation import Compilation
from mcpy.tracing.context import Context, ModelShape
from mcpy.tracing.tracer import Params


@dataclass(frozen=True, kw_only=True, eq=False)
class Contract(UserTerms, WrittenAsContract):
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
    params: Annotated[Mapping[str, Any], KEYWORDS] = field(default_factory=dict)
    fixed: Annotated[Mapping[str, Any], KEYWORDS] = field(default_factory=dict)

    _field, _arguments = "terms", ("c",)

    def _terms(self, c: Context, **params: object) -> object:  # type: ignore[override]
        return self.terms(c, **params, **self.fixed)

    @property
    def _symbolic_fields(self) -> Params:
        return self.params

    def _symbolic_compilation(self, model: Model, conditional: bool) -> Compilation:
        return self._compiled(self._shape_under(model))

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
