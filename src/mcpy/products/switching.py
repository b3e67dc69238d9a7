"""The user's own problem with states, such as a project that can be started, shut in and closed."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral
from typing import Annotated, Any, cast

from mcpy.base import Form, Observables, Parameter, _checks
from mcpy.market.dates import checked_date_list, distinct_dates
from mcpy.models import Model
from mcpy.products.capabilities import SmoothInTime
from mcpy.products.product import DATES
from mcpy.products.switching_problem import SwitchingProblem
from mcpy.products.user_terms import KEYWORDS, UserTerms
from mcpy.tracing.context import ModelShape
from mcpy.tracing.errors import Line
from mcpy.tracing.moves import MovesTracer, search
from mcpy.tracing.tracer import Trace


def _checked_dates(name: str, given: Any) -> tuple[float, ...]:  # noqa: ANN401
    """A whole number stays one, as the function may use its date as an index."""
    pairs = zip(checked_date_list(name, given), given, strict=True)
    return tuple(int(own) if isinstance(own, Integral) else date for date, own in pairs)


def _checked_state(name: str, given: object) -> object:
    try:
        hash(given)
    except TypeError:
        raise _checks.wrong_type(name, "a state that can be a key of a dict", given) from None
    return given


@dataclass(frozen=True, kw_only=True, eq=False)
class Switching(UserTerms, SmoothInTime):
    """A project or a contract that moves between states, with one decision on each date.

    The value is that of the best policy, which is fitted by least squares on one set of paths and
    followed on another. So it is biased low, and `bounds` measures by how much.

    Parameters
    ----------
    dates : list of float
        The dates of the decisions, in years and in rising order. 0 is today. A repeated date
        counts once.
    start : hashable
        The state before the first date, such as a string, a number or a tuple.
    moves : function
        It is called as ``moves(c, t, state, **params, **fixed)``, for each date `t` and each state
        that can be reached by then. It returns the moves that are open, as ``{next state: cash}``.
        An empty dict ends the contract, and so does the last date. `c` has the observables of a
        `Contract`, and the cash is computed as a contract's payments are. A cash of ``-np.inf``
        closes a move, on every path or on some.
    params, fixed : dict, optional
        As for `Contract`.

    Notes
    -----
    A date may have up to 5,000 states. The moves of any one date, times the dates, may come to
    20 million.

    Examples
    --------
    A well that can be shut in and restarted, each at a cost:

    >>> import mcpy as mc
    >>> def well(c, t, state, cost):
    ...     margin = c.spot(t) - cost
    ...     if state == "open":
    ...         return {"open": margin, "shut": -5}
    ...     return {"shut": 0, "open": margin - 10}
    >>> project = mc.Switching(dates=range(1, 11), start="open", moves=well, params={"cost": 55})
    >>> oil = mc.Schwartz(spot=60, level=65, kappa=0.3, vol=0.33, rate=0.04)
    >>> round(mc.price(project, oil, paths=2**14, seed=1).value)
    85
    """

    dates: Annotated[Sequence[float], DATES._replace(check=_checked_dates)]
    start: Annotated[Hashable, Parameter(Form.WORD, check=_checked_state, scale=None)]
    moves: Callable[..., Mapping[Any, Any]]
    params: Annotated[Mapping[str, Any], KEYWORDS] = field(default_factory=dict)
    fixed: Annotated[Mapping[str, Any], KEYWORDS] = field(default_factory=dict)

    _field, _arguments = "moves", ("c", "t", "state")

    @property
    def _decision_dates(self) -> tuple[float, ...]:
        """The dates as the function sees them."""
        return distinct_dates(self.dates)

    @property
    def _dates(self) -> tuple[float, ...]:
        return tuple([float(date and date - self._elapsed) for date in self._decision_dates])

    def _trace(self, shape: ModelShape) -> Trace:
        c = MovesTracer(shape)
        keywords = {**c._symbols(self.params), **self.fixed}
        moves_of = partial(self.moves, c, **keywords)
        return c.finished(
            search(c, self._decision_dates, self.start, moves_of, Line.of(self.moves))
        )

    def _under(self, model: Observables) -> SwitchingProblem:
        return SwitchingProblem.of(self, cast(Model, model))
