"""The user's own model, written as one step in plain Python."""

import copy
import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from mccore.steppers.correlated import Correlated
from mccore.steppers.programmed import Programmed
from mccore.steppers.stepper import Stepper
from mcpy.base import (
    LARGEST_AMOUNT,
    Floats,
    Form,
    Parameter,
    Paths,
    Row,
    Scale,
    _checks,
    brief,
    warn,
)
from mcpy.base.observables import MOTION
from mcpy.base.paths import BY_ASSET
from mcpy.base.terms import FrozenDict, checked_mapping
from mcpy.market.curves import Curve, checked_rate, curve_as_of, shift_between
from mcpy.models import parameters
from mcpy.models.capabilities import BrownianBridge, Driven, MeasuredSteps
from mcpy.models.drivers import Driver
from mcpy.models.model import StepperRequest
from mcpy.models.rough_moments import RoughMoments, Steppers, first_step, follows_spot
from mcpy.tracing.errors import ContractError
from mcpy.tracing.fingerprint import fingerprint_of
from mcpy.tracing.steps import LENGTH, Step, StepTrace, trace_step

MOST_NORMALS, MOST_ROWS = 64, 256
BRIDGE_VARIANCE = "_bridge_variance"  # the last row
NORMAL_COST, OPERATION_COST = 3, 0.25  # nanoseconds a path and step
NEAR_ZERO = 1e-12  # of today's spot
MONITORING_STEPS = 128  # at least. The daily steps of the scheme itself are usually more.
ARGUMENTS = "state", "t", "dt", "z"
RESERVED = set(Paths.__annotations__) - {"spot", *BY_ASSET}

# No field is smooth, as a step may jump, or have an infinite slope where a variance reaches 0.
_NUMBER = Parameter(low=-LARGEST_AMOUNT, high=LARGEST_AMOUNT)
_SPOT = parameters.SPOT._replace(low=-LARGEST_AMOUNT, positive=False, smooth=False)
_KEYWORDS = Parameter(Form.KEYWORDS, scale=None)
_NORMALS = Parameter(check=lambda name, x: _checks.whole(name, x, 1, MOST_NORMALS), scale=None)


@dataclass(frozen=True, kw_only=True)
class Process(BrownianBridge, Driven, MeasuredSteps):
    """Your own model, written as one step of one path.

    The step is traced as a `Contract`'s terms are, and runs in the core as a program. So it chooses
    with `np.where`, and takes its functions from NumPy. Its results are never `exact`. By default
    the steps are daily, and a pilot run shortens them or warns if they leave a bias beyond the
    error bar. It has no `forward`, and it cannot be saved.

    Parameters
    ----------
    start : dict
        Today's value of each row of the state, by name. One must be "spot".
    step : function
        It is called as ``step(state, t, dt, z, **params)``, and returns the next state as a dict.
        `t` is the time at the start of the step and `dt` is its length. It is the whole
        risk-neutral step, so it includes the drift. A row that becomes NaN or infinite is an error.
    normals : int, default 1
        The length of `z`, a vector of independent standard normals. A `Market` correlates z[0], so
        let that be the one that drives the price.
    params : dict, optional
        Numbers, or lists of them. Each has a Greek, such as "model.beta", as has each row of
        `start`, such as "model.start.variance".
    rate : float or Curve, default 0
        The interest rate, which only discounts. Rho also moves any of the `params` named "rate".
    real_step : function, optional
        The step in the real world, called as `step` is. Without it there is no real measure.
    today, history : optional
        As for `GBM`.

    Examples
    --------
    Cox's constant elasticity of variance, under which this call is worth 13.77:

    >>> import numpy as np
    >>> import mcpy as mc
    >>> def cev(state, t, dt, z, vol, beta):
    ...     spot = state["spot"]
    ...     move = vol * 100 * (spot / 100) ** beta * np.sqrt(dt) * z[0]
    ...     return {"spot": np.maximum(spot + move, 0)}
    >>> model = mc.Process(start={"spot": 100}, step=cev, params={"vol": 0.2, "beta": 0.5})
    >>> call = mc.European(strike=100, expiry=3)
    >>> found = mc.price(call, model, paths=2**14, steps=64, sampling="sobol", seed=1)
    >>> round(found.value, 1), found.exact
    (13.8, False)
    """

    start: Annotated[Mapping[str, float], _KEYWORDS]
    step: Step
    normals: Annotated[int, _NORMALS] = 1
    params: Annotated[Mapping[str, Any], _KEYWORDS] = field(default_factory=dict)
    real_step: Step | None = None

    _knows_forwards: ClassVar[bool] = False
    _is_linear_in_drivers = False

    def _validate(self) -> None:
        self._store("start", _checked_start(self.start))
        self._store("params", _checked_params(self.params))
        self._trace()

    def _warn(self) -> None:
        super()._warn()
        if self.rate == 0 and isinstance(own := self.params.get("rate"), float) and own:
            warn(
                f"rate is 0, so nothing is discounted, though params holds a rate of {own:g}. Give "
                "the Process that rate too, or Curve([1], [0]) if 0 is meant."
            )

    def _refresh(self) -> None:
        if vars(self).get("_traced_with") != fingerprint_of(self.step, self.real_step):
            self._trace()

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if name != "_traced_with"}

    def _trace(self) -> None:
        for name in ("_traced_with", "_moments", "_signed", "_schemes"):
            vars(self).pop(name, None)
        steps = {"step": self.step} | ({"real_step": self.real_step} if self.real_step else {})
        self._store("_traces", [self._traced(name, step) for name, step in steps.items()])
        self._check_first_step()
        self._store("_traced_with", fingerprint_of(self.step, self.real_step))

    def _traced(self, name: str, step: Step) -> StepTrace:
        _check_signature(name, step, self.params)
        arguments = name, step, list(self.start), self.normals, self.params
        trace = trace_step(*arguments)
        if fingerprint_of(step).may_be_random:
            numbers = trace.graph.numbers, trace_step(*arguments).graph.numbers
            if not np.array_equal(*numbers, equal_nan=True):
                raise ContractError(
                    f"{name} must do the same on every call. Does it draw random numbers? All the "
                    "paths would share them, so take them from z."
                )
        return trace

    def _check_first_step(self) -> None:
        """Refuse fields that give NaN at once, so that a Greek's bump keeps clear of them."""
        first_step(self._risk_neutral)

    def __hash__(self) -> int:
        """Leave out the step functions, as a callable object may have no hash."""
        return hash((self.start, self.params, self.rate))

    def _shown(self, name: str, room: int) -> str:
        return getattr(getattr(self, name), "__name__", None) or super()._shown(name, room)

    def _parameters(self) -> Iterator[tuple[str, Parameter, Any]]:
        found: dict[str, tuple[Parameter, Any]]
        found = {f"start.{name}": (_described(x), x) for name, x in self.start.items()}
        found |= {name: (_described(value), value) for name, value in self.params.items()}
        del found["start.spot"]
        found |= {
            "spot": (_SPOT, self.start["spot"]),
            "rate": (parameters.INTEREST_RATE, self.rate),
        }
        vegas = {"start.variance": Scale.VARIANCE, "start.vol": Scale.VOLATILITY}
        for name, scale in (vegas | {"vol": Scale.VOLATILITY}).items():
            if name in found and isinstance(value := found[name][1], float) and value >= 0:
                found[name] = _NUMBER._replace(low=0, scale=scale, greek="vega"), value
                break
        return ((name, *each) for name, each in found.items())

    def _replaced(self, name: str, value: Any) -> Self:  # noqa: ANN401
        if name == "today":
            return super()._replaced(name, value)
        if name == "rate":
            other = self._discounted_at(value)
            if not isinstance(own := self.params.get("rate"), float):
                return other
            moved = own + shift_between(self.rate, value)
            return other._with(params=FrozenDict({**self.params, "rate": moved}))
        if name == "spot" or name.startswith("start."):
            start = _checked_start({**self.start, name.removeprefix("start."): value})
            return self._with(start=start)
        return self._with(params=_checked_params({**self.params, name: value}))

    def _discounted_at(self, rate: float | Curve) -> Self:
        return self._with(rate=curve_as_of("rate", checked_rate("rate", rate), self.today))

    def _with(self, **changes: object) -> Self:
        """Return a copy with other numbers. It shares the traces, and what kind of price it has."""
        other = copy.copy(self)
        vars(other).update(vars(self), _signed=self._signed, **changes)
        if changes.keys() != {"rate"}:
            vars(other).pop("_moments", None)
            other._check_first_step()
        return other

    def _check_greek(self, field: str) -> None:
        if field == "spot" and not follows_spot(self._shifted_spot, self.start["spot"]):
            raise ValueError(
                "which must leave out 'delta' and 'gamma' where the step makes the price from "
                "other rows, as today's spot then moves nothing. Write the step as state['spot'] "
                "times its change, or ask for a row's own Greek, such as 'model.start.x'."
            )
        held = [name for name, value in self.params.items() if value == self.rate != 0]
        if field == "rate" and held and "rate" not in self.params:
            warn(
                f"rho moves only the discounting, and holds params[{held[0]!r}] fixed. If that is "
                "the same rate, name it 'rate', and rho will move both."
            )

    def _shifted_spot(self, change: float) -> Steppers:
        return self._replaced("spot", self.start["spot"] + change)._risk_neutral

    @property
    def _spots(self) -> tuple[float, ...]:
        return (self.start["spot"],)

    @property
    def _state(self) -> tuple[Row, ...]:
        own = (Row(name, value, may_be_negative=True) for name, value in self.start.items())
        motion = Row(MOTION, is_markov=False, is_carried=True, may_be_negative=True)
        return *own, motion, Row(BRIDGE_VARIANCE, is_markov=False)

    # What only a simulation can tell

    @cached_property
    def _moments(self) -> RoughMoments:
        return RoughMoments(self.start["spot"])

    @cached_property
    def _signed(self) -> bool:  # type: ignore[override]
        near_zero = copy.copy(self)
        near_zero._store("start", {**self.start, "spot": NEAR_ZERO * self.start["spot"]})
        return self._moments.is_signed(self._risk_neutral, near_zero._risk_neutral)

    def _forward(self, time: float) -> float:
        return self._moments.mean(self._risk_neutral, time, self._signed)

    def _total_variance(self, time: float) -> float:
        return self._moments.variance(self._risk_neutral, time, self._signed)

    def _tail_weight(self, order: float, time: float, conditional: bool) -> float:
        return self._moments.tail_weight(self._risk_neutral, time, order) * (not self._signed)

    # Its steps

    @cached_property
    def _schemes(self) -> Mapping[str, float]:  # type: ignore[override]
        operations = len(vars(self)["_traces"][0].code(None))
        return {"own": NORMAL_COST * self.normals + OPERATION_COST * operations}

    def _drivers(self, scheme: str) -> tuple[Driver, ...]:
        return Driver(), *[Driver(shared=0.0, outside=0.0)] * (self.normals - 1)

    def _risk_neutral(self, lengths: Floats) -> Stepper:
        return self._driven_stepper(StepperRequest("own", lengths, False, 1, 1))

    def _driven_stepper(self, request: StepperRequest) -> Stepper:
        if request.real_world and self.real_step is None:
            raise ValueError(
                "real_step must be given for the real measure, as `step` is the risk-neutral one, "
                f"got {self._brief}. If the two are the same, give `step` for both."
            )
        trace: StepTrace = vars(self)["_traces"][request.real_world]
        code = trace.code(int(self._signed) if request.is_monitored else None)
        name, rows = "real_step" if request.real_world else "step", self._state
        faults = tuple(
            f"{name} must keep {'spot' if row.is_hidden else row.name!r} finite, got NaN or "
            "infinity on some paths. Guard each sqrt, log, power and division, as in "
            "np.sqrt(np.maximum(variance, 0)), or give more `steps`."
            for row in rows
        )
        numbers, today = trace.numbers(self.params), [row.today for row in rows]
        slot = trace.graph.slots[LENGTH]
        return Programmed(code, numbers, slot, self.normals, today, request.lengths, faults)

    def _stepper(self, request: StepperRequest) -> Stepper:
        stepper, kinds = self._driven_stepper(request), np.zeros(len(request.lengths))
        if not request.coupled:
            return stepper
        return Correlated(stepper, [np.eye(self.normals)], kinds, coupled=request.coupled)

    def _bridge(self, lengths: Floats) -> Floats:
        return np.zeros((len(lengths), 2))

    @property
    def _integral_rows(self) -> list[int]:
        return [len(self._state) - 1]

    def _monitoring_steps(self, time: float) -> float:
        return MONITORING_STEPS


def _described(value: float | tuple[float, ...]) -> Parameter:
    """Return the metadata of a user's number, whose bump is sized by the number itself.

    Only a 0 takes the default size, as a bump must not change the sign of a small number.
    """
    sizes = [abs(each) for each in np.ravel(value).tolist() if each]
    return _NUMBER._replace(
        form=Form.LIST if isinstance(value, tuple) else Form.NUMBER,
        least_size=min([_NUMBER.least_size, *sizes]),
    )


def _checked_start(given: object) -> FrozenDict:
    start = checked_mapping("start", given, "a dict of today's state, such as {'spot': 100}")
    if "spot" not in start or len(start) > MOST_ROWS:
        allowed = f"'spot' among its names, of which there may be {MOST_ROWS}"
        raise ValueError(f"start must have {allowed}, got {brief(list(start))}")
    for name in start:
        if not name.isidentifier() or name.startswith("_") or name in RESERVED:
            raise ValueError(
                "start must have names that Python allows for variables, with no underscore first "
                f"and other than {', '.join(map(repr, sorted(RESERVED)))}, got {name!r}"
            )
    names = sorted(start, key=lambda name: name != "spot")
    return FrozenDict({name: _NUMBER.checked(f"start[{name!r}]", start[name]) for name in names})


def _checked_params(given: object) -> FrozenDict:
    params = checked_mapping("params", given, "a dict of the step's keywords")
    if "spot" in params:
        raise ValueError("params must not hold 'spot', which is the name of a row of start")
    each = _NUMBER._replace(form=Form.NUMBER_OR_LIST)
    return FrozenDict({name: each.checked(f"params[{name!r}]", params[name]) for name in params})


def _check_signature(name: str, step: object, params: Mapping[str, object]) -> None:
    if not callable(step):
        raise _checks.wrong_type(name, "a function of (state, t, dt, z)", step)
    try:
        signature = inspect.signature(step)
    except ValueError:  # it is compiled, and does not say
        return
    for given, meant in zip(signature.parameters, ARGUMENTS, strict=False):
        if given != meant and given in ARGUMENTS[1:]:
            found = f"{getattr(step, '__name__', '')}{signature}"
            raise TypeError(f"{name} must take state, t, dt and z in that order, got {found}")
    try:
        signature.bind(None, None, None, None, **params)
    except TypeError as error:
        raise TypeError(
            f"{name} must take state, t, dt and z, and then the params, got "
            f"{getattr(step, '__name__', '')}{signature}: {error}"
        ) from None
