"""What models and products share: fields that are validated once, and then frozen."""

import dataclasses
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import FrameType
from typing import Any, NoReturn, Self, TypeVar, cast

from mccore import _checks
from mccore._brief import ROOM, brief
from mcpy.base.parameters import CALENDAR_FORMS, Form, Parameter, parameters_of, warn_of_percentages
from mcpy.base.warnings import is_ours, is_plumbing

ROOM_IN_A_MESSAGE = 80  # characters for each field, where the terms are part of a sentence

Kind = TypeVar("Kind")


class Terms:
    """The base of a frozen dataclass whose fields carry `Parameter` metadata.

    It warns of an unlikely field when the user constructs it. The copies that the package makes, as
    for a Greek or a calibration, give no warning, and nor does unpickling.
    """

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        # A dataclass writes a repr of every date, unless the class itself already holds one.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def __post_init__(self) -> None:
        may_warn = False
        for name, parameter in parameters_of(type(self)).items():
            if parameter.form is not Form.OTHER:
                object.__setattr__(self, name, parameter.checked(name, getattr(self, name)))
                may_warn |= parameter.likely is not None
        self._settle()
        if may_warn and _is_called_by_the_user(type(self), sys._getframe(1)):
            self._warn()

    def __repr__(self) -> str:
        return _written(self, ROOM)

    def _settle(self) -> None:
        """Turn any calendar dates into times, as `_validate` expects them, and call it."""
        self._validate()

    def _validate(self) -> None:
        """Check how the fields relate to each other, once each has passed its own check."""

    def _warn(self) -> None:
        """Warn of fields that are valid, but probably not what the user meant."""
        warn_of_percentages(self._unlikely_fields())

    def _store(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _parameters(self) -> Iterator[tuple[str, Parameter, Any]]:
        """The name, the metadata and the value of all that a Greek or `solve` may move."""
        return (each for each in fields_of(self) if each[1].form not in CALENDAR_FORMS)

    @property
    def _changeable(self) -> list[str]:
        """The names that `_replaced` takes."""
        return [name for name, *_ in self._parameters()]

    def _replaced(self, name: str, value: object) -> Self:
        """A copy with another value for one of the `_parameters`."""
        return dataclasses.replace(self, **{name: value})  # type: ignore[type-var]  # each is one

    def _with_changes(self, changes: Mapping[str, object]) -> Self:
        """A copy with other values for several of the `_parameters`."""
        result = self
        for name, value in changes.items():
            result = result._replaced(name, value)
        return result

    def _unlikely_fields(self) -> dict[str, str]:
        """Return words for each field that looks like a percentage without its sign."""
        return {
            name: words
            for name, parameter, value in fields_of(self)
            if parameter.likely and (words := parameter.likely.words_for(value))
        }

    @property
    def _brief(self) -> str:
        """A shorter repr, for messages."""
        return _written(self, ROOM_IN_A_MESSAGE)

    def _shown(self, name: str, room: int) -> str:
        return brief(getattr(self, name), room)


class FrozenDict(dict[Any, Any]):
    """A field that holds a dict. It cannot change, so terms that hold it can be hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return FrozenDict, (dict(self),)

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("a model's fields cannot change. Use dataclasses.replace for a new model.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse


def checked_mapping(name: str, given: object, allowed: str) -> FrozenDict:
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise _checks.wrong_type(name, allowed, given)
    return FrozenDict(given)


def fields_of(terms: Terms) -> Iterator[tuple[str, Parameter, Any]]:
    """Yield the name, the metadata and the value of each field."""
    return ((name, each, getattr(terms, name)) for name, each in parameters_of(type(terms)).items())


def checked_instance(
    name: str, given: object, base: Callable[..., Kind], kinds: Iterable[type]
) -> Kind:
    """Return an instance of the class `base`, or raise an error that offers the `kinds`."""
    if not isinstance(given, cast(type, base)):
        first, *others = kinds
        names = ", ".join(kind.__name__ for kind in (first, *others))
        allowed = f"an instance of one of {names}" if others else with_article(first)
        raise TypeError(f"{name} must be {allowed}, got {brief(given, ROOM // 2)}")
    return cast(Kind, given)


def with_article(kind: type) -> str:
    return f"{'an' if kind.__name__.startswith(('A', 'a', 'Ex')) else 'a'} {kind.__name__}"


@brief.register
def _written(terms: Terms, room: int = ROOM) -> str:
    """Return the constructor call, with any field of over `room` characters abbreviated."""
    unset = {name for name, x, value in fields_of(terms) if x.form in CALENDAR_FORMS and not value}
    names = (each.name for each in dataclasses.fields(cast(Any, terms)) if each.repr)
    pairs = (f"{name}={terms._shown(name, room)}" for name in names if name not in unset)
    return f"{type(terms).__qualname__}({', '.join(pairs)})"


def _is_called_by_the_user(kind: type, frame: FrameType | None) -> bool:
    """A public constructor of the class, such as `from_half_life`, acts for its own caller."""
    while frame and (
        is_plumbing(frame)
        or (
            is_ours(frame)
            and ((name := frame.f_code.co_name) == "__post_init__" or name[0] != "_")
            and getattr(getattr(kind, name, None), "__code__", None) is frame.f_code
        )
    ):
        frame = frame.f_back
    return not (frame and is_ours(frame))
