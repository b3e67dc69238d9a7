"""The user's own problem with states, such as a project that can be started, shut in and closed."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from numbers import Integral, Real
from typing import Annotated, Any, Self, cast

from mcpy.base import Form, Observables, Parameter, _checks
from mcpy.market.dates import checked_date_list, distinct_dates
from mcpy.market.days import check_rising, moments_of, time_of
from mcpy.market.past import Past
from mcpy.models import Model
from mcpy.products.capabilities import SmoothInTime
from mcpy.products.dated import Status
from mcpy.products.product import DATES, Product
from mcpy.products.switching_problem import SwitchingProblem
from mcpy.products.user_terms import KEYWORDS, UserTerms
from mcpy.tracing.context import ModelShape
from mcpy.tracing.errors import Line
from mcpy.tracing.moves import MovesTracer, search
from mcpy.tracing.tracer import Trace


def _checked_dates(name: str, given: Any) -> tuple[float, ...]:  # noqa: ANN401
    """A whole number, a tenor or a date stays as it is, as the function may use it as a key."""
    pairs = zip(checked_date_list(name, given), given, strict=True)
    return tuple(
        int(own) if isinstance(own, Integral) else time if isinstance(own, Real) else own
        for time, own in pairs
    )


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
        The dates of the decisions, in rising order. 0 is today. A repeated date counts once, and
        calendar dates before today are left out.
    start : hashable
        The state today, before any move, such as a string, a number or a tuple.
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

    def _timed(self, past: Past | None) -> Self:
        other = super()._timed(past)
        vars(other).pop("_schedule", None)
        return other

    def _as_of(self, past: Past | None) -> Product | Status:
        """Its `start` is the state today."""
        return other if (other := self._timed(past))._schedule else Status.EXPIRED

    @cached_property
    def _schedule(self) -> dict[float, Any]:
        """Each distinct time from today on, and its date as the function sees it."""
        today = self._past.today if self._past else None
        times = [time_of("dates", each, today) for each in moments_of("dates", self.dates)]
        check_rising("dates", times)
        later = [(float(x), own) for x, own in zip(times, self.dates, strict=True) if x >= 0]
        firsts = dict(reversed(later))
        return {time: firsts[time] for time in distinct_dates([time for time, _ in later])}

    @property
    def _decision_dates(self) -> tuple[Any, ...]:
        return tuple(self._schedule.values())

    @property
    def _dates(self) -> tuple[float, ...]:
        return tuple([time and time - self._elapsed for time in self._schedule])

    def _trace(self, shape: ModelShape) -> Trace:
        c = MovesTracer(shape)
        keywords = {**c._symbols(self.params), **self.fixed}
        moves_of = partial(self.moves, c, **keywords)
        return c.finished(
            search(c, self._decision_dates, self.start, moves_of, Line.of(self.moves))
        )

    def _under(self, model: Observables) -> SwitchingProblem:
        return SwitchingProblem.of(self, cast(Model, model))
