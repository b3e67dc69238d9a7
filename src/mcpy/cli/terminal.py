"""Write to standard output and standard error, whatever they are and whatever the text holds."""

import os
import sys
from collections.abc import Iterable, Sequence

from mcpy.files.faults import harmless
from mcpy.progress import clear

WIDEST = 120  # characters of one cell


def say(message: str) -> None:
    clear()
    print(*map(harmless, message.split("\n")), sep="\n", file=sys.stderr)


def show(parts: Iterable[bytes]) -> None:
    clear()
    encoding = sys.stdout.encoding or "utf-8"  # it may lack a letter of an id
    try:
        for part in parts:
            sys.stdout.write(_writable(part.decode(), encoding))
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exit fails again
        if not isinstance(error, BrokenPipeError):  # whose reader has all that it wants
            raise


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
