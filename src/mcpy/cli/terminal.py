"""Write to standard output and standard error, whatever they are and whatever the text holds."""

import contextlib
import errno
import io
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO

from mcpy.base.progress import clear
from mcpy.files.faults import harmless

WIDEST = 120  # characters of one cell


class _Closed(io.TextIOBase):
    def write(self, text: str) -> int:
        raise OSError(errno.EBADF, "it is closed")


@contextlib.contextmanager
def standard_streams() -> Iterator[None]:
    """Make a write to a closed stream an OSError, and let no failed stream fail again at exit.

    Python leaves a closed stream as None, to which Click writes nothing and `print` the other one.
    """
    before = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = (_Closed() if each is None or each.closed else each for each in before)
    try:
        yield
    finally:
        for stream in sys.stdout, sys.stderr:
            try:
                stream.flush()
            except OSError:
                _discard(stream)
        sys.stdout, sys.stderr = before


def _discard(stream: TextIO | io.TextIOBase) -> None:
    with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def check_open() -> None:
    """Raise an OSError, before any work, if standard output is closed."""
    sys.stdout.write("")


def say(message: str) -> None:
    """A message that cannot be shown must not cost the results or the exit code."""
    clear()
    with contextlib.suppress(OSError):
        print(*map(harmless, message.split("\n")), sep="\n", file=sys.stderr)


def show(parts: Iterable[bytes]) -> None:
    clear()
    encoding = sys.stdout.encoding or "utf-8"  # it may lack a letter of an id
    with contextlib.suppress(BrokenPipeError):  # whose reader has all that it wants
        for part in parts:
            sys.stdout.write(_writable(part.decode(), encoding))
        sys.stdout.flush()


def _writable(text: str, encoding: str) -> str:
    if encoding.lower() in ("ascii", "us-ascii"):
        text = text.replace("±", "+-").replace("†", "*")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def as_table(header: Sequence[str], rows: Sequence[Sequence[str]], sides: str) -> bytes:
    """`sides` has < or > for each column. A cell is never read as markup."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for name, side in zip(header, sides, strict=True):
        table.add_column(Text(harmless(name)), justify="left" if side == "<" else "right")
    # One row of whole columns is laid out several times as fast as a row for each line.
    columns = zip(*rows, strict=True)
    table.add_row(*(Text("\n".join(map(_shortened, column))) for column in columns))
    console = Console(width=10**6, color_system=None, force_terminal=False, force_jupyter=False)
    with console.capture() as captured:
        console.print(table)
    return "".join(line.rstrip() + "\n" for line in captured.get().splitlines()).encode()


def _shortened(cell: str) -> str:
    return harmless(cell if len(cell) <= 2 * WIDEST else cell[:WIDEST] + "...")
