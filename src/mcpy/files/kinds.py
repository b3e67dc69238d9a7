"""Know a column of calls and puts by its cells, whatever its title."""

import re
from collections.abc import Collection

from mcpy.files.cells import BOOLEANS
from mcpy.files.header import Column
from mcpy.files.names import key_of, nearest, words_of
from mcpy.files.symbols import read_symbol, side_of

KIND_OF_SIDE = {1: "call", -1: "put", 0: ""}
_WORDS = "call", "put"
FLAGS = {"iscall": 1, "isput": -1}  # the side that TRUE means under each title
_TRUTHS = BOOLEANS | {"y": True, "n": False, "t": True, "f": False}
_OF_KINDS = re.compile(r"call.*put|put.*call|^(?:cp|pc|corp|porc)(?:ind|flag|code)?$")
_PUT_CODES = {"p", "pe"}
_STRIKE_AND_P = re.compile(r" [\d.]+ ?PE?(?!\S)| P ?\d")
_CODES = {"1", "-1"}, {"1", "0"}  # for a call and a put, in an order that only their prices show


def kind_of(column: Column, cell: str) -> str:
    """Return "call" or "put" for any way to write one, such as FALSE under `IsCall`."""
    if column.key in FLAGS and cell.lower() in _TRUTHS:
        return KIND_OF_SIDE[FLAGS[column.key] * (1 if _TRUTHS[cell.lower()] else -1)]
    return KIND_OF_SIDE[side_of(cell)]


def are_codes(cells: Collection[str]) -> bool:
    return {cell.removeprefix("+").removesuffix(".0") for cell in cells} in _CODES


def holds_kinds(column: Column, cells: Collection[str], *, is_titled: bool) -> bool:
    """C and P could be cash and physical, so letters count only under a title that says so."""
    kinds = [kind_of(column, cell) for cell in cells]
    if is_titled or column.key in FLAGS or _OF_KINDS.search(column.key):
        return any(kinds)
    return bool(cells) and all(key_of(cell).removesuffix("s") in _WORDS for cell in cells)


def may_hold_puts(column: Column, cells: Collection[str]) -> bool:
    """Say whether a column that is not read as the kind could still make some row a put."""
    keys = set(map(key_of, cells))
    if _OF_KINDS.search(column.key) or (column.key in _WORDS and keys <= _TRUTHS.keys()):
        return True
    return "put" in keys or (bool(keys & _PUT_CODES) and all(map(side_of, cells)))


def speaks_of_a_put(text: str) -> bool:
    """Say whether a name or a remark is like `SPX Put`, `SPX Jan27 105 P` or a put's symbol."""
    symbol = read_symbol(text)
    is_put = side_of(symbol.kind) < 0 if symbol else bool(_STRIKE_AND_P.search(text))
    return is_put or "put" in words_of(text)


def may_be_kind(cell: str) -> bool:
    """Under a title such as "Type", any code may be a kind, and a word like "Vanilla" is not."""
    is_near = any(nearest(word, _WORDS) for word in words_of(cell))
    return is_near or len(key_of(cell)) < 3 or cell.lower() in _TRUTHS
