"""Report a fault in a user's function at the user's own line."""

import linecache
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from mcpy.base import brief

LIBRARIES = "mcpy", "mccore", "numpy", "scipy", "pandas", "contextlib", "functools", "statistics"
LONGEST_SOURCE = 200  # characters of the user's line that a message quotes
IN_SCIPY_STATS = (
    "scipy.stats cannot act on a simulated value. The normal CDF is scipy.special.ndtr. For "
    "another function of one value, use np.interp on a table of it."
)


class ContractError(ValueError, TypeError):
    """A function asks for something that no contract can do."""


class Line(NamedTuple):
    file: str
    number: int

    @classmethod
    def of(cls, function: object) -> "Line":
        """Return the line on which a function is defined."""
        code = getattr(getattr(function, "func", function), "__code__", None)
        return cls(code.co_filename, code.co_firstlineno) if code else cls(brief(function), 1)

    def error(self, message: str) -> ContractError:
        source = linecache.getline(self.file, self.number).strip()
        where = f"{os.path.basename(self.file)}, line {self.number}"
        quoted = f"\n    {source[:LONGEST_SOURCE]}" if source else ""
        return ContractError(f"{where}: {message}{quoted}")


@contextmanager
def at_the_users_line(ending: str = "") -> Iterator[None]:
    """Start the message of any error with the innermost line of the user's that led to it."""
    try:
        yield
    except Exception as error:
        calls = [
            (str(frame.f_globals.get("__name__")), Line(frame.f_code.co_filename, number))
            for frame, number in traceback.walk_tb(error.__traceback__)
        ]
        lines = [line for module, line in calls if module.partition(".")[0] not in LIBRARIES]
        if not lines:
            raise
        is_explained = type(error) in (ContractError, ValueError, TypeError)
        message = str(error) if is_explained else f"{type(error).__name__}: {error}"
        if type(error) is ContractError and any(x.startswith("scipy.stats") for x, _ in calls):
            message = IN_SCIPY_STATS
        raise lines[-1].error(message.removesuffix("." * bool(ending)) + ending) from error
