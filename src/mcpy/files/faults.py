"""Collect every fault in a file, so that the user can correct them all at once."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

MOST_SHOWN, LONGEST_QUOTE = 1000, 60  # faults, and characters of a cell, so a report stays readable
MOST_LISTED = 30  # names in one message


class FileError(ValueError):
    """A file cannot be used. The message has one line for each fault."""


class SettingError(ValueError):
    """A fault that one flag settles for the whole file, so that it is reported only once."""


class EmptyCellError(ValueError):
    """A cell is empty, and its field has no default."""

    def __init__(self, owner: str = "a quote") -> None:
        super().__init__(f"{owner} needs a value here")


def printable(text: str) -> str:
    """Escape the control characters, which a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def quoted(text: str) -> str:
    return f'"{printable(text[:LONGEST_QUOTE])}{"..." * (len(text) > LONGEST_QUOTE)}"'


def listed(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - MOST_LISTED:,} more" * (len(distinct) > MOST_LISTED)
    return ", ".join(map(quoted, distinct[:MOST_LISTED])) + more


def location(path: Path, line: int | None = None, column: str | None = None) -> str:
    parts = str(path), line and f"line {line}", column and f"column {quoted(column)}"
    return ", ".join(part for part in parts if part)


class Faults:
    def __init__(self, path: Path) -> None:
        self.path, self.count = path, 0
        self._found: dict[str, int] = {}  # the line of each. A call and a put may share a fault.
        self._settings: set[type] = set()

    def add(self, line: int | None, column: str | None, message: str) -> None:
        self.count += 1
        self._found[f"{location(self.path, line, column)}: {message}"] = line or 0

    def catch(self, line: int, column: str | None, error: Exception) -> None:
        if type(error) in self._settings:
            self.count += 1
            return
        if isinstance(error, SettingError):
            self._settings.add(type(error))
        self.add(line, column, str(error))

    @contextmanager
    def at(self, line: int, column: str | None = None) -> Iterator[None]:
        """Record any ValueError as a fault at this line and column."""
        try:
            yield
        except ValueError as error:
            self.catch(line, column, error)

    def raise_any(self) -> None:
        lines = sorted(self._found, key=self._found.__getitem__)
        if len(lines) > MOST_SHOWN:
            lines[MOST_SHOWN:] = [f"{self.path}: and {len(lines) - MOST_SHOWN:,} more faults"]
        if lines:
            raise FileError("\n".join(lines))
