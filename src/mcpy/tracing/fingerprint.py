"""Tell whether what a function reads has changed since it was traced, such as a global variable."""

import hashlib
import pickle
import random
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from mcpy.tracing.errors import LIBRARIES

_RANDOM_NAMES = {"random", "rvs", "default_rng", "RandomState", "Stream"}
_GENERATORS = np.random.Generator, np.random.RandomState, random.Random


@dataclass(frozen=True)
class Fingerprint:
    digest: bytes
    may_be_random: bool  # does the function have any way to draw random numbers?
    kept: object = field(compare=False)  # what was digested by its address, so none is reused


def fingerprint_of(*things: object) -> Fingerprint:
    """Digest some objects, and the variables that each function among them refers to."""
    walker = _Walker()
    walker.pending += things
    while walker.pending:
        thing = walker.pending.pop()
        try:
            walker.dump(thing)
        except Exception:  # it does not pickle, so only its replacement can be seen
            walker.seen[id(thing)] = thing
            walker.dump(id(thing))
    return Fingerprint(walker.hash.digest(), walker.may_be_random, walker.seen)


class _Walker(pickle.Pickler):
    """Pickle knows how to reach the contents of nearly anything. Its output is only hashed."""

    def __init__(self) -> None:
        self.hash, self.may_be_random = hashlib.blake2b(), False
        self.pending: list[object] = []
        self.seen: dict[int, object] = {}
        super().__init__(self, pickle.HIGHEST_PROTOCOL)

    def write(self, data: Any) -> None:  # noqa: ANN401
        self.hash.update(data)

    def reducer_override(self, thing: object) -> Any:  # noqa: ANN401
        if isinstance(thing, MethodType):
            self.may_be_random |= thing.__name__ in _RANDOM_NAMES
        is_code = isinstance(thing, FunctionType | ModuleType | type)
        is_generator = isinstance(thing, _GENERATORS)
        # A frozen distribution holds NumPy's generator, but never changes.
        if thing is int or not (is_code or is_generator or hasattr(type(thing), "ppf")):
            return NotImplemented
        self.may_be_random |= is_generator
        if id(thing) not in self.seen:
            self.seen[id(thing)] = thing
            if isinstance(thing, FunctionType | type) and _is_the_users(thing.__module__):
                self.pending += self._variables(thing)
        return int, (id(thing),)

    def _variables(self, thing: FunctionType | type) -> Iterator[object]:
        if not isinstance(thing, FunctionType):  # a class, with its methods and its constants
            yield from (each for name, each in vars(thing).items() if name != "__slotnames__")
            return
        names = sorted(_names_in(thing.__code__))
        self.may_be_random |= not _RANDOM_NAMES.isdisjoint(names)
        yield thing.__defaults__, thing.__kwdefaults__
        values = [thing.__globals__[name] for name in names if name in thing.__globals__]
        for cell in thing.__closure__ or ():
            try:
                values.append(cell.cell_contents)
            except ValueError:  # the variable has no value yet
                values.append(None)
        for value in values:
            is_own = isinstance(value, ModuleType) and _is_the_users(value.__name__)
            yield [vars(value).get(name) for name in names] if is_own else value


def _is_the_users(module: str | None) -> bool:
    package = str(module).partition(".")[0]
    return package not in LIBRARIES and package not in sys.stdlib_module_names


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)
