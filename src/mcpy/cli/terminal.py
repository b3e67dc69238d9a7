"""Write to standard output and standard error, whatever they are and whatever the text holds."""

import contextlib
import errno
import io
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence

from mcpy.files.faults import printable

WIDEST_CELL = 120  # characters. A cell of over twice as many is cut to this length.


class _Closed(io.TextIOBase):
    def write(self, text: str) -> int:
        raise OSError(errno.EBADF, "it is closed")


@contextlib.contextmanager
def standard_streams() -> Iterator[None]:
    """Make a write to a closed stream an OSError, and let no failed stream fail again at exit.

    Python sets a closed stream to None, for which Click writes nothing and `print` uses stdout.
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
                with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
                    os.dup2(nowhere.fileno(), stream.fileno())
        sys.stdout, sys.stderr = before


def say(message: str) -> None:
    """Write to standard error. A failure must not cost the results or the exit code."""
    _clear_bars()
    with contextlib.suppress(OSError):
        print(*map(printable, message.split("\n")), sep="\n", file=sys.stderr)


@contextlib.contextmanager
def warnings_at(where: str) -> Iterator[None]:
    """Report each distinct warning once, after the location that it concerns."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        say(f"{where}: warning: {message}")


def show(parts: Iterable[bytes]) -> None:
    _clear_bars()
    encoding = sys.stdout.encoding or "utf-8"  # it may lack a letter of an id
    with contextlib.suppress(BrokenPipeError):  # the pipe's reader has all that it wants
        for part in parts:
            sys.stdout.write(_writable(part.decode(), encoding))
        sys.stdout.flush()


def _writable(text: str, encoding: str) -> str:
    if encoding.lower() in ("ascii", "us-ascii"):
        text = text.replace("±", "+-").replace("†", "*")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def as_table(header: Sequence[str], rows: Sequence[Sequence[str]], alignments: str) -> bytes:
    """Lay out a table, given < or > for each column. A cell is never read as markup."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for name, side in zip(header, alignments, strict=True):
        table.add_column(Text(printable(name)), justify="left" if side == "<" else "right")
    # One row of whole columns is laid out several times as fast as a row for each line.
    columns = zip(*rows, strict=True)
    table.add_row(*(Text("\n".join(map(_shortened, column))) for column in columns))
    console = Console(width=10**6, color_system=None, force_terminal=False, force_jupyter=False)
    with console.capture() as captured:
        console.print(table)
    return "".join(line.rstrip() + "\n" for line in captured.get().splitlines()).encode()


def _shortened(cell: str) -> str:
    return printable(cell if len(cell) <= 2 * WIDEST_CELL else cell[:WIDEST_CELL] + "...")


def _clear_bars() -> None:
    # Only a subcommand draws any, and loading their package would slow down `mcpy --help`.
    if progress := sys.modules.get("mcpy.base.progress"):
        progress.clear()
