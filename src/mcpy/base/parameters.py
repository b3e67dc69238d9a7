"""Metadata for the fields of models and products.

A field is declared as `Annotated[float, Parameter(...)]`. Validation, the warning of percentages,
the Greeks, the passing of time and the file readers all read that, and none knows a field by name.
"""

import dataclasses
import inspect
import typing
from collections.abc import Callable, Iterable, Mapping, Sized
from enum import Enum, auto
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mccore import _checks
from mccore._brief import brief
from mcpy.base.warnings import warn

PERCENTAGE = "Is it a percentage?"
LARGEST_AMOUNT = 1e50  # of a price or a payment, so that its square cannot overflow


class Likely(NamedTuple):
    """The largest size that a field is likely to have, and the words for what a value means.

    Each limit is above what markets show, and below the usual values written as percentages.
    """

    most: float
    meaning: str = "{:.0%} a year"
    beyond: float = np.inf  # a size so large that it must be meant

    def words_for(self, value: object) -> str:
        """Return words such as "20 means 2000% a year", or "" if the value is likely."""
        size = _furthest(value)
        is_unlikely = self.most < abs(size) <= self.beyond
        return f"{size:g} means {self.meaning.format(size)}" if is_unlikely else ""


LIKELY_RATE = Likely(1)
LIKELY_VOLATILITY = Likely(5)
LIKELY_VARIANCE = Likely(3, "a variance of {:.0%} a year")  # a volatility of 173%; 0.04 becomes 4


def warn_of_percentages(suspicions: Mapping[str, str]) -> None:
    if found := [f"{name}={words}" for name, words in suspicions.items() if words]:
        warn(f"{', and '.join(found)}. {PERCENTAGE}")


def warn_of_rates(**rates: object) -> None:
    """Warn of any rate among a function's arguments that looks like a percentage."""
    warn_of_percentages({name: LIKELY_RATE.words_for(rate) for name, rate in rates.items()})


def _furthest(value: object) -> float:
    """Return the number furthest from 0 in a number, an array, a curve or a list of them."""
    value = getattr(value, "values", value)  # of a curve
    if isinstance(value, tuple):
        return max(map(_furthest, value), key=abs, default=0.0)
    if isinstance(value, np.ndarray):
        known = value[~np.isnan(value)]
        return float(known[abs(known).argmax()]) if known.size else 0.0
    return value if isinstance(value, float) else 0.0


class Form(Enum):
    """The shape of a field's value."""

    NUMBER = auto()
    LIST = auto()
    NUMBER_OR_LIST = auto()
    WORD = auto()
    FLAG = auto()
    # The rest are validated by a parameter's own `check`, or by its class.
    CURVE = auto()  # or a number
    CURVES = auto()  # a curve or a number for each asset
    MATRIX = auto()
    ARRAY = auto()  # of any shape
    DATES = auto()
    MONITORING = auto()  # dates, or "continuous"
    DIVIDENDS = auto()  # (time, cash) pairs
    RATCHETS = auto()  # a number, or (level, rate) pairs
    DAY = auto()  # of the calendar, which never becomes a time
    FIXINGS = auto()  # past prices by day
    PERIOD = auto()  # a length of time, which is not a date
    KEYWORDS = auto()  # a dict, for the user's function
    TERMS = auto()  # other terms, or a dict of them by name
    OTHER = auto()


CALENDAR_FORMS = Form.DAY, Form.FIXINGS  # which place terms in time, and which no Greek moves


class Unit(Enum):
    PLAIN = auto()  # a pure number, or a rate per year
    MONEY = auto()  # or any other amount, which a file may not give as a percentage
    DATE = auto()  # in years from today, so that it comes nearer as time passes


class Scale(Enum):
    """How far a Greek may bump a field. `bumps/scales.py` has the rule for each."""

    SIZE = auto()  # by a share of its own value
    PRICE = auto()
    MONEYNESS = auto()
    RELATIVE = auto()  # by the share of itself that a price may move
    RATE = auto()  # the interest rate
    YIELD = auto()  # any other rate in the drift
    TIME = auto()
    CORRELATION = auto()
    VOLATILITY = auto()
    VARIANCE = auto()
    VARIANCE_STRIKE = auto()


class Parameter(NamedTuple):
    """The metadata of one field."""

    form: Form = Form.NUMBER
    unit: Unit = Unit.PLAIN

    # Validation
    low: float = 0
    high: float = _checks.LARGEST_PARAMETER
    positive: bool = False  # is 0 itself refused?
    choices: tuple[str, ...] = ()
    may_be_none: bool = False  # this is read from the annotation
    may_be_empty: bool = False
    never: float = 0  # if not 0, the level that stands for None or infinity in a list
    hint: str = ""  # added to the error for a value out of range
    check: Callable[[str, Any], object] | None = None  # in place of the check of its form
    likely: Likely | None = None

    # Greeks
    scale: Scale | None = Scale.SIZE  # None if there is no derivative by it
    # "delta", "vega" or "rho", if that is the derivative by this field. "parallel_vega" moves the
    # fields that have its name, and also that of "vega".
    greek: str = ""
    least_size: float = 0.05  # the size that Scale.SIZE assumes for a value near 0
    smooth: bool = False  # does each path move smoothly with it, even one that draws counts?

    # Files
    from_today: bool = False  # does a schedule such as "monthly" start with today?
    saved_if_default: bool = True  # False for a field that an earlier release would refuse
    version: int = 1  # of the saved format, that a model needs if this field is given

    def checked(self, name: str, given: object) -> object:
        """Return the value in its stored form, or raise an error that names the field."""
        if given is None and self.may_be_none:
            return None
        if self.may_be_empty and is_list(given) and _is_empty(given):
            return ()
        if self.never and isinstance(given, Iterable) and is_list(given):
            given = [self.never if each is None or each == np.inf else each for each in given]
        if self.check:
            return self.check(name, given)
        if type(given) is float and self.form is Form.NUMBER and self.low < given <= self.high:
            return given  # the usual case, which a book or a Greek meets many times
        if self.form is Form.LIST or (self.form is Form.NUMBER_OR_LIST and is_list(given)):
            values = np.atleast_1d(_checks.array(name, given, self.low, self.high, hint=self.hint))
            if values.ndim > 1 or not values.size:
                allowed = "a flat list of one or more numbers"
                raise ValueError(f"{name} must be {allowed}, got shape {values.shape}")
            return _with_labels(tuple(values.tolist()), given)
        if self.form in (Form.NUMBER, Form.NUMBER_OR_LIST):
            if self.positive:
                _checks.positive(name, given)
            return _checks.real(name, given, self.low, self.high, hint=self.hint)
        if self.form is Form.WORD:
            return _checks.choice(name, given, self.choices)
        if self.form is Form.FLAG:
            if not isinstance(given, bool | np.bool_):
                raise TypeError(f"{name} must be True or False, got {brief(given)}")
            return bool(given)
        return given


class Labelled(tuple[float, ...]):
    """Numbers that came with names, as in a pandas Series. A market checks their order."""

    labels: tuple[str, ...]


def _with_labels(values: tuple[float, ...], given: Any) -> tuple[float, ...]:  # noqa: ANN401
    labels = given.labels if isinstance(given, Labelled) else getattr(given, "axes", [()])[0]
    if not (len(labels) and all(isinstance(each, str) for each in labels)):
        return values
    labelled = Labelled(values)
    labelled.labels = tuple(labels)
    return labelled


def _is_empty(given: object) -> bool:
    return isinstance(given, Sized) and not len(given)


def _read_parameters(kind: type) -> Mapping[str, Parameter]:
    """Return the metadata of each field of a dataclass. A subclass may override a base class."""
    found = {field.name: Parameter(Form.OTHER) for field in dataclasses.fields(kind)}
    for base in reversed(kind.__mro__):
        for name, annotation in inspect.get_annotations(base).items():
            for each in getattr(annotation, "__metadata__", ()):
                if isinstance(each, Parameter) and name in found:
                    optional = type(None) in typing.get_args(annotation.__origin__)
                    found[name] = each._replace(may_be_none=optional)
    return found


parameters_of: Callable[[type], Mapping[str, Parameter]] = cache(_read_parameters)


def is_list(given: object) -> bool:
    is_scalar = isinstance(given, str | bytes) or getattr(given, "ndim", 1) == 0
    return isinstance(given, Iterable) and not is_scalar
